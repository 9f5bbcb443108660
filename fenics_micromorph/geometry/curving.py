"""Raise a plane mesh to a degree, with its nodes on the true outlines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import bend

# In lengths of an edge. One that lies further from an outline does not follow it.
_NEAR = 0.005
# How far along an edge from a corner its middle node lies. At a quarter, the Jacobian would vanish.
_CROWDED = 0.3


def curved(mesh: Mesh, degree: int, layouts: Sequence[Layout]) -> Mesh:
    """Return triangles of a degree. The insides of elements follow their edges smoothly.

    Args:
        mesh: Quadratic triangles over solid and holes, whose nodes lie on the outlines.
        degree: At least theirs.
        layouts: The structures that have those outlines.
    """
    for layout in layouts:
        mesh = _graded(mesh, layout) if len(layout.corners) else mesh
    if degree == mesh.degree:
        return mesh
    outlines = [layout.onto for layout in layouts if layout.curves]
    return onto_walls(mesh, degree, _walls(mesh), outlines)


def off_outlines(mesh: Mesh, layout: Layout) -> float:
    """The largest distance of a wall's middle node from the outlines, in a mesh of that kind."""
    nodes = mesh.points[elements.facets(mesh)[0][_walls(mesh), 2]]
    return float(elements.norm(layout.onto(nodes) - nodes).max()) if len(nodes) else 0.0


def _walls(mesh: Mesh) -> np.ndarray:
    rows, owners = elements.facets(mesh)
    twins, groups = elements.twins(rows), mesh.groups[owners]
    return np.flatnonzero((twins >= 0) & (groups != groups[twins]))


def onto_walls(
    mesh: Mesh,
    degree: int,
    walls: np.ndarray,
    outlines: Sequence[Callable[[np.ndarray], np.ndarray]],
) -> Mesh:
    """The same, given the numbers of the facets on walls, and what takes points to outlines."""
    mesh = raised(mesh, degree).mesh
    if degree == 2 or not len(walls):
        return mesh
    rows = elements.facets(mesh)[0][walls]
    nodes, chords = mesh.points[rows[:, 2:]], np.diff(mesh.points[rows[:, :2]], axis=1)
    moves, gaps = np.zeros_like(nodes), _NEAR * elements.norm(chords)[:, 0]
    for onto in outlines:
        own = onto(nodes.reshape(-1, 2)).reshape(nodes.shape) - nodes
        nearer = elements.norm(own).max(axis=1) < gaps
        moves[nearer], gaps[nearer] = own[nearer], elements.norm(own[nearer]).max(axis=1)
    points, (owners, sides) = mesh.points.copy(), np.divmod(walls, 3)
    points[rows[:, 2:]] = nodes + moves
    np.add.at(points, mesh.elements[owners, 3 * degree :], _blends(degree)[sides] @ moves)
    return replace(mesh, points=points)


def _graded(mesh: Mesh, layout: Layout) -> Mesh:
    """Crowd the nodes at corners, so that elements hold a root of the distance from them."""
    vertices, corner = np.unique(mesh.elements[:, :3]), np.zeros(len(mesh.points), dtype=bool)
    corner[vertices] = layout.to_corners(mesh.points[vertices]) < 1e-6 * layout.largest(1)
    rows, points = elements.facets(mesh)[0], mesh.points.copy()
    rows = rows[corner[rows[:, 0]] != corner[rows[:, 1]]]
    shares = np.where(corner[rows[:, 0]], _CROWDED, 1 - _CROWDED)
    crowded = replace(mesh, points=points)
    bend(crowded, rows[:, 2], elements.along(points[rows], shares)[0], least=0.01)
    return crowded


@cache
def _blends(degree: int) -> np.ndarray:
    """By side, from the moves of its inner nodes to those of the triangle's."""
    shares = shapes.functions("triangle", 3, shapes.nodes("triangle", degree)[3 * degree :])[0]
    stops, tables = np.arange(1, degree) / degree, []
    inverse = np.linalg.inv(np.vander(stops) * (stops * (1 - stops))[:, None])
    for start, end in shares.T[shapes.facets("triangle", 1)]:
        tables.append(
            (start * end)[:, None] * np.vander((1 + end - start) / 2, degree - 1) @ inverse
        )
    return np.array(tables)
