"""The same elements with the nodes of another degree."""

from dataclasses import replace

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.matching import blend_keys
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.subdivision import Subdivision


def raised(mesh: Mesh, degree: int) -> Subdivision:
    """Return the mesh at a degree. Unless that is lower, it has the very same shape.

    Its vertices come first, in their old order.
    """
    count, corners = len(mesh.points), shapes.VERTICES[mesh.shape]
    if degree == mesh.degree:
        return Subdivision(mesh, np.arange(len(mesh.elements)), scipy.sparse.eye(count).tocsr())
    table = shapes.functions(mesh.shape, mesh.elements.shape[1], shapes.nodes(mesh.shape, degree))[
        0
    ]
    table[np.abs(table) < 1e-12] = 0
    table[np.abs(table - 1) < 1e-12] = 1
    keys = blend_keys(mesh.elements, table)
    _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    element, node = np.divmod(first, len(table))
    order = np.where(
        node < corners, mesh.elements[element, node % corners], count + first
    ).argsort()
    element, node, numbers = element[order], node[order], np.empty_like(order)
    numbers[order] = np.arange(len(order))
    starts = np.arange(len(node) + 1) * table.shape[1]
    entries = table[node].ravel(), mesh.elements[element].ravel(), starts
    interpolation = scipy.sparse.csr_matrix(entries, shape=(len(node), count))
    interpolation.eliminate_zeros()
    rows = numbers[which].reshape(keys.shape)
    # From a vertex, so that a flat side stays flat to the last digit.
    origins = mesh.points[mesh.elements[element, np.abs(table).argmax(axis=1)[node]]]
    points = interpolation @ mesh.points
    points = np.where(np.abs(points - origins) <= 1e-14 * np.abs(origins), origins, points)
    new = replace(mesh, points=points, elements=rows)
    vertices = np.full(count, -1)
    vertices[mesh.elements[:, :corners]] = rows[:, :corners]
    named = {
        name: vertices[own[:, : mesh.corners]]
        if own.shape[1] > 1
        else elements.nearest(points, mesh.points[own])
        for name, own in mesh.boundaries.items()
    }
    return Subdivision(elements.with_boundaries(new, named), np.arange(len(rows)), interpolation)
