"""The seams of a tiling over one piece of a domain. Those that graze its border are left out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import Curve, Locator, Size, turn
from fenics_micromorph.geometry.elements import norm
from fenics_micromorph.geometry.meshing.tiling import Tiling

_STEEP, _KINK = np.sin(np.radians(40)), np.radians(10)
# From a side's first corner to the tiles on its left and on its right.
_BANKS = np.array([[[0, 0], [0, -1]], [[-1, 0], [0, 0]]])


class _Seam(Curve):
    """A straight line, whose edges are as near to the element size as can be."""

    def arcs(self, size: Size) -> np.ndarray:
        if callable(size):
            return super().arcs(size)
        number = max(int(self.lengths[-1] / size + 0.4999), 1)
        x = np.linspace(self.points[0], self.points[-1], 2 * number + 1)
        return np.stack([x[:-1:2], x[2::2], x[1::2]], axis=1)


class Seams:
    """The sides of the tiles over a piece. Tiles with no seam between them have one number.

    Args:
        tiling: The tiles.
        locator: The piece's border.
        region: Points whose convex hull holds the piece.
        snap: The distance within which an outline is taken to touch the border.
    """

    def __init__(self, tiling: Tiling, locator: Locator, region: np.ndarray, snap: float) -> None:
        self._tiling, covered = tiling, tiling.tiles(region)
        self._first, self._shape = covered.min(axis=0) - 2, np.ptp(covered, axis=0) + 5
        corners = self._first + lattices.grid(*(np.arange(1, n) for n in self._shape))
        self._deep, self._near, dropped = [], [], []
        for side, period in enumerate(tiling.basis):
            starts = tiling.origin + corners @ tiling.basis
            reach = norm(period) / 2 + tiling.spacing
            depth = locator.depths(starts + period / 2, reach)
            near = np.abs(depth) <= reach
            grazing = self._grazing(starts[near], side, locator, snap)
            self._deep.append(corners[depth > reach])
            self._near.append(corners[near][~grazing])
            dropped.append(corners[near][grazing])
        self._dropped = [set(map(tuple, some.tolist())) for some in dropped]
        pairs = [self._index(some[:, None] + _BANKS[side]) for side, some in enumerate(dropped)]
        self._numbers = elements.components(self._shape.prod(), np.concatenate(pairs))

    def _grazing(self, starts: np.ndarray, side: int, locator: Locator, snap: float) -> np.ndarray:
        """Whether each side runs along the border, or meets it where an outline does."""
        period, spacing = self._tiling.basis[side], self._tiling.spacing
        steps = int(2 * norm(period) / spacing + 1e-6) + 1
        shares = np.append(np.linspace(0, 1, steps + 1), self._tiling.joints[side])
        points = starts[:, None] + shares[:, None] * period
        depths = locator.feet(points.reshape(-1, 2)).distance.reshape(points.shape[:2])
        depth, at_joints = np.split(depths, [steps + 1], axis=1)
        low, high = np.sort([depth[:, :-1], depth[:, 1:]], axis=0)
        flat = high - low < _STEEP * norm(period) / steps
        along = flat & (high > -snap) & (low < 0.499 * spacing)
        return along.any(axis=1) | (np.abs(at_joints) < 2 * snap).any(axis=1)

    def _index(self, tiles: np.ndarray) -> np.ndarray:
        return (tiles - self._first) @ [self._shape[1], 1]

    def tile_at(self, points: np.ndarray) -> np.ndarray:
        """Return the number of the tile at each point."""
        return self._numbers[self._index(self._tiling.tiles(points))]

    def stretches(self, near: bool) -> Iterator[tuple[Curve, np.ndarray, np.ndarray]]:
        """Yield the parts of the seams near the border, or of those well within it.

        Each is a curve, the translations that repeat it, and for each of those the numbers of the
        tiles on its left and right.
        """
        tiling = self._tiling
        for side, corners in enumerate(self._near if near else self._deep):
            banks = self._numbers[self._index(corners[:, None] + _BANKS[side])]
            for start, end in pairwise([0, *tiling.joints[side], 1]):
                count = int(4 * (end - start) * norm(tiling.basis[side]) / tiling.spacing) + 2
                points = tiling.origin + np.outer(
                    np.linspace(start, end, count), tiling.basis[side]
                )
                yield _Seam(points), corners @ tiling.basis, banks

    def parts(self, curve: Curve, whole: bool, deep: bool = False) -> list[Curve]:
        """Split an outline wherever it crosses a seam.

        Args:
            curve: The outline.
            whole: Whether the border has left its ends alone, so that a closed one needs no node.
            deep: Whether it stands for copies well within the piece, where no seam is left out.
        """
        stops = []
        for side, dropped in enumerate(self._dropped):
            lengths = self._tiling.crossings(curve, side)
            x = self._tiling.coordinates(curve.at(lengths))
            corners = np.floor(x + 0.5 * (np.arange(2) != side)).astype(int).tolist()
            stops += [
                s for s, c in zip(lengths, corners, strict=True) if deep or tuple(c) not in dropped
            ]
        stops.sort()
        length, (first, second), (last, end) = (
            curve.lengths[-1],
            curve.points[:2],
            curve.points[-2:],
        )
        closed = norm(end - first) < 1e-9 * length and abs(turn(end - last, second - first)) < _KINK
        if stops and whole and closed:
            curve = replace(curve, points=np.vstack([curve.points[:-1], curve.points]))
            stops.append(stops[0] + length)
        else:
            stops = [0.0, *(s for s in stops if abs(s / length - 0.5) < 0.5 - 1e-7), length]
        return [curve.part(*span) for span in pairwise(stops)]
