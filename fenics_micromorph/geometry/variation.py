"""Holes that differ from the cell's: graded with position, and scattered at random."""

import contextlib
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError, not_negative, place, warn
from fenics_micromorph.common.regional import PROBES
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.curves import FINEST, VOID, Curve, Locator
from fenics_micromorph.geometry.elements import cross, norm
from fenics_micromorph.geometry.layout import Layout

_LEAST_SCALE = 0.01  # below which a hole is left out
# Past this share of its radius, a neighbour no longer shortens a hole's element edges.
_NEAR = 0.3

# The walls around one hole, anticlockwise.
type _Hole = list[Curve]


@dataclass(frozen=True)
class Variation:
    """See the arguments of `DNS`.

    Attributes:
        terms: For a graded design, from rows of X to the terms that the curves' motion takes, or
            in three dimensions the cell's. Inclusions then vary too.
    """

    hole_scale: Callable[[np.ndarray], Any] | None
    size_scatter: float
    place_scatter: float
    seed: int
    terms: Callable[[np.ndarray], np.ndarray] | None = None

    def report(self) -> dict[str, Any]:
        """What a summary says of it."""
        facts = vars(self) | {"hole_scale": self.hole_scale is not None}
        return {"graded": True} if facts.pop("terms") else facts

    def applied(
        self, layout: Layout, outline: list[Curve], extent: np.ndarray, period: float | None
    ) -> Layout:
        """Return a structure that lists each hole within an outline, or refuse holes that touch.

        Args:
            layout: The perfect structure.
            outline: The sides around a piece of the specimen, with the piece on their left.
            extent: The specimen's width and height.
            period: The distance along X1 after which the holes must repeat, if any.
        """
        spacing, piece = lattices.shortest(layout.primitive), Locator(outline)
        margin = norm(lattices.reduced(layout.lattice)).max() + self.place_scatter
        box = lattices.grid(*([-margin, side + margin] for side in extent))
        taken: list[float] = []
        moving = self.terms is not None and any(np.any(c.motion) for c in _inclusions(layout))
        holes = [
            hole
            for number, walls in enumerate(
                [*_holes(layout), *(_holes(layout, True) if moving else ())]
            )
            for hole in self._images(layout, number, walls, box, extent, period, piece, taken)
        ]
        self._check_seen(taken, extent)
        fixed = [
            curve.moved(shift)
            for curve in ([] if moving else _inclusions(layout))
            for shift in layout.shifts_over(curve, box)
        ]
        curves = (*_cleared(holes, fixed, piece, spacing), *fixed)
        # So long a period that no copy comes near.
        lattice = 8 * np.ptp(box) * np.eye(2)
        matrix = next((hole[0].right for hole in _holes(layout)), layout.matrix)
        return replace(layout, lattice=lattice, curves=curves, matrix=matrix)

    def _images(
        self,
        layout: Layout,
        number: int,
        walls: _Hole,
        box: np.ndarray,
        extent: np.ndarray,
        period: float | None,
        piece: Locator,
        taken: list[float],
    ) -> Iterator[_Hole]:
        """Yield the varied copies of one of the cell's holes that may reach a piece.

        The values of `hole_scale` are added to `taken`.
        """
        ring = _ring(walls)
        centre, shifts = _centroid(ring.points), layout.shifts_over(ring, box)
        radius, copies = norm(ring.points - centre).max(), np.zeros((1, 2))
        if period:
            x = centre[0] + shifts[:, 0] - _seam(layout, box)
            shifts = shifts[(x >= 0) & (x < period)]
            reach = int(np.ptp(box[:, 0]) / period)
            copies = np.outer(np.arange(-reach, reach + 1), [period, 0])
        places = centre + shifts
        scales = self._scales(places.clip(0, extent))
        taken.extend(scales)
        terms = self.terms(places.clip(0, extent)) if self.terms else np.zeros((len(places), 0))
        depths = np.array([piece.feet(places + copy).distance for copy in copies]).T
        cells = np.rint(shifts @ np.linalg.inv(layout.lattice)).astype(int) % 2**32
        rows = zip(places, scales, depths, cells.tolist(), terms, strict=True)
        for spot, scale, depth, cell, own in rows:
            shape = [w.points - centre for w in walls]
            if len(own):
                shape = [
                    x + np.tensordot(own, np.asarray(w.motion), 1)
                    for x, w in zip(shape, walls, strict=True)
                ]
                radius = max(norm(x).max() for x in shape)
            if not (np.isfinite(scale) and scale >= 0):
                if depth.max() < -radius:
                    continue
                raise InputError(
                    f"hole_scale is {scale:g} at {place(spot.clip(0, extent))}: "
                    "it must be finite, and not negative"
                )
            # Each hole has numbers of its own, whatever else is meshed.
            size, length, turn = np.random.default_rng([self.seed, number, *cell]).random(3)
            factor = scale * (1 + self.size_scatter * (2 * size - 1))
            move = self.place_scatter * length**0.5 * np.exp(2j * np.pi * turn)
            reaches = depth > -factor * radius - self.place_scatter
            for copy in copies[reaches & (scale >= _LEAST_SCALE)]:
                target = spot + copy + (move.real, move.imag)
                pairs = zip(walls, shape, strict=True)
                yield [replace(w, points=target + factor * x, motion=None) for w, x in pairs]

    def _check_seen(self, taken: list[float], extent: np.ndarray) -> None:
        """Warn of a `hole_scale` that varies only between the holes."""
        if self.hole_scale is None or len(set(taken)) != 1:
            return
        probes = lattices.grid(*[(np.arange(PROBES[2]) + 0.5) / PROBES[2]] * 2) * extent
        # It need only have values at the holes.
        with contextlib.suppress(InputError):
            other = np.abs(self._scales(probes) - taken[0]) > 1e-9
            if other.any():
                warn(
                    f"hole_scale is {taken[0]:g} at every hole's centroid, where alone it is "
                    f"taken, so its other value at {place(probes[other][0])} changes nothing"
                )

    def _scales(self, centres: np.ndarray) -> np.ndarray:
        if self.hole_scale is None or not len(centres):
            return np.ones(len(centres))
        try:
            return np.broadcast_to(np.asarray(self.hole_scale(centres.T), float), len(centres))
        except Exception as error:
            raise InputError(f"hole_scale must map X to one number a point: {error}") from error


def checked_variation(hole_scale: Any, size: Any, move: Any, seed: Any) -> Variation | None:
    """Return the variation that the arguments of `DNS` give, or None if the holes are perfect."""
    if hole_scale is not None and not callable(hole_scale):
        raise InputError(f"hole_scale = {hole_scale!r} must be a function from X to factors")
    size, move = not_negative("size_scatter", size), not_negative("place_scatter", move)
    if size >= 1:
        raise InputError(f"size_scatter = {size!r} must be below 1: write 2 % as 0.02")
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed = {seed!r} must be a whole number, zero or more")
    return Variation(hole_scale, size, move, int(seed)) if hole_scale or size or move else None


def rings_of(layout: Layout) -> list[Curve]:
    """Return each hole and inclusion as one anticlockwise curve, or refuse other structures."""
    rings = []
    for walls in (*_holes(layout), *_holes(layout, True)):
        ring = replace(_ring(walls), left=walls[0].left, right=walls[0].right)
        if norm(ring.points[0] - ring.points[-1]) > 1e-3 * ring.radius:
            raise InputError(
                f"the outline through {place(ring.points[0])} runs on from cell to cell, and only "
                "closed holes and inclusions can be written"
            )
        x = ring.points - ring.centre
        rings.append(ring if cross(x[:-1], x[1:]).sum() > 0 else ring.reversed())
    return rings


def _inclusions(layout: Layout) -> list[Curve]:
    return [curve for curve in layout.curves if VOID not in (curve.left, curve.right)]


def _holes(layout: Layout, inclusions: bool = False) -> Iterator[_Hole]:
    """Chain a cell's walls into whole holes, also across its edges; or those of its inclusions."""
    walls = [
        c if c.left == VOID else c.reversed() for c in layout.curves if VOID in (c.left, c.right)
    ]
    walls = _inclusions(layout) if inclusions else walls
    inverse = np.linalg.inv(layout.lattice)
    while walls:
        hole = [walls.pop(0)]
        while True:
            gaps = hole[-1].points[-1] - [wall.points[0] for wall in (hole[0], *walls)]
            periods = np.rint(gaps @ inverse) @ layout.lattice
            following = int(norm(gaps - periods).argmin())
            if not following:
                break
            hole.append(walls.pop(following - 1).moved(periods[following]))
        if len({wall.right for wall in hole}) > 1:
            raise InputError(
                f"the hole through {place(hole[0].points[0])} borders on two materials, so it "
                "cannot be scaled or moved: the line between them would lose its end"
            )
        yield hole


def _ring(hole: _Hole) -> Curve:
    return Curve(np.concatenate([wall.points for wall in hole]))


def _centroid(points: np.ndarray) -> np.ndarray:
    start, end = points - points[0], np.roll(points, -1, axis=0) - points[0]
    areas = cross(start, end)
    return points[0] + areas @ (start + end) / (3 * areas.sum())


def _seam(layout: Layout, box: np.ndarray) -> float:
    """Return an X1 just left of the specimen, so clear of all centres that none counts twice."""
    rings = [_ring(hole) for hole in [*_holes(layout)] or _holes(layout, True)]
    x = np.concatenate([_centroid(r.points)[0] + layout.shifts_over(r, box)[:, 0] for r in rings])
    trials = -lattices.shortest(layout.primitive) * np.linspace(0.01, 0.05, 5)
    return float(trials[np.abs(trials[:, None] - x).min(axis=1).argmax()])


def _cleared(holes: list[_Hole], fixed: list[Curve], piece: Locator, spacing: float) -> list[Curve]:
    """Return the walls with their new clearances, or refuse holes that touch within the piece."""
    if not holes:
        return []
    rings = [*map(_ring, holes), *fixed]
    tree = scipy.spatial.KDTree([ring.centre for ring in rings])
    largest, walls = max(ring.radius for ring in rings), []
    for own, (hole, ring) in enumerate(zip(holes, rings, strict=False)):
        reach = (1 + _NEAR) * ring.radius
        others = [rings[i] for i in tree.query_ball_point(ring.centre, reach + largest) if i != own]
        points = np.concatenate([np.empty((0, 2)), *(other.points for other in others)])
        points = points[norm(points - ring.centre) < reach]
        gaps = -Locator(hole).feet(points).distance
        touching = gaps < FINEST * spacing
        inside = piece.feet(points[touching]).distance > 0
        if inside.any():
            raise InputError(
                f"the hole at {place(ring.centre)} would touch or overlap its neighbour, near "
                f"{place(points[touching][inside][gaps[touching][inside].argmin()])}: "
                "lower hole_scale there, or the scatter"
            )
        clearance = np.inf if touching.any() else gaps.min(initial=np.inf)
        walls += [replace(wall, clearance=float(clearance)) for wall in hole]
    return walls
