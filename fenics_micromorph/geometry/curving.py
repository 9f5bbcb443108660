"""Raise a plane mesh to a degree, with its nodes on the true outlines."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.degrees import at_degree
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
    return onto_outlines(crowded(mesh, layouts), degree, layouts)


def crowded(mesh: Mesh, layouts: Sequence[Layout]) -> Mesh:
    """The first half of `curved`: quadratic triangles whose middle nodes lean towards corners."""
    for layout in layouts:
        mesh = _graded(mesh, layout) if len(layout.corners) else mesh
    return mesh


def onto_outlines(
    mesh: Mesh, degree: int, layouts: Sequence[Layout], keep: np.ndarray | slice = slice(None)
) -> Mesh:
    """The second half, for the elements that are kept."""
    walls = np.flatnonzero(_walls(mesh).reshape(-1, 3)[keep])
    outlines = [layout.onto for layout in layouts if layout.curves]
    return onto_walls(elements.select(mesh, keep), degree, walls, outlines)


def off_outlines(mesh: Mesh, layout: Layout) -> float:
    """The largest distance of a wall's middle node from the outlines, in a mesh of that kind."""
    nodes = mesh.points[elements.facets(mesh)[0][_walls(mesh), 2]]
    return float(elements.norm(layout.onto(nodes) - nodes).max()) if len(nodes) else 0.0


def _walls(mesh: Mesh) -> np.ndarray:
    rows, owners = elements.facets(mesh)
    twins, groups = elements.twins(rows), mesh.groups[owners]
    return (twins >= 0) & (groups != groups[twins])


def onto_walls(
    mesh: Mesh,
    degree: int,
    walls: np.ndarray,
    outlines: Sequence[Callable[[np.ndarray], np.ndarray]],
) -> Mesh:
    """The same, given the numbers of the facets on walls, and what takes points to outlines."""
    mesh = at_degree(mesh, degree)
    if degree == 2 or not len(walls):
        return mesh
    points, (owners, sides) = mesh.points.copy(), np.divmod(walls, 3)
    rows = mesh.elements[owners[:, None], shapes.facets("triangle", degree)[sides]]
    nodes, chords = points.take(rows[:, 2:], axis=0), points[rows[:, 1]] - points[rows[:, 0]]
    moves, gaps = np.zeros_like(nodes), _NEAR * elements.norm(chords)
    for onto in outlines:
        own = onto(nodes.reshape(-1, 2)).reshape(nodes.shape) - nodes
        farthest = elements.norm(own).max(axis=1)
        moves, gaps = (
            np.where((farthest < gaps)[:, None, None], own, moves),
            farthest.clip(max=gaps),
        )
    points[rows[:, 2:]] = nodes + moves
    for side, blend in enumerate(_blends(degree)):
        points[mesh.elements[owners[sides == side], 3 * degree :]] += blend @ moves[sides == side]
    return replace(mesh, points=points)


def _graded(mesh: Mesh, layout: Layout) -> Mesh:
    """Crowd the nodes at corners, so that elements hold a root of the distance from them."""
    vertices, corner = np.unique(mesh.elements[:, :3]), np.zeros(len(mesh.points), dtype=bool)
    corner[vertices] = layout.to_corners(mesh.points[vertices]) < 1e-6 * layout.largest(1)
    rows, points = elements.facets(mesh)[0], mesh.points.copy()
    rows = rows[corner[rows[:, 0]] != corner[rows[:, 1]]]
    shares = np.where(corner[rows[:, 0]], _CROWDED, 1 - _CROWDED)
    mesh = replace(mesh, points=points)
    bend(mesh, rows[:, 2], elements.along(points[rows], shares)[0], least=0.01)
    return mesh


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
