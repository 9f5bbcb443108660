"""Quadrature on a mesh's facets, as fine as is asked."""

import basix
import numpy as np

from fenics_micromorph.geometry import elements, lattices, shapes
from fenics_micromorph.geometry.mesh import Mesh


def facet_rule(
    mesh: Mesh, rows: np.ndarray, pieces: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a Gauss rule on facets whose edges are each cut into so many pieces.

    Returns:
        The shape functions, by point and node; the positions, by facet and point; and there the
        outward normals, times the weights.
    """
    cell, exact = basix.CellType[mesh.facet_shape], 3 * max(mesh.degree, 2) - 1
    points, weights = map(np.asarray, basix.make_quadrature(cell, exact))
    corners = lattices.grid(*[range(pieces)] * points.shape[1])[:, None]
    copies = corners + points
    if mesh.facet_shape == "triangle":
        # Each square of the grid is an upright triangle and one that is upside down.
        copies = np.concatenate([copies, corners + 1 - points])
        copies = copies[copies.mean(axis=1).sum(axis=1) < pieces]
    table = shapes.functions(mesh.facet_shape, rows.shape[1], np.concatenate(copies) / pieces)
    positions, *tangents = table[:, None] @ mesh.points[rows]
    normals = elements.normal(np.stack(tangents, axis=-2))
    return table[0], positions, normals * np.tile(weights / len(copies), len(copies))[:, None]
