"""Raise a plane mesh to a degree, with its nodes on the true outlines."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.mesh import Mesh

# In lengths of an edge. One that lies further from an outline does not follow it.
_NEAR = 0.005


def curved(mesh: Mesh, degree: int, walls: np.ndarray, feet: Callable[[np.ndarray], np.ndarray]) -> Mesh:
    """Return triangles of a degree. The insides of elements follow their edges smoothly.

    Args:
        mesh: Quadratic triangles, whose nodes lie on the outlines.
        degree: At least theirs.
        walls: The numbers of the facets that may lie on outlines, among those of all elements.
        feet: From points to the nearest ones on the outlines.
    """
    mesh = raised(mesh, degree).mesh
    if degree == 2 or not len(walls):
        return mesh
    rows = elements.facets(mesh)[0][walls]
    nodes, chords = mesh.points[rows[:, 2:]], np.diff(mesh.points[rows[:, :2]], axis=1)
    moves = feet(nodes.reshape(-1, 2)).reshape(nodes.shape) - nodes
    moves[(elements.norm(moves) > _NEAR * elements.norm(chords)).any(axis=1)] = 0
    points, (owners, sides) = mesh.points.copy(), np.divmod(walls, 3)
    points[rows[:, 2:]] = nodes + moves
    np.add.at(points, mesh.elements[owners, 3 * degree :], _blends(degree)[sides] @ moves)
    return replace(mesh, points=points)


@cache
def _blends(degree: int) -> np.ndarray:
    """By side, from the moves of its inner nodes to those of the triangle's."""
    shares = shapes.functions("triangle", 3, shapes.nodes("triangle", degree)[3 * degree :])[0]
    stops, tables = np.arange(1, degree) / degree, []
    inverse = np.linalg.inv(np.vander(stops) * (stops * (1 - stops))[:, None])
    for start, end in shares.T[shapes.facets("triangle", 1)]:
        tables.append((start * end)[:, None] * np.vander((1 + end - start) / 2, degree - 1) @ inverse)
    return np.array(tables)
