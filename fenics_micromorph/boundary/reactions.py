"""Deal out the forces on held nodes to the supports that hold them.

Two supports may meet at a node, and a periodic node lies on both sides. Equal shares would follow
the mesh. So each side first takes what the traction just beside the node accounts for.
"""

import numpy as np

from fenics_micromorph.boundary.tractions import Facets


def dealt(forces: np.ndarray, supports: list[Facets], master: np.ndarray) -> np.ndarray:
    """One component of the force, by support and node.

    Args:
        forces: That component, by node.
        supports: The facets or points that hold it.
        master: For each node, the node whose unknowns it shares.
    """
    count = len(master)
    totals = np.bincount(master, forces, count)[master]
    claims = np.array([np.bincount(own.rows.ravel(), minlength=count) > 0 for own in supports])
    shared = np.bincount(master, claims.sum(axis=0), count)[master] > 1
    sizes = np.array([_on_nodes(own, own.sizes @ own.shapes, count) for own in supports])
    known = np.array(
        [_beside(own, totals, shared, size) for own, size in zip(supports, sizes, strict=True)]
    )
    # What is left is a force at a point. A point takes it, if one holds the node.
    points = claims & np.array([own.are_points for own in supports])[:, None]
    pinned = np.bincount(master, points.sum(axis=0), count)[master] > 0
    shares = np.where(pinned, points, np.abs(sizes) + 1e-9 * np.abs(sizes).max() * claims)
    left = totals - np.bincount(master, known.sum(axis=0), count)[master]
    return known + left * shares / np.bincount(master, shares.sum(axis=0), count)[master].clip(
        min=1e-300
    )


def _on_nodes(facets: Facets, values: np.ndarray, count: int) -> np.ndarray:
    """The sums of values that are given by facet, or by facet and node."""
    return np.bincount(
        facets.rows.ravel(), np.broadcast_to(values, facets.rows.shape).ravel(), count
    )


def _beside(
    facets: Facets, totals: np.ndarray, shared: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """The forces on shared nodes, if the traction there is that on their facets' other nodes."""
    own = ~shared[facets.rows]
    force, size = (
        _on_nodes(facets, (own * nodal[facets.rows]).sum(axis=1, keepdims=True), len(sizes))
        for nodal in (totals, sizes)
    )
    known = shared & (size > 1e-9 * np.abs(sizes).max())
    return np.divide(force * sizes, size, out=np.zeros(len(sizes)), where=known)
