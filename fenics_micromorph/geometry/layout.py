"""The infinite periodic structure, independent of any mesh."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.curves import VOID, Curve, Feet, Locator, Size
from fenics_micromorph.geometry.ligaments import WIDEST, graded_sizes

_CHUNK = 100_000  # points looked up at a time, to bound the memory
_OFFSET = 0.012345678  # keeps the seam of a wrapped position off simple fractions of a period


@dataclass(frozen=True, eq=False)
class Layout:
    """Outlines of holes and inclusions, repeated over the plane.

    Attributes:
        primitive: The smallest lattice that the structure repeats on.
        lattice: The lattice on which `curves` are repeated: `primitive` or a multiple of it.
        curves: The outlines of one cell of `lattice`. With none, all is the group `matrix`.
        group_names: The names of the materials.
        slit: Whether the structure also has slits, which no outline shows and no new mesh has.
        graded: Whether a new mesh is finer where the ligaments are narrow.
        fineness: How many times smaller all its elements then are, with the typical size.
        traced: Whether it was read off a mesh, and not stated by shapes.
    """

    primitive: np.ndarray
    lattice: np.ndarray
    curves: tuple[Curve, ...]
    group_names: tuple[str, ...] = ("solid",)
    slit: bool = False
    matrix: int = 0
    graded: bool = False
    fineness: float = 1.0
    traced: bool = False

    @property
    def is_uniform(self) -> bool:
        """Whether all is one material, with no holes."""
        return not self.curves

    def group_at(self, points: np.ndarray) -> np.ndarray:
        """Return the index into `group_names` at points (..., d), or -1 in a hole."""
        flat = np.asarray(points, dtype=float).reshape(-1, 2)
        groups = np.full(len(flat), self.matrix)
        for start in range(0, len(flat) if self.curves else 0, _CHUNK):
            groups[start : start + _CHUNK] = self.nearest(flat[start : start + _CHUNK])[0]
        return groups.reshape(np.shape(points)[:-1])

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the group at points (n, 2), and their distance to the nearest outline."""
        feet, sides = self._feet(points), np.array([(c.left, c.right) for c in self.curves])
        return sides[feet.curve, (feet.distance <= 0).astype(int)], np.abs(feet.distance)

    def places(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the curve that is nearest to each point, and the arc length along it there."""
        feet = self._feet(points)
        return feet.curve, feet.length

    def _feet(self, points: np.ndarray) -> Feet:
        basis, locator, owners = self._search
        feet = locator.feet(points - np.rint(points @ np.linalg.inv(basis)) @ basis)
        return replace(feet, curve=owners[feet.curve])

    def sizes(self, typical: float) -> Size:
        """Return the element size along outlines and cuts, given the typical one."""
        return partial(self._sizes, typical) if self.graded and self.curves else typical

    def largest(self, typical: float) -> float:
        """Return the largest element size."""
        return WIDEST * typical if self.graded and self.curves else typical

    def _sizes(self, typical: float, points: np.ndarray) -> np.ndarray:
        basis, locator, _ = self._search
        # Periodic images must get the very same size, whatever their round-off.
        shares = np.round(points @ np.linalg.inv(basis) + _OFFSET, 9)
        within = np.round(shares - np.rint(shares) - _OFFSET, 9) @ basis
        return (
            graded_sizes(locator, within, self.narrowest, typical * self.fineness) / self.fineness
        )

    @cached_property
    def narrowest(self) -> float:
        """The least known distance between outlines."""
        return min((curve.clearance for curve in self.curves), default=np.inf)

    def moved(self, shift: np.ndarray) -> "Layout":
        """Return the translated structure."""
        return replace(self, curves=tuple(curve.moved(shift) for curve in self.curves))

    def among(self, names: tuple[str, ...], first: int) -> "Layout":
        """Return the structure with its groups numbered from `first`, in a longer list of names."""

        def number(group: int) -> int:
            return group if group == VOID else group + first

        curves = tuple(replace(c, left=number(c.left), right=number(c.right)) for c in self.curves)
        return replace(self, curves=curves, group_names=names, matrix=number(self.matrix))

    def shifts_over(self, curve: Curve, region: np.ndarray) -> np.ndarray:
        """Return the periods that may bring a curve into the convex hull of `region`."""
        basis = lattices.reduced(self.lattice)
        own, target = (points @ np.linalg.inv(basis) for points in (curve.points, region))
        low = np.ceil(target.min(axis=0) - own.max(axis=0) - 1e-3)
        high = np.floor(target.max(axis=0) - own.min(axis=0) + 1e-3)
        return lattices.grid(*map(np.arange, low, high + 1)) @ basis

    @cached_property
    def _search(self) -> tuple[np.ndarray, Locator, np.ndarray]:
        basis = lattices.reduced(self.lattice)
        region = 1.25 * lattices.around(1) @ basis
        shifts = [self.shifts_over(curve, region) for curve in self.curves]
        images = [
            c.moved(shift) for c, own in zip(self.curves, shifts, strict=True) for shift in own
        ]
        return basis, Locator(images), np.repeat(np.arange(len(shifts)), list(map(len, shifts)))
