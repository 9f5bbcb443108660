"""Boundaries that are found by their place."""

import warnings

import meshio
import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.boundary.tractions import Facets
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.loads.setup import set_up
from fenics_micromorph.shapes import box, circle, polygon

pytestmark = pytest.mark.filterwarnings("error")
LAW = fm.materials.neo_hookean(shear=0.5, bulk=1e-9)


@pytest.fixture(scope="module")
def cells():
    return {2: fm.square_cell(1, 0.6, mesh_size=0.3), 3: fm.cubic_cell(1, 0.6, mesh_size=0.5)}


def measure(specimen, boundary, cells, **options):
    cell = cells[max(len(specimen.lengths), 2)]
    condition = fm.traction(boundary, y=1, **options)
    mesh = set_up(specimen, fm.loading(condition), cell).specimen.mesh(cell)
    return Facets(mesh, mesh.boundaries[condition.boundary]).sizes.sum()


@pytest.mark.parametrize(
    "regions",
    [None, {"a": circle(2, centre=(3, 2))}, lambda X: np.where(X[0] + X[1] / 9 < 2.7, "a", "b")],
)
@pytest.mark.parametrize(
    ("shape", "length"),
    [
        (box(x=(2.3, 2.301), y=4), 0.001),
        (circle(2, centre=(6.6, 4)), 0.4 + 0.8),
        (polygon([(-1, -1), (2.5, -1), (-1, 2.5)]), 3),
    ],
)
def test_a_rectangle_gets_nodes_at_a_shapes_ends(regions, shape, length, cells):
    specimen = fm.rectangle(6, 4, regions=regions)
    assert measure(specimen, shape, cells) == pytest.approx(length)


def test_periodic_sides_are_no_outline(cells):
    band = box(y=(3, 5))
    assert measure(fm.rectangle(6, 4), band, cells) == pytest.approx(8)
    assert measure(fm.rectangle(6, 4, periodic=True), band, cells) == pytest.approx(6)
    assert measure(fm.strip(4), band, cells) == pytest.approx(2)


def test_patches_on_a_box(cells):
    block = fm.box(4, 4, 4)
    assert measure(block, box(x=(1, 1.1), y=(3.5, 9), z=(-1, 2)), cells) == pytest.approx(0.25)
    assert measure(block, circle(1, centre=(2, 4, 2)), cells) == pytest.approx(np.pi / 4, rel=2e-3)
    filled = fm.box(4, 4, 4, regions={"ball": circle(2, centre=(2, 2, 2))})
    assert measure(filled, "top", cells, between=((0, 1), (1, 3))) == pytest.approx(2)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model", [fm.FirstOrder, fm.DNS, pytest.param(fm.Ensemble, marks=pytest.mark.slow)]
)
def test_a_shape_is_the_stretch_that_it_holds(model, cells):
    warnings.filterwarnings("ignore", "the specimen is only|.*macro mesh is too coarse")
    made = model(cells[2], LAW, **({"shifts": 2} if model is fm.Ensemble else {}))
    placed, named = (
        fm.solve(made, fm.rectangle(3, 2), fm.loading(*conditions), 1)
        for conditions in (
            [
                fm.displacement(box(y=0), x=0, y=0, name="bottom edge"),
                fm.traction(circle(1.2, centre=(1.4, 2)), y=-1e-4),
            ],
            [fm.displacement("bottom", x=0, y=0), fm.traction("top", y=-1e-4, between=(0.8, 2))],
        )
    )
    assert placed.reactions["bottom edge"][0, 1] == pytest.approx(1.2e-4)
    assert pytest.approx(named.H, rel=1e-4, abs=1e-10) == placed.H


@pytest.mark.slow
def test_a_round_patch_on_a_dns_in_space_keeps_its_force(cells):
    load = fm.loading(
        fm.displacement(box(y=0), x=0, y=0, z=0, name="foot"),
        fm.traction(circle(0.8, centre=(1, 2, 1)), y=-1e-4),
    )
    with pytest.warns(fm.ValidityWarning, match="takes whole element faces"):
        result = fm.solve(fm.DNS(cells[3], LAW), fm.box(2, 2, 2), load, 1)
    assert result.reactions["foot"][0, 1] == pytest.approx(1e-4 * np.pi * 0.16, rel=2e-3)


def test_a_file_with_no_names_has_its_flat_sides(drawn, cells):
    plate = fm.read_specimen(drawn([(2, 1), (8, 1), (8, 5), (2, 5)], sizes=1), periodic=True)
    result = fm.solve(fm.Solid(LAW), plate, fm.compression(1e-7), 1)
    assert result.stress[0] == pytest.approx(-1e-7, rel=1e-5)
    wedge = fm.read_specimen(drawn([(0, 0), (4, 0), (0, 3)], sizes=1))
    assert set(wedge.mesh(cells[2]).boundaries) == {"bottom", "left"}
    assert measure(wedge, box(x=0), cells, name="left") == pytest.approx(3)


def test_a_files_own_name_is_kept(drawn, cells):
    def name(model):
        model.addPhysicalGroup(1, [2], name="Top")
        model.addPhysicalGroup(2, [1])

    path = drawn([(0, 0), (4, 0), (4, 3), (0, 3)], sizes=1, prepare=name)
    assert set(fm.read_specimen(path).mesh(cells[2]).boundaries) == {
        "Top",
        "bottom",
        "left",
        "right",
    }


def test_a_deck_with_only_internal_sets(tmp_path, cells):
    (tmp_path / "job.inp").write_text(
        "*Node\n1,0,0\n2,2,0\n3,2,3\n4,0,3\n*Element, type=CPE4\n1,1,2,3,4\n"
        "*Nset, nset=_PickedSet2, internal\n1,2\n"
    )
    assert measure(fm.read_specimen(tmp_path / "job.inp"), "right", cells) == pytest.approx(3)


def test_a_file_says_when_its_facets_do_not_fit(drawn, cells):
    plate = fm.read_specimen(drawn([(0, 0), (6, 0), (6, 4), (0, 4)], [(3, 2, 1)], sizes=0.5))
    assert measure(plate, circle(2, centre=(3, 2)), cells) == pytest.approx(2 * np.pi, rel=1e-3)
    assert measure(plate, box(x=(1, 2.501), y=4), cells) == pytest.approx(1.5)
    with pytest.warns(fm.ValidityWarning, match="length is 1.5 where 1.3 was asked"):
        measure(plate, box(x=(1, 2.3), y=4), cells)
    with pytest.raises(fm.InputError, match="less than half of any"):
        measure(plate, box(x=(1.1, 1.2), y=4), cells)


def test_a_solid_file_has_six_sides_and_takes_shapes(tmp_path, cells):
    mesh = bricks([np.arange(5.0), np.arange(3.0), np.arange(4.0)], "tetrahedron")
    meshio.write_points_cells(tmp_path / "a.vtu", mesh.points + 7, [("tetra", mesh.elements)])
    block = fm.read_specimen(tmp_path / "a.vtu")
    sides = {"bottom": 12, "top": 12, "left": 6, "right": 6, "back": 8, "front": 8}
    assert {name: measure(block, name, cells) for name in sides} == pytest.approx(sides)
    assert measure(block, box(x=(1, 3), y=2), cells) == pytest.approx(6)
    with pytest.warns(fm.ValidityWarning, match=r"where 3\.1\d* was asked"):
        measure(block, circle(2, centre=(2, 2, 1.5)), cells)


@pytest.mark.parametrize(
    ("specimen", "shape", "cause"),
    [
        (fm.rectangle(6, 4), box(x=(1, 2), y=(1, 2)), "holds no part of the specimen's outline"),
        (fm.rectangle(6, 4), circle(1, centre=(0, 0, 0)), "three dimensions"),
        (fm.rectangle(6, 4), fm.holes.circle(1), "cannot be a function, or a hole"),
        (fm.strip(4), box(x=(0, 1), y=4), "ends sideways"),
        (fm.strip(4), box(y=2), "holds no part"),
    ],
)
def test_bad_places_are_refused(specimen, shape, cause, cells):
    with pytest.raises(fm.InputError, match=cause):
        measure(specimen, shape, cells)
