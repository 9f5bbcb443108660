"""Equal tiles over a periodic structure, cut where there is least solid."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.curves import VOID, Curve
from fenics_micromorph.geometry.elements import cross, norm
from fenics_micromorph.geometry.layout import Layout

# The periods that a seam may follow, each with one that completes it to an anticlockwise basis.
_DIRECTIONS = np.array([[[1, 0], [0, 1]], [[0, 1], [-1, 0]], [[1, 1], [0, 1]], [[-1, 1], [-1, 0]]])
_TRIED = 30


@dataclass(frozen=True, eq=False)
class Tiling:
    """The parallelograms between two families of straight seams.

    Attributes:
        origin: A corner.
        basis: The sides, as rows in anticlockwise order. They are periods of the structure.
        joints: For each side, the shares of its length at which outlines cross it.
        spacing: The element size, but small against a tile.
    """

    origin: np.ndarray
    basis: np.ndarray
    joints: tuple[np.ndarray, ...]
    spacing: float

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return positions in units of the sides. Seams lie where one is a whole number."""
        return (points - self.origin) @ np.linalg.inv(self.basis)

    def tiles(self, points: np.ndarray) -> np.ndarray:
        """Return the two indices of each point's tile. Round-off does not decide on a seam."""
        return np.floor(self.coordinates(points) + 1e-7).astype(int)

    def crossings(self, curve: Curve, side: int) -> np.ndarray:
        """Return the arc lengths at which a curve crosses the seams along a side."""
        across = self.coordinates(curve.points)[:, 1 - side]
        segments, shares = _whole_values(across[:-1], across[1:])
        return curve.lengths[segments] + shares * np.diff(curve.lengths)[segments]

    def moved(self, shift: np.ndarray) -> "Tiling":
        """Return a translated copy."""
        return replace(self, origin=self.origin + shift)


class _Line(NamedTuple):
    cost: float
    point: np.ndarray
    period: np.ndarray


def tiling_of(layout: Layout, size: float) -> Tiling | None:
    """Return the tiling with the fewest nodes on its seams, or None if no line is clear enough."""
    lattice = lattices.reduced(layout.lattice)
    lattice = lattice * [[1], [np.sign(cross(*lattice))]]
    spacing = min(size, lattices.shortest(lattice) / 4)
    families = [_lines(layout, steps @ lattice, spacing) for steps in _DIRECTIONS]
    pairs = [
        pair for two in itertools.combinations(families, 2) for pair in itertools.product(*two)
    ]
    pairs.sort(key=lambda pair: round((pair[0].cost + pair[1].cost) / spacing, 4))
    for first, second in pairs[:_TRIED]:
        turn = cross(first.period, second.period)
        origin = (
            first.point + cross(second.point - first.point, second.period) / turn * first.period
        )
        basis = np.array([first.period, np.sign(turn) * second.period])
        bare = Tiling(origin, basis, (), spacing)
        joints = tuple(_joints(layout, bare, side) for side in (0, 1))
        gaps = [
            np.minimum(j, 1 - j) * length for j, length in zip(joints, norm(basis), strict=True)
        ]
        if np.concatenate(gaps).min(initial=np.inf) > spacing / 3:
            return replace(bare, joints=joints)
    return None


def _whole_values(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The short segments on which a value passes a whole number, and how far along each."""
    segments = np.flatnonzero(np.floor(before) != np.floor(after))
    before, after = before[segments], after[segments]
    return segments, (np.floor(np.maximum(before, after)) - before) / (after - before)


def _lines(layout: Layout, basis: np.ndarray, spacing: float) -> list[_Line]:
    """Some lines along the first period that are clear of corners, and graze no outline."""
    length, inverse = norm(basis[0]), np.linalg.inv(basis)
    height = lattices.area(basis) / length
    steps, avoided = [np.empty((0, 5))], []
    for curve in layout.curves:
        x = curve.points @ inverse
        void = (curve.left == VOID) - (curve.right == VOID)
        steps.append(np.column_stack([x[:-1], x[1:], np.full(len(x) - 1, void)]))
        rises = np.diff(x[:, 1])
        turns = rises * np.roll(rises, 1) <= 0
        closed = (curve.points[0] == curve.points[-1]).all()
        avoided += [*x[:-1, 1][turns], *([] if closed else x[[0, -1], 1])]
    start, low, end, high, voids = np.concatenate(steps).T
    marks, lines = np.sort(np.mod(avoided or [0.0], 1)), []
    for mark, gap in zip(marks, np.diff(marks, append=marks[0] + 1), strict=True):
        for share in (0.5, 0.375, 0.625, 0.25, 0.75):
            clearance, level = min(share, 1 - share) * gap * height, mark + share * gap
            if clearance < spacing / 5:
                continue
            on, at = _whole_values(low - level, high - level)
            # Each hole adds where the line leaves it, less where it enters.
            signs = voids[on] * np.sign(high - low)[on]
            solid = 1 - signs @ (start[on] + at * (end - start)[on]) % 1
            lines.append(_Line(solid * length + spacing**2 / clearance, level * basis[1], basis[0]))
    return lines


def _joints(layout: Layout, tiling: Tiling, side: int) -> np.ndarray:
    ends, found = tiling.origin + np.outer([0, 1], tiling.basis[side]), [np.empty((0, 2))]
    for curve in layout.curves:
        for image in map(curve.moved, layout.shifts_over(curve, ends)):
            found.append(tiling.coordinates(image.at(tiling.crossings(image, side))))
    along, across = np.concatenate(found).T[[side, 1 - side]]
    return np.sort(along[(np.abs(across) < 0.5) & (np.abs(along - 0.5) < 0.5 + 1e-6)])
