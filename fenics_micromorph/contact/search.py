"""Find the points that have passed through a wall, and their feet on it.

Between its points a wall is a Catmull–Rom spline. Its normal has no jumps, so neither has the force
on a point that slides along it, and Newton's method converges where it would cycle on facets.
"""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from fenics_micromorph.contact.walls import Walls
from fenics_micromorph.element.compiled import library

# From powers of the place t in [0, 1] to the weights of the four points around a segment.
_SPLINE = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
# A point is first compared with every third one of its chain.
_STRIDE = 3
# The deepest overlap that is looked for, in hole spacings.
_REACH = 0.3
# How many points of its own chain, on either side, a point cannot touch in a fold.
_FOLD = 3
# The curvature, in hole spacings, with which the wall falls away there.
_ROUNDED = 100.0
# A point at which a wall turns left by this angle at rest is a corner, and faces as either side.
_CORNER = 0.8
# In segments. From this depth on, a wall's polygon tells as well as its spline what lies behind it.
_DEEP = 0.15
_PROJECTIONS = 20
# What near.c knows of a `Search`. A sense is −1 for a hole, 1 for an outside, 0 for an open chain.
_INTERFACE = """
typedef struct {
  int64_t facets, width, chains;
  double reach;
  const int64_t *starts, *senses, *owners, *next;
  const double *weights, *segments, *spacing, *headings;
  const int8_t *is_hole, *is_corner;
} Walls;
int64_t near(const Walls *, int64_t, const double *, double *, double *, int64_t *);
void facing(const Walls *, int64_t, const double *, const int64_t *, const int64_t *, int8_t *);
"""


@dataclass(frozen=True)
class Pairs:
    """Points behind a wall.

    Attributes:
        states: The index of each pair's state in the batch.
        points: The point itself, then the four around the segment that it has passed.
        weights: From those five positions to the arm from the foot to the point, and to the
            spline's derivative at the foot.
        rows: That arm and that derivative.
        bends: The curvature of the wall's parallel through the point, in hole spacings.
    """

    states: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    bends: np.ndarray


@functools.cache
def _compiled() -> tuple[cffi.FFI, Any]:
    ffi = cffi.FFI()
    ffi.cdef(_INTERFACE)
    head = f"#include <stdint.h>\n#define STRIDE {_STRIDE}{_INTERFACE}"
    return ffi, library(head + Path(__file__).with_name("near.c").read_text(), ffi)


def _pointer(array: np.ndarray) -> Any:
    kind = {"b": "int8_t", "i": "int64_t"}.get(array.dtype.kind, "double")
    return _compiled()[0].from_buffer(f"{kind}[]", np.ascontiguousarray(array))


class Search:
    """Searches batches of states of the same walls. Positions are complex numbers here."""

    def __init__(self, walls: Walls, size: float) -> None:
        chains = walls.points
        self._stencils = chains.neighbours(np.arange(-1, 3))
        self._rest = rest = np.vecdot(walls.weights, (walls.arcs @ [1, 1j])[walls.owners])
        lengths = np.diff(chains.starts)
        self._first, self._length, self._closed = (
            a.repeat(lengths) for a in (chains.starts[:-1], lengths, chains.closed)
        )
        self._segments = rest[self._stencils[:, 2]] - rest
        # The last point of an open chain has no segment of its own.
        self._segments = np.where(self._segments == 0, np.roll(self._segments, 1), self._segments)
        self.spacing = (np.abs(self._segments) + np.abs(self._segments[self._stencils[:, 0]])) / 2
        # The tip of a slit turns by π exactly, and to the right.
        kinks = (
            np.angle(self._segments / self._segments[self._stencils[:, 0]] * np.exp(1e-3j)) - 1e-3
        )
        self._headings, self._is_corner = np.cumsum(kinks), kinks > _CORNER
        self._around = chains.neighbours(np.arange(-_STRIDE, _STRIDE + 1))
        self._by_corner = self._is_corner[self._around].any(axis=1)
        self._is_hole = (np.bincount(self._first, kinks)[self._first] < 0) | ~self._closed
        self._size, self._reach = size, _REACH * size
        senses = np.where(self._is_hole[chains.starts[:-1]], -1, 1) * chains.closed
        tables = chains.starts, senses, walls.owners, self._stencils[:, 2], walls.weights
        by_point = self._segments, self.spacing, self._headings, self._is_hole, self._is_corner
        # C keeps no array alive.
        self._fields = [
            *walls.nodes.shape,
            len(senses),
            self._reach,
            *map(_pointer, tables + by_point),
        ]
        self._walls = _compiled()[0].new("Walls *", self._fields)

    def __call__(self, arcs: np.ndarray) -> Pairs | None:
        """Search positions by state, facet, node and direction. None if no walls are near."""
        x = np.empty((len(arcs), len(self._rest)), complex)
        turned, found = np.empty(x.shape), np.empty((x.size, 3), dtype=int)
        count = _compiled()[1].near(self._walls, len(x), *map(_pointer, (arcs, x, turned, found)))
        return self._project(x, turned, *found[:count].T) if count else None

    def _facing(self, turned: np.ndarray, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether walls face each other, given how much further the second has turned."""
        out = np.empty(len(points), dtype=bool)
        _compiled()[1].facing(self._walls, len(out), *map(_pointer, (turned, points, others, out)))
        return out

    def _fold_bounds(
        self, points: np.ndarray, others: np.ndarray, place: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places between which each foot stays, so that it keeps off the cusp of a fold.

        There a foot would come and go. At its bound the wall is taken to curve away.
        Walls that face each other at rest, as in a slit, have no such bound.
        """
        length, ahead = self._length[others], others - points
        ahead = np.where(self._closed[others], (ahead + length // 2) % length - length // 2, ahead)
        folds = ~self._facing(np.zeros(len(points)), points, others)
        return (
            np.where(folds & (ahead > 0), place - ahead + _FOLD, -np.inf),
            np.where(folds & (ahead < 0), place - ahead - _FOLD, np.inf),
        )

    def _nearest(
        self, x: np.ndarray, states: np.ndarray, points: np.ndarray, others: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nearest segment around each of some others, and the place on it.

        Beside a sharp tip, the nearest point may lie on the far face.
        """
        around, rows = self._around[others], np.arange(len(points))
        starts, ends = (x[states[:, None], own] for own in (around, self._stencils[around, 2]))
        arms, chords = x[states, points][:, None] - starts, ends - starts
        t = ((arms * chords.conj()).real / (np.abs(chords) ** 2 + 1e-300)).clip(0, 1 - 1e-9)
        own = (around == points[:, None]) | (self._stencils[around, 2] == points[:, None])
        best = np.where(own, np.inf, np.abs(arms - t * chords)).argmin(axis=1)
        return around[rows, best], t[rows, best]

    def _through_solid(self, points: np.ndarray, stencils: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Whether points lay close behind their feet at rest, as across a film or a corner.

        Such walls are back to back, however the film has bent since.
        """
        start, along = self._rest[stencils[:, 1]], self._segments[stencils[:, 1]]
        arm = self._rest[points] - start - t * along
        behind = (arm * along.conj()).imag / np.abs(along)
        return (behind > np.abs(arm) / 2 + 1e-6 * self._size) & (np.abs(arm) < 2 * self._reach)

    def _is_covered(self, x: np.ndarray, states: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether solid lies just outside each point, by how its own chain winds around there.

        A point can be behind a wall and still in the open, as beyond a thin finger.
        """
        before, at, after = x[states, self._stencils[points, :3].T]
        tangent = np.sign(at - before) + np.sign(after - at)
        probes = at - 1e-3j * self.spacing[points] * np.sign(tangent)
        angles = np.zeros(len(points))
        for length in np.unique(self._length[points]):
            rows = np.flatnonzero(self._length[points] == length)
            chains = self._first[points[rows], None] + np.arange(length)
            starts, ends = (
                x[states[rows, None], own] - probes[rows, None]
                for own in (chains, self._stencils[chains, 2])
            )
            angles[rows] = np.angle(ends * starts.conj()).sum(axis=1)
        return angles > np.where(self._is_hole[points], -np.pi, np.pi) * self._closed[points]

    def _project(
        self,
        x: np.ndarray,
        turned: np.ndarray,
        states: np.ndarray,
        points: np.ndarray,
        others: np.ndarray,
    ) -> Pairs:
        """Slide each foot along its chain by Newton's method, and keep the points behind theirs."""
        first, length, closed = self._first[others], self._length[others], self._closed[others]
        target, along = x[states, points], np.zeros(len(points))
        if len(sharp := np.flatnonzero(self._by_corner[others])):
            others[sharp], along[sharp] = self._nearest(
                x, *(a[sharp] for a in (states, points, others))
            )
        place = others - first + along
        least, most = self._fold_bounds(points, others, place - along)
        place = place.clip(least, most)
        low, high = place - 2 * _STRIDE, place + 2 * _STRIDE
        for _ in range(_PROJECTIONS):
            within = np.where(closed, place % length, place.clip(0, length - 1))
            whole = np.minimum(within.astype(int), length - 1)
            stencils, t = self._stencils[first + whole], within - whole
            c0, c1, c2, c3 = _SPLINE @ x[states[:, None], stencils].T
            arm = target - (c0 + t * (c1 + t * (c2 + t * c3)))
            slope, bend = c1 + t * (2 * c2 + 3 * t * c3), 2 * c2 + 6 * t * c3
            square = np.abs(slope) ** 2 + 1e-300
            curvature = square - (arm * bend.conj()).real
            step = (arm * slope.conj()).real / np.maximum(curvature, 0.3 * square)
            held = ((place <= least) & (step < 0)) | ((place >= most) & (step > 0))
            step[held] = 0
            # Between unevenly spaced points Newton's method overshoots, so the foot is bracketed.
            low, high = np.where(step > 0, place, low), np.where(step < 0, place, high)
            # No move passes the bracket's middle, or the foot could bounce between its ends.
            longest = np.minimum((high - low) / 2, 1)
            place = (place + step.clip(-longest, longest)).clip(least, most)
            if (np.minimum(np.abs(step), high - low) < 1e-7).all():
                break
        normal = -1j * slope / np.sqrt(square)
        keep = ((arm * normal.conj()).real < 0) & (np.abs(step) < 1e-2)
        bends = np.where(held, _ROUNDED, -self._size * (bend * normal.conj()).real / curvature)
        offset = arm * normal.conj() / self._size
        keep &= np.where(
            held, -offset.real > _ROUNDED * offset.imag**2 / 2, curvature > 0.1 * square
        )
        feet = stencils[:, 1]
        sides = points, np.where(self._is_corner[points], self._stencils[points, 0], points)
        # Around a corner, the spline's own tangent says which way the wall faces at the foot.
        chords = x[states, stencils[:, 2]] - x[states, feet]
        at_feet = turned[states, feet] + np.angle(slope * chords.conj())
        facing = [self._facing(at_feet - turned[states, own], own, feet) for own in sides]
        # Beside a fold, walls cross at any angle.
        apart = np.abs(feet - points)
        hollow = (self._headings[feet] - self._headings[points]) * (feet - points) < -1e-6
        keep &= facing[0] | facing[1] | (hollow & (apart <= 3 * _FOLD) & ~held)
        keep &= (np.abs(arm) < self._reach) & ~self._through_solid(points, stencils, t)
        deep = np.flatnonzero(keep & (np.abs(arm) > _DEEP * np.abs(slope)))
        keep[deep] = self._is_covered(x, states[deep], points[deep])
        t, zero, one = t[keep], 0 * t[keep], np.ones(keep.sum())
        powers = [[-one, -t, -(t**2), -(t**3)], [zero, one, 2 * t, 3 * t**2]]
        weights = np.zeros((len(t), 2, 5))
        weights[:, 0, 0], weights[..., 1:] = 1, np.moveaxis(np.array(powers), -1, 0) @ _SPLINE
        rows = np.column_stack([arm, slope])[keep].view(float)
        members = np.column_stack([points, stencils])[keep]
        return Pairs(states[keep], members, weights, rows, bends[keep])
