"""Hanging nodes, seams and overlaps are refused with their place."""

import gmsh
import numpy as np
import pytest
import scipy.sparse

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.grids import grid
from fenics_micromorph.kernel.tree import Sizes, elimination_tree

READERS = pytest.mark.parametrize("read", [fm.read_cell, fm.read_specimen])


def two_halves(left, right, order, gap=0.0, bulge=0.0):
    """A unit square in two grids of `left` and `right` rows, with a seam that may bulge."""
    parts = [
        grid(np.linspace(*span, 3), np.linspace(0, 1, rows + 1), "triangle")
        for span, rows in (((0, 0.5), left), ((0.5 + gap, 1), right))
    ]
    a, b = map(elements.quadratic, parts) if order == 2 else parts
    x, y = np.vstack([a.points, b.points]).T
    points = np.column_stack([x + bulge * np.sin(np.pi * x) * np.sin(np.pi * y), y])
    return points, np.vstack([a.elements, b.elements + len(a.points)])


@READERS
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("bulge", [0, 0.1, -0.1])
@pytest.mark.parametrize("rows", [(4, 5), (4, 8), (3, 60)])
def test_a_seam_with_different_nodes(rows, bulge, order, read, saved_arrays):
    with pytest.raises(fm.InputError, match=r"seam.* \(0\.[456]|\(0\.[456].*seam"):
        read(saved_arrays(*two_halves(*rows, order, bulge=bulge)))


@pytest.mark.parametrize("order", [1, 2])
def test_a_seam_with_the_same_nodes_is_solid(order, saved_arrays):
    cell = fm.read_cell(saved_arrays(*two_halves(4, 4, order, bulge=0.1)), modes="none")
    model = fm.FirstOrder(cell, fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0))
    assert model.response([0] * 4).tangent[0, 0] == pytest.approx(59.6)


@READERS
@pytest.mark.parametrize("gap", [-0.13, -0.125, -0.25, -1e-3, 1e-3])
def test_halves_that_overlap_or_fall_short(gap, read, saved_arrays):
    with pytest.raises(fm.InputError, match=r"(overlap|seam|loose).* \(0\.|\(0\..*seam"):
        read(saved_arrays(*two_halves(4, 5, 1, gap=gap)))


@READERS
@pytest.mark.parametrize("offset", [0, 1e-4, -1e-4, 0.02, -0.02])
def test_one_hanging_node_in_a_connected_mesh(offset, read, squares, saved_arrays):
    points, rows = squares(4)
    a, b, c = rows[10]
    points = np.vstack([points, (points[a] + points[b]) / 2 + offset * np.array([1, -0.7])])
    rows = np.vstack([np.delete(rows, 10, axis=0), [[a, 25, c], [25, b, c]]])
    with pytest.raises(fm.InputError, match="does not conform"):
        read(saved_arrays(points, rows))


@pytest.mark.parametrize(
    "corners",
    [
        [(0.9999, 0.4), (1.5, 0.3), (1.5, 0.5)],
        [(0.3, 0.3), (0.4, 0.3), (0.3, 0.4)],
        [(0.25, 0.25), (0.75, 0.25), (0.75, 0.75)],
    ],
    ids=["by its tip", "buried", "along inner edges"],
)
def test_a_triangle_that_overlaps(corners, saved_arrays):
    mesh = grid(*[np.linspace(0, 1, 5)] * 2, "triangle")
    points, rows = np.vstack([mesh.points, corners]), np.vstack([mesh.elements, [25, 26, 27]])
    with pytest.raises(fm.InputError, match="does not conform"):
        fm.read_specimen(saved_arrays(points, rows))


def test_neighbours_with_different_middle_nodes(squares, saved_arrays):
    points, rows = squares(4)
    mesh = elements.quadratic(Mesh(points, rows, "triangle", np.zeros(len(rows))))
    points = np.vstack([mesh.points, mesh.points[mesh.elements[10, 3]] + 0.01])
    mesh.elements[10, 3] = len(mesh.points)
    with pytest.raises(fm.InputError, match="not its middle node"):
        fm.read_cell(saved_arrays(points, mesh.elements))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cut", [False, True])
def test_an_inclusion_that_was_not_fragmented(cut, order, drawn):
    def add(model):
        model.occ.addDisk(1, 1, 0, 0.5, 0.5)
        model.occ.synchronize()
        gmsh.model.mesh.setTransfiniteCurve(model.getEntities(1)[-1][1], 14)

    disks = [(1, 1, 0.5)] * cut
    path = drawn([(0, 0), (2, 0), (2, 2), (0, 2)], disks, sizes=0.3, prepare=add, order=order)
    with pytest.raises(fm.InputError, match=r"(overlap|loose).*near \(|node at \("):
        fm.read_cell(path)


def test_a_hairline_gap_is_reported(squares, saved_arrays):
    points, rows = squares(8, lambda x, y: (y == 0.5) & (abs(x - 0.5) < 0.3))
    points[81:, 1] -= 5e-5
    with pytest.warns(fm.ValidityWarning, match=r"gap only .* wide near \(0"):
        fm.read_cell(saved_arrays(points, rows))


@pytest.mark.parametrize("rows", [[[1, 1, 0, 0], [0, 0, 1, 1]], [[1, 1], [0, 0]], [[1, 1, 0]]])
def test_the_kernel_is_never_planned_on_a_graph_in_parts(rows):
    with pytest.raises(fm.InputError, match="loose pieces"):
        elimination_tree(scipy.sparse.csr_matrix(np.array(rows, dtype=float)), Sizes(2, 5))
