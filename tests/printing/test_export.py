"""Each file is read back by another library than the one that wrote it."""

from xml.etree import ElementTree

from mpi4py import MPI

import designs
import dxfgrabber
import numpy as np
import pytest
import pyvista
import svgelements
from designs import rubber, sloping

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main


def area(points):
    x, y = np.array(points)[:, :2].T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def loops(path, layer="solid"):
    """The closed polylines of a DXF file, the largest first."""
    lines = [line for line in dxfgrabber.readfile_as_utf8(path).entities if line.layer == layer]
    assert all(line.is_closed for line in lines)
    return sorted((np.array(line.points)[:, :2] for line in lines), key=lambda p: -abs(area(p)))


def closed(path):
    surface = pyvista.read(path)
    assert surface.is_manifold and not surface.n_open_edges
    corners = surface.points[surface.regular_faces].astype(float)
    assert np.linalg.det(corners).sum() > 0
    return surface


@pytest.fixture(scope="module")
def plain():
    return fm.DNS(fm.square_cell(10, 8.0, mesh_size=2.5), rubber())


@pytest.mark.parallel
def test_a_dxf_has_the_outline_and_every_hole_to_scale(plain, tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "new" / "sheet.dxf"
    fm.export(path, plain, fm.rectangle(40, 30), unit="in")
    outline, *holes = loops(path)
    assert dxfgrabber.readfile(path).header["$INSUNITS"] == 1
    assert sorted(outline.round(6).tolist()) == [[0, 0], [0, 30], [40, 0], [40, 30]]
    centres = [(hole.min(axis=0) + hole.max(axis=0)) / 2 for hole in holes]
    assert (
        sorted(np.round(centres, 2).tolist())
        == np.mgrid[5:40:10, 5:30:10].reshape(2, -1).T.tolist()
    )
    for hole, centre in zip(holes, centres, strict=True):
        assert np.linalg.norm(hole - centre, axis=1) == pytest.approx(4, abs=3e-3)


def test_an_svg_has_its_size_in_millimetres_and_x2_upwards(plain, tmp_path):
    fm.export(tmp_path / "sheet.svg", plain, fm.rectangle(20, 25), unit="cm")
    drawing = svgelements.SVG.parse(tmp_path / "sheet.svg", ppi=25.4)
    (path,) = (part for part in drawing.elements() if isinstance(part, svgelements.Path))
    assert path.bbox() == pytest.approx((0, 0, 200, 250), abs=0.01)
    parts = [np.array([(s.end.x, s.end.y) for s in part]) for part in path.as_subpaths()]
    assert abs(sum(map(area, parts))) == pytest.approx(100 * (500 - 5 * np.pi * 16), rel=1e-3)
    # The top cuts a row of holes in half, and the bottom does not.
    depths = [(part[:, 1].min() + part[:, 1].max()).round() / 2 for part in parts]
    assert sorted(depths) == [100, 100, 125, 200, 200]


@pytest.mark.parametrize("seed", range(3))
def test_an_stl_is_closed_and_has_the_volume_of_the_dns(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cell = fm.hexagonal_cell(10, rng.uniform(5, 8), mesh_size=2.5)
    model = fm.DNS(cell, rubber(), shift=rng.uniform(0, 5, 2), size_scatter=0.05, seed=seed)
    block = fm.rectangle(*rng.uniform(25, 35, 2))
    fm.export(tmp_path / "sheet.stl", model, block, thickness=3)
    solid = fm.solve(model, block, fm.compression(1e-4), 1).local().weights.sum()
    surface = closed(tmp_path / "sheet.stl")
    assert surface.volume == pytest.approx(3 * solid, rel=2e-3)
    assert surface.bounds[4:] == (0, 3)


@pytest.mark.thorough
def test_each_hole_of_a_graded_design_has_its_own_values(tmp_path):
    model = fm.Surrogate(designs.design()(diameter=sloping, c1=0.5))
    fm.export(tmp_path / "sheet.dxf", model, fm.rectangle(60, 50))
    holes = loops(tmp_path / "sheet.dxf")[1:]
    assert len(holes) == 30
    for hole in holes:
        centre = (hole.min(axis=0) + hole.max(axis=0)) / 2
        assert np.ptp(hole, axis=0) == pytest.approx(sloping(centre), abs=5e-3)


def test_regions_and_inclusions_have_layers(tmp_path):
    core = fm.holes.polygon([(3, 3), (7, 3), (7, 6), (3, 6)], group="core")
    cell = fm.lattice_cell(10 * np.eye(2), [core, fm.holes.circle(2)], mesh_size=3, modes="none")
    models = {"rest": fm.DNS(cell, rubber(), shift=(0, 0)), "plate": fm.Solid(rubber())}
    block = fm.rectangle(20, 30, regions={"plate": fm.shapes.box(y=(20, 30))})
    fm.export(tmp_path / "sheet.dxf", models, block)
    assert [area(p) for p in loops(tmp_path / "sheet.dxf", "core")] == pytest.approx([12] * 4)
    solid = sum(map(area, loops(tmp_path / "sheet.dxf")))
    assert solid == pytest.approx(600 - 48 - 4 * np.pi, rel=1e-4)


def test_regions_of_other_materials_have_other_layers(plain, tmp_path):
    plates = {"foot": fm.shapes.box(y=(0, 10)), "head": fm.shapes.box(y=(30, 40))}
    models = {"rest": plain, "foot": fm.Solid(rubber(50)), "head": fm.Solid(rubber(50))}
    fm.export(tmp_path / "sheet.dxf", models, fm.rectangle(20, 40, regions=plates))
    areas = [sum(map(area, loops(tmp_path / "sheet.dxf", f"solid ({n})"))) for n in models]
    assert areas == pytest.approx([400 - 64 * np.pi, 400, 0], rel=1e-3)


def test_any_names_give_a_layer_each(tmp_path):
    layers = {"soft core": "soft core", "soft-core": "soft-core", "é & b": "é & b"}
    layers |= {"a\x01": "a_", "a<": "a_ (2)", "Defpoints": "Defpoints (2)"}
    cores = [
        fm.holes.polygon([(3 * k, 1), (3 * k + 1, 1), (3 * k + 1, 1 + k), (3 * k, 1 + k)], group=n)
        for k, n in enumerate(layers, 1)
    ]
    cell = fm.lattice_cell([(22, 0), (0, 9)], cores, mesh_size=3, modes="none")
    for name in ("sheet.dxf", "sheet.svg"):
        fm.export(tmp_path / name, fm.DNS(cell, rubber(), shift=(0, 0)), fm.rectangle(22, 9))
    areas = [area(*loops(tmp_path / "sheet.dxf", layer)) for layer in layers.values()]
    assert areas == pytest.approx(range(1, 7))
    paths = ElementTree.parse(tmp_path / "sheet.svg").getroot()
    assert sorted(path.get("class") for path in paths) == sorted(["solid", *layers.values()])


@pytest.mark.parametrize("scatter", [0, 0.05])
def test_a_sheet_of_many_holes_is_one_closed_body(scatter, tmp_path):
    model = fm.DNS(fm.square_cell(10, 7.0, mesh_size=2.5), rubber(), size_scatter=scatter)
    block = fm.rectangle(130, 120)
    fm.export(tmp_path / "sheet.stl", model, block, thickness=3)
    fm.export(tmp_path / "sheet.dxf", model, block)
    surface, polygons = closed(tmp_path / "sheet.stl"), loops(tmp_path / "sheet.dxf")
    faces = sum(map(area, polygons))
    walls = sum(np.linalg.norm(p - np.roll(p, 1, axis=0), axis=1).sum() for p in polygons)
    assert surface.volume == pytest.approx(3 * faces, rel=1e-5)
    # No wall is left between its tiles, and Euler's formula counts the holes.
    assert surface.area == pytest.approx(2 * faces + 3 * walls, rel=1e-5)
    assert surface.n_points - surface.n_cells / 2 == 2 - 2 * 13 * 12


@pytest.mark.parametrize(("diameter", "height"), [(8.0, 30), (11.5, 25)])
def test_a_box_of_voids_is_closed_with_their_volume(diameter, height, tmp_path):
    model = fm.DNS(fm.cubic_cell(10, diameter, 3, modes="none"), rubber())
    fm.export(tmp_path / "block.stl", model, fm.box(20, height, 20))
    r, cap = diameter / 2, max(diameter / 2 - 5, 0)
    void = 4 / 3 * np.pi * r**3 - 2 * np.pi * cap**2 * (3 * r - cap)
    surface = closed(tmp_path / "block.stl")
    assert surface.volume == pytest.approx(400 * height * (1 - void / 1000), rel=0.02)
    assert surface.bounds == pytest.approx((0, 20, 0, height, 0, 20))


def test_the_command(case, tmp_path):
    assert main(["export", str(case), "--out", str(tmp_path / "a.stl"), "--thickness", "2"]) == 0
    porosity = np.pi / 4 * (8.67 / 9.97) ** 2
    volume = 2 * 19.94 * 39.88 * (1 - porosity)
    assert closed(tmp_path / "a.stl").volume == pytest.approx(volume, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.png", {}, "the file's ending"),
        ("a.stl", {}, "give a thickness"),
        ("a.dxf", {"thickness": 2}, "and for nothing else"),
        ("a.stl", {"thickness": -1}, "greater than zero"),
        ("a.svg", {"unit": "ft"}, "must be one of"),
        ("a.svg", {"specimen": fm.infinite()}, "must have an outline"),
        ("a.svg", {"model": fm.Ensemble(fm.square_cell(10, 8), rubber())}, "no one solid"),
    ],
)
def test_bad_input_leaves_a_file_as_it_was(plain, tmp_path, name, options, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(fm.InputError, match=message):
        fm.export(tmp_path / name, **{"model": plain, "specimen": fm.rectangle(20, 20)} | options)
    assert (tmp_path / name).read_text() == "old"
