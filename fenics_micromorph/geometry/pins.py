"""Named points, carried from one mesh of a specimen to another."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import warn
from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.mesh import Mesh


def pins(mesh: Mesh) -> dict[str, np.ndarray]:
    """Return the nodes of the boundaries that are points, not facets."""
    return {name: rows[:, 0] for name, rows in mesh.boundaries.items() if rows.shape[1] == 1}


def carried(source: Mesh, target: Mesh) -> Mesh:
    """Give `target` the named points of `source`, those that it lacks on the nearest node."""
    moved = {}
    for name, nodes in pins(source).items():
        kept = target.boundaries.get(name, np.empty((0, 1), dtype=int))
        if len(kept) < len(nodes):
            kept = np.union1d(kept, elements.nearest(target.points, source.points[nodes]))[:, None]
        moved[name] = kept
        spread = len(nodes) > 2 and np.isin(_edges(source), nodes).all(axis=1).any()
        if spread and len(target.points) > len(source.points):
            warn(
                f"the node set {name!r} is not just a stretch of the outline, so on a finer mesh "
                f"it stays {len(moved[name])} separate points, with free nodes between them"
            )
    return replace(target, boundaries=target.boundaries | moved)


def _edges(mesh: Mesh) -> np.ndarray:
    if mesh.dimension == 2:
        return elements.facets(mesh)[0]
    return mesh.elements[:, shapes.edges(mesh.shape)].reshape(-1, 2)
