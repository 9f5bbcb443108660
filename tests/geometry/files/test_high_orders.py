"""Files of order 3 to 5 keep their order and their shape."""

import json

import meshio
import numpy as np
import pytest
from support import ROOT

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements

BOX = [(0, 0), (2, 0), (2, 2), (0, 2)]
QUADS, HOLLOW = {"RecombineAll": 1}, {"SecondOrderIncomplete": 1}
KINDS = [(order, options) for order in (3, 4, 5) for options in ({}, QUADS)]
KINDS += [(3, HOLLOW), (4, HOLLOW), (3, QUADS | HOLLOW)]


@pytest.fixture
def holed(drawn):
    """A hole of radius 0.6, with eight edges."""
    return lambda order, **options: drawn(
        BOX, [(1, 1, 0.6)], sizes=0.5, order=order, MshFileVersion=2.2, **options
    )


def rewritten(path, change):
    """Save a file again with other points, and with other nodes in each element."""
    mesh = meshio.gmsh.read(path)
    mesh.points, rows = change(mesh.points, mesh.cells[-1].data)
    meshio.gmsh.write(path, meshio.Mesh(mesh.points, [(mesh.cells[-1].type, rows)]), "2.2", False)
    return path


def moduli(cell, law=None):
    model = fm.FirstOrder(cell, law or fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55))
    return model.response(np.zeros(4)).tangent[[0, 0, 1], [0, 3, 1]]


@pytest.mark.parametrize(("order", "options"), KINDS, ids=str)
def test_the_circle_is_as_true_as_the_order_allows(order, options, holed, mesh_area):
    cell = fm.read_cell(holed(order, **options))
    assert cell.mesh.degree == order
    assert (cell.periodicity.data == 1).all()
    # Parabolas miss the area by 8e-4. An odd order gains little on the even one below it.
    tolerance = {3: 2e-4, 4: 2e-6, 5: 1e-6}[order]
    assert 4 - mesh_area(cell.mesh) == pytest.approx(np.pi * 0.36, rel=tolerance)
    (curve,) = cell.layout.curves
    assert elements.norm(curve.points) == pytest.approx(0.6, rel=4 * tolerance)
    assert curve.lengths[-1] == pytest.approx(1.2 * np.pi, rel=tolerance + 1e-5)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_quadrilaterals_with_two_edges_on_one_circle(order, drawn, mesh_area):
    path = drawn(BOX, [(1, 1, 0.5)], sizes=0.4, fill=True, order=order, **QUADS)
    mesh = fm.read_cell(path).mesh
    assert mesh_area(mesh) == pytest.approx(4)
    jacobians = elements.jacobians(mesh)
    assert (jacobians.min(axis=1) > 0.1 * jacobians.max(axis=1)).all()


@pytest.mark.parametrize("order", [3, 4, 5])
@pytest.mark.parametrize("options", [{}, QUADS], ids=str)
def test_mirrored_shuffled_and_loose_elements(order, options, holed, mesh_area):
    rng, path = np.random.default_rng(order), holed(order, **options)
    clean, nodes = fm.read_cell(path), meshio.gmsh.read(path).points[:, :2] - 1

    def change(points, rows):
        rows = rng.permutation(rows)
        rows[::2] += len(points)
        numbers = rng.permutation(2 * len(points))
        return np.vstack([points, points])[numbers.argsort()] * [-1, 1, 1], numbers[rows]

    cell = fm.read_cell(rewritten(path, change), duplicates="merge")
    points = cell.mesh.points * [-1, 1]
    assert len(points) == len(nodes)
    assert np.allclose(points[elements.nearest(points, nodes)], nodes)
    assert mesh_area(cell.mesh) == pytest.approx(mesh_area(clean.mesh), rel=1e-12)
    assert cell.periodicity.shape == clean.periodicity.shape


@pytest.mark.parametrize("order", [3, 4, 5])
def test_rounded_coordinates(order, holed, mesh_area):
    turn = np.pad(elements.rotation(0.3), (0, 1))
    clean = fm.read_cell(path := holed(order))
    rounded = np.vectorize(lambda x: float(f"{x:.5g}"))
    cell = fm.read_cell(rewritten(path, lambda points, rows: (rounded(points @ turn + 3), rows)))
    assert mesh_area(cell.mesh) == pytest.approx(mesh_area(clean.mesh), rel=1e-4)
    assert cell.periodicity.shape == clean.periodicity.shape
    first = np.unique(cell.periodicity.indices, return_index=True)[1]
    apart = cell.mesh.points - cell.periodicity @ cell.mesh.points[first]
    steps = apart @ np.linalg.inv(cell.lattice)
    assert np.abs(steps - np.rint(steps)).max() < 1e-14


@pytest.mark.parametrize("order", [3, 4])
def test_a_slit_stays_open(order, drawn):
    def cut(model):
        occ = model.occ
        line = occ.addLine(occ.addPoint(0.4, 1, 0), occ.addPoint(1.6, 1, 0))
        occ.synchronize()
        model.mesh.embed(1, [line], 2, 1)

    def part(points, rows):
        on = (np.abs(points[:, 1] - 1) < 1e-9) & (np.abs(points[:, 0] - 1) < 0.59)
        below = points[rows, 1].mean(axis=1, keepdims=True) < 1
        return np.vstack([points, points]), rows + len(points) * (on[rows] & below)

    path = drawn(BOX, sizes=0.31, order=order, prepare=cut, MshFileVersion=2.2)
    whole, slit = fm.read_cell(path).mesh, fm.read_cell(rewritten(path, part)).mesh
    assert len(elements.lips(slit)) == 4
    assert len(slit.points) - len(whole.points) == 4 * order - 1


@pytest.mark.parametrize("order", [3, 4, 5])
def test_a_specimen_is_quadratic(order, plate_file):
    own, quadratic = (fm.read_specimen(plate_file(order=k)).macro for k in (order, 2))
    assert own.elements.shape == quadratic.elements.shape
    bore = own.points[own.boundaries["bore"]]
    assert elements.norm(bore - (3, 2)) == pytest.approx(1.1, rel=1e-4)


@pytest.mark.parametrize(
    "order", [3, *(pytest.param(order, marks=pytest.mark.thorough) for order in (4, 5))]
)
@pytest.mark.parametrize("options", [{}, QUADS], ids=str)
def test_converged_moduli(order, options, drawn):
    row = json.loads((ROOT / "tests/converged.json").read_text())["hexagonal"][0]
    width, height = 1.386, 1.386 * 3**0.5
    corners = [(0, 0), (width, 0), (width, height), (0, height)]
    disks = [(x, y, row["diameter"] / 2) for x, y in (*corners, (width / 2, height / 2))]
    path = drawn(corners, disks, sizes=0.2, order=order, HighOrderOptimize=2, **options)
    cell = fm.read_cell(path, modes="none")
    assert cell.size == pytest.approx(width)
    law = fm.materials.bertoldi(c1=row["c1"], c2=row["c2"], bulk=row["bulk"])
    expected = [row[name] for name in ("A1111", "A1122", "A1212")]
    assert moduli(cell, law) == pytest.approx(expected, rel=0.01)
