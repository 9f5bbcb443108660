"""Compact clusters of neighbouring simplices."""

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh


def clusters(mesh: Mesh, kinds: np.ndarray, size: int) -> np.ndarray:
    """Label each element by the lowest one of its cluster.

    Neighbours pair off across the largest facets, and then so do the pairs. What is left over
    joins a neighbour.

    Args:
        mesh: Triangles or tetrahedra, unless `size` is 1.
        kinds: Only elements of one kind share a cluster. Those of kind -1 stay alone.
        size: About how many elements a cluster has: a power of two.
    """
    labels = np.arange(len(mesh.elements))
    if size == 1 or (kinds < 0).all():
        return labels
    pairs, areas = _neighbours(mesh, kinds)
    for _ in range(size.bit_length() - 1):
        labels = _paired(len(labels), _borders(labels[pairs], areas))[labels]
    borders = _borders(labels[pairs], areas)
    both_ways = np.stack([borders, borders[:, ::-1]], axis=1).reshape(-1, 2)
    largest = both_ways[np.unique(both_ways[:, 0], return_index=True)[1]]
    small = 2 * np.bincount(labels)[largest[:, 0]] <= size
    return elements.components(len(labels), largest[small])[labels]


def _neighbours(mesh: Mesh, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of elements that may share a cluster, and the size of the facet between them."""
    rows, owners = elements.facets(mesh)
    twins = elements.twins(rows, mesh.corners)
    pairs = np.column_stack([owners, owners[twins]])
    first, second = kinds[pairs].T
    keep = (twins > np.arange(len(twins))) & (first == second) & (first >= 0)
    sides = mesh.points[rows[keep, 1 : mesh.corners]] - mesh.points[rows[keep, :1]]
    return pairs[keep], np.sqrt(np.linalg.det(sides @ sides.mT))


def _borders(pairs: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Each pair of different clusters once, those with the largest border first."""
    apart = pairs[:, 0] != pairs[:, 1]
    borders, index = np.unique(np.sort(pairs[apart]), axis=0, return_inverse=True)
    # Round-off must not choose among equal borders, since it differs between machines.
    sizes = np.log(np.bincount(index, areas[apart]) / areas.max(initial=0)).round(6)
    return borders[np.argsort(-sizes, kind="stable")]


def _paired(count: int, borders: np.ndarray) -> np.ndarray:
    """New labels, after each border in turn has joined its two sides if both were still single."""
    labels, taken = np.arange(count), set[int]()
    for low, high in borders.tolist():
        if low not in taken and high not in taken:
            labels[high] = low
            taken |= {low, high}
    return labels
