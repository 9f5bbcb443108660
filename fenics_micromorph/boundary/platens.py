"""Whether a specimen has passed through a platen."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.errors import place

# How far past a platen a node may lie, in hole spacings.
_THROUGH = 0.01
# A side that spans less than this share of the specimen is a punch's, or a foot's.
_NARROW = 0.5


def outside_warning(load: float, fault: str) -> str:
    """What to say of a specimen that has passed through a platen, or through itself."""
    return (
        f"by load {load:.6g} {fault}, which nothing prevents. The shape is wrong there, and the "
        "forces lack that contact, which matters little if the overlap is small"
    )


def through_platen(boundary: Boundary, u: np.ndarray, size: float) -> str | None:
    """Where the specimen has passed a platen, if it has.

    A platen is taken to extend from each flat side that is moved as one along its normal.
    That of a narrow side is no wider than the side.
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
                    beyond[_beside(points, moved, nodes, axis)] = 0
                if beyond.max() > _THROUGH * size:
                    point = place(points[beyond.argmax()])
                    return f"the point X = {point} has passed through the platen at {name!r}"
    return None


def _beside(points: np.ndarray, moved: np.ndarray, nodes: np.ndarray, axis: int) -> np.ndarray:
    """Mark the points that miss the platen of a side, since that is narrow."""
    narrow = np.ptp(points[nodes], axis=0) < _NARROW * np.ptp(points, axis=0)
    narrow[axis] = False
    clear = (moved < moved[nodes].min(axis=0)) | (moved > moved[nodes].max(axis=0))
    return clear[:, narrow].any(axis=1)


def _sides(points: np.ndarray) -> list[tuple[int, tuple[float, int]]]:
    """Each side of the bounding box: its axis, its coordinate, and which way is out."""
    return [(i, side) for i, x in enumerate(points.T) for side in ((x.min(), -1), (x.max(), 1))]
