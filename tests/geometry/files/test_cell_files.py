"""Cells from files: formats, outlines, and the faults that are mended or refused."""

from pathlib import Path

import meshio
import numpy as np
import pytest

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.cells.builtin import hexagonal_cell
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.cells.from_file import read_cell
from fenics_micromorph.geometry.elements import rotation

SHARED = Path(__file__).parents[4] / "shared" / "cells"
BOX = [(0, 0), (2, 0), (2, 2), (0, 2)]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "size", "second", "triangles"),
    [("square", 9.97, (0, 2), 1696), ("hexagonal", 1.386, (1, 3**0.5), 3408)],
)
def test_research_groups_cells(name, size, second, triangles):
    if not SHARED.is_dir():
        pytest.skip("the research group's cells are not beside the repository")
    lattice = size * np.array([(2, 0), second])
    for given in (None, lattice.round(4)):
        cell = read_cell(SHARED / f"{name}.msh", given, modes=name)
        assert np.allclose(cell.lattice, lattice, rtol=1e-7)
    assert np.allclose(cell.layout.primitive, lattice / 2)
    assert (cell.size, cell.modes[0].origin) == (pytest.approx(size), (0, 0))
    assert len(cell.mesh.elements) == triangles
    stored = meshio.gmsh.read(SHARED / f"{name}.msh")
    expected = stored.points[stored.cells[0].data, :2].mean(axis=1)
    assert np.abs(cell.mesh.points[cell.mesh.elements].mean(axis=1) - expected).max() < 1e-8 * size
    assert (cell.periodicity.data == 1).all()


@pytest.mark.parametrize(("angle", "unit"), [(0.3, 1e-6), (-0.2, 1e4)])
@pytest.mark.parametrize("pattern", ["square", "hexagonal"])
def test_any_origin_turn_and_unit(pattern, angle, unit, four_holes, saved_arrays, mode_values):
    source = four_holes if pattern == "square" else hexagonal_cell(1, 0.8, mesh_size=0.2)
    turn, points = rotation(angle).T, source.mesh.points
    path = saved_arrays(unit * (points @ turn + (30, -7)), source.mesh.elements)
    cell = read_cell(path, modes=pattern)
    assert np.allclose(cell.lattice / unit, source.lattice @ turn)
    assert np.allclose(cell.mesh.points / unit, points @ turn)
    assert cell.periodicity.shape == source.periodicity.shape
    for mode, original in zip(cell.modes, source.modes, strict=True):
        expected = mode_values(original, points[:9]) @ turn
        assert np.allclose(mode_values(mode, cell.mesh.points[:9]), expected)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_formats_with_overlapping_groups(version, binary, drawn, mesh_area):
    def name(model):
        faces = sorted((t for _, t in model.getEntities(2)), key=lambda t: model.occ.getMass(2, t))
        model.addPhysicalGroup(2, faces, name="all of it")
        model.addPhysicalGroup(2, faces[:1], name="cœur")
        model.addPhysicalGroup(2, faces[1:2], tag=7)
        model.addPhysicalGroup(1, [1])

    disks = [(0.5, 0.5, 0.3), (1.3, 1.3, 0.4)]
    cell = read_cell(
        drawn(BOX, disks, fill=True, prepare=name, MshFileVersion=version, Binary=binary)
    )
    assert cell.mesh.group_names == ("7", "all of it", "cœur")
    assert mesh_area(cell.mesh, "cœur") == pytest.approx(np.pi * 0.09, rel=1e-3)
    assert cell.layout.group_at([(2.3, 0.3), (1, 1), (-0.5, 3.5)]).tolist() == [0, 1, 2]
    assert cell.size == pytest.approx(2)


@pytest.mark.parametrize(
    "options",
    [{}, {"order": 1}, {"RecombineAll": 1}, {"RecombineAll": 1, "SecondOrderIncomplete": 1}],
)
def test_holes_on_the_corners(options, drawn, mesh_area, mode_values):
    disks = [(x, y, 0.35) for x in range(3) for y in range(3)]
    cell = read_cell(drawn(BOX, disks, sizes=0.08, **options), modes="square")
    assert np.allclose(cell.layout.primitive, np.eye(2))
    assert cell.mesh.elements.shape[1] == 6
    assert 4 - mesh_area(cell.mesh) == pytest.approx(4 * np.pi * 0.35**2, rel=1e-2)
    # The pattern moves each ligament's middle, and leaves the holes' centres at rest.
    values = mode_values(cell.modes[0], np.array([(0, 0), (0.5, 0)]))
    assert np.linalg.norm(values, axis=1) == pytest.approx([0, 2 / 1.354946], abs=1e-3)


def test_edges_that_do_not_match_are_interpolated(drawn):
    corners = [(0, 0), (2, 0), (2.5, 1.5), (0.5, 1.5)]
    path = drawn(corners, [(1.2, 0.7, 0.4)], sizes=lambda x, y: 0.08 + 0.03 * x + 0.03 * y)
    cell = read_cell(path)
    assert np.allclose(cell.lattice, [(2, 0), (0.5, 1.5)])
    T, steps = cell.periodicity, cell.mesh.points @ np.linalg.inv(cell.lattice)
    assert np.allclose(T.sum(axis=1), 1)
    assert T.nnz > T.shape[0]
    # This field is periodic, and quadratic along each edge, so it lies in the space exactly.
    field = (steps**2) @ [1, 3]
    assert np.allclose(T @ np.linalg.solve((T.T @ T).toarray(), T.T @ field), field)
    w = T @ np.random.default_rng(0).normal(size=T.shape[1])
    for along, across in (steps.T, steps.T[::-1]):
        sides = [np.flatnonzero(np.isclose(across, end)) for end in (-0.5, 0.5)]
        coarse, fine = (side[np.argsort(along[side])] for side in sorted(sides, key=len))
        piece = fine[along[fine] <= along[coarse[2]]]
        parabola = np.polyfit(along[coarse[:3]], w[coarse[:3]], 2)
        assert np.allclose(w[piece], np.polyval(parabola, along[piece]))
    with pytest.raises(InputError, match="node for node"):
        tile(cell, (2, 2))


def test_faults_that_are_mended(four_holes, saved_arrays, mesh_area):
    rng, mesh = np.random.default_rng(1), four_holes.mesh
    rows = mesh.elements.copy()
    rows[::3] = rows[::3][:, [0, 2, 1, 3, 5, 4]]
    rows[::2] += len(mesh.points)
    noisy = mesh.points + rng.uniform(-1e-6, 1e-6, mesh.points.shape)
    points = np.vstack([noisy, noisy, [(9, 9), (9, 8)]])
    stray = np.array([[len(points) - 2, len(points) - 1]])
    path = saved_arrays(points, np.vstack([rows, rows[:5]]), ("line", stray), ("vertex", stray.T))
    for lattice in (None, np.eye(2)):
        cell = read_cell(path, lattice, modes="square")
        assert np.allclose(cell.lattice, 2 * np.eye(2), atol=1e-6)
    assert mesh_area(cell.mesh) == pytest.approx(mesh_area(mesh), rel=1e-5)
    assert cell.periodicity.shape == four_holes.periodicity.shape
    first = np.unique(cell.periodicity.indices, return_index=True)[1]
    steps = (cell.mesh.points - cell.periodicity @ cell.mesh.points[first]) @ np.linalg.inv(
        cell.lattice
    )
    assert np.abs(steps - np.rint(steps)).max() < 1e-14


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_from_windows(encoding, drawn):
    path = drawn(BOX, prepare=lambda model: model.addPhysicalGroup(2, [1], name="élastomère"))
    clean = read_cell(path).mesh
    path.write_bytes(path.read_text("utf-8").replace("\n", " \r\n").encode(encoding))
    mesh = read_cell(path).mesh
    assert np.array_equal(mesh.points, clean.points)
    assert mesh.group_names == ("élastomère",)


@pytest.mark.parametrize("form", ["XML", "HDF"])
def test_xdmf_from_meshio(form, four_holes, saved_arrays, mesh_area):
    mesh = four_holes.mesh
    groups = 1 + (mesh.points[mesh.elements, 0].mean(axis=1) > 0)
    path = saved_arrays(mesh.points, mesh.elements, groups=groups, name="c.xdmf", data_format=form)
    cell = read_cell(path)
    assert mesh_area(cell.mesh, "2") == pytest.approx(mesh_area(mesh) / 2)
    assert np.allclose(cell.layout.primitive, [(2, 0), (0, 1)])


def test_xdmf_from_dolfinx(four_holes, tmp_path, mesh_area):
    from mpi4py import MPI

    import basix.ufl
    import dolfinx

    element = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    source = four_holes.mesh
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, source.elements, element, source.points)
    upper = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] > -1e-9)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "c.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, upper, 5), mesh.geometry)
    cell = read_cell(tmp_path / "c.xdmf")
    assert cell.mesh.group_names == ("5", "solid")
    assert mesh_area(cell.mesh, "5") == pytest.approx(mesh_area(source) / 2)
    (tmp_path / "c.h5").unlink()
    with pytest.raises(InputError, match=r"c\.h5"):
        read_cell(tmp_path / "c.xdmf")


def test_files_are_never_run_as_scripts(drawn, tmp_path):
    path, trace = drawn(BOX), tmp_path / "trace.txt"
    script = f'Printf("ran") > "{trace}";\n'
    Path(f"{path}.opt").write_text(script)
    path.write_text(script + path.read_text() + script)
    assert read_cell(path).area == pytest.approx(4)
    path.write_text(script)
    with pytest.raises(InputError, match="no mesh of Gmsh"):
        read_cell(path)
    assert not trace.exists()


def test_a_repeated_line_never_hides_an_element(drawn):
    path = drawn(BOX, MshFileVersion=2.2)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:-20] + lines[-21:]))
    with pytest.raises(InputError, match="more than it announces"):
        read_cell(path)


def test_damaged_files(drawn, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_cell(tmp_path / "absent.msh")
    for version, binary in ((2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)):
        path = drawn(BOX, MshFileVersion=version, Binary=binary)
        data = path.read_bytes()
        holed = data[: len(data) // 4] + data[len(data) // 3 :]
        for damaged, cause in ((b"", "empty"), (data[:-200], "truncated"), (holed, "damaged")):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=cause):
                read_cell(path)


def test_meshes_that_are_refused(four_holes, saved_arrays, drawn):
    points, rows = four_holes.mesh.points, four_holes.mesh.elements[:, :3]
    tangled = points.copy()
    tangled[np.linalg.norm(points, axis=1).argmin()] = (0.3, 0.05)
    island = np.vstack([points, [(0.5, 0.5), (0.6, 0.5), (0.5, 0.6)]])
    for arguments, cause in [
        ((tangled, rows), "inverted"),
        ((np.array([(0, 0), (1e20, 0), (0, 1.0)]), np.array([[0, 1, 2]])), "no area|flat|a line"),
        ((island, np.vstack([rows, len(points) + np.arange(3)])), "loose"),
        ((np.column_stack([points, points[:, 0]]), rows), "3D"),
        ((points, rows, ("tetra", np.array([[0, 1, 2, 3]]))), "flat"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_cell(saved_arrays(*arguments))
    path = saved_arrays(points, rows)
    with pytest.raises(InputError, match="do not meet"):
        read_cell(path, [(3, 0), (0, 2)])
    with pytest.raises(InputError, match="hexagonal lattice"):
        read_cell(path, modes="hexagonal")
    with pytest.raises(InputError, match="no solid opposite"):
        read_cell(drawn(BOX, [(0, 1, 0.4)]))
    with pytest.raises(InputError, match="cannot be inferred"):
        read_cell(drawn(BOX[:3]))
    with pytest.raises(InputError, match="too high an order"):
        read_cell(drawn(BOX, order=6, sizes=2))
