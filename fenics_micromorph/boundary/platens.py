"""Whether a specimen has passed through a platen."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.errors import place

# How far past a platen a node may lie, in hole spacings.
_THROUGH = 0.01


def through_platen(boundary: Boundary, u: np.ndarray, size: float) -> str | None:
    """Where the specimen has passed a platen, if it has.

    A platen is taken to extend from each flat side that is moved as one along its normal.
    """
    points, moved = boundary.mesh.points, boundary.mesh.points + u
    sides, slack = _sides(points), 1e-9 * np.ptp(points)
    for name in boundary.support_names:
        nodes = np.unique(boundary.mesh.boundaries[name])
        for axis, (side, sign) in sides:
            on_side = np.abs(points[:, axis] - side) < slack
            whole = np.array_equal(np.flatnonzero(on_side), nodes) and len(nodes) > 1
            if whole and boundary.held[nodes, axis].all() and np.ptp(u[nodes, axis]) < slack:
                beyond = sign * (moved[:, axis] - moved[nodes[0], axis])
                if beyond.max() > _THROUGH * size:
                    point = place(points[beyond.argmax()])
                    return f"the point X = {point} has passed through the platen at {name!r}"
    return None


def _sides(points: np.ndarray) -> list[tuple[int, tuple[float, int]]]:
    """Each side of the bounding box: its axis, its coordinate, and which way is out."""
    return [(i, side) for i, x in enumerate(points.T) for side in ((x.min(), -1), (x.max(), 1))]
