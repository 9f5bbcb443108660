"""Points and stretches of edges that a load names, and the mesh lines that they need."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fenics_micromorph.errors import InputError, place
from fenics_micromorph.geometry.mesh import Mesh

# The axis that each edge of a rectangle runs along.
EDGES = {"bottom": 0, "top": 0, "left": 1, "right": 1}
# As a share of the specimen's size.
_SAME = 1e-6


@dataclass(frozen=True)
class Part:
    """The stretch of an edge between two coordinates or, with no edge, the point that they give."""

    name: str
    edge: str | None
    coordinates: tuple[float, ...]

    def marks(self, axis: int) -> tuple[float, ...]:
        """The coordinates along an axis at which a mesh needs nodes."""
        if self.edge is None:
            return (self.coordinates[axis],)
        return self.coordinates if EDGES[self.edge] == axis else ()


def with_lines(lines: np.ndarray, marks: Iterable[float]) -> np.ndarray:
    """Return grid lines with one at each mark: a near one moved there, or else a new one."""
    slack, fixed = _SAME * lines[-1], [lines[0], lines[-1]]
    inner = [mark for mark in sorted(marks) if slack < mark < lines[-1] - slack]
    keep = np.ones(len(lines), dtype=bool)
    for mark in inner:
        if np.abs(np.subtract(fixed, mark)).min() > slack:
            fixed.append(mark)
            after = lines.searchsorted(mark)
            keep &= np.abs(lines - mark) > 0.35 * (lines[after] - lines[after - 1])
    return np.unique([*fixed, *lines[keep]])


def named(mesh: Mesh, parts: Iterable[Part], extent: tuple[float, float]) -> Mesh:
    """Return the mesh with a boundary for each part, or refuse one that it does not have."""
    boundaries, slack = dict(mesh.boundaries), _SAME * max(extent)
    for part in dict.fromkeys(parts):
        if part.name.casefold() in map(str.casefold, boundaries):
            raise InputError(f"the name {part.name!r} is given to two boundaries")
        spot = np.array(part.coordinates)
        if part.edge is None:
            boundaries[part.name] = _node_at(mesh, spot, np.array(extent), slack)
            continue
        if mesh.shape == "interval" or part.edge not in mesh.boundaries:
            raise InputError(
                f"between needs a specimen in two dimensions with the edge {part.edge!r}"
            )
        rows = mesh.boundaries[part.edge]
        along = mesh.points[rows, EDGES[part.edge]]
        if np.abs(along[:, :2].reshape(-1, 1) - spot).min(axis=0).max() > slack:
            raise InputError(
                f"between = {place(spot)} must begin and end at nodes of {part.edge!r}, "
                f"which runs from {along.min():g} to {along.max():g}"
            )
        boundaries[part.name] = rows[
            (np.abs(along - spot.mean()) < np.ptp(spot) / 2 + slack).all(1)
        ]
    return replace(mesh, boundaries=boundaries)


def _node_at(mesh: Mesh, point: np.ndarray, extent: np.ndarray, slack: float) -> np.ndarray:
    """Return the nearest node as a boundary, if the point lies in the specimen."""
    seen = point * [0, 1] if mesh.shape == "interval" else point
    gaps = np.linalg.norm(mesh.points - seen, axis=1)
    around = mesh.points[mesh.elements[(mesh.elements == gaps.argmin()).any(axis=1)]]
    outside = np.abs(point - extent / 2) > extent / 2 + slack
    if outside.any() or gaps.min() > np.ptp(around, axis=1).max():
        raise InputError(f"the point {place(point)} lies outside the specimen")
    return np.array([[gaps.argmin()]])
