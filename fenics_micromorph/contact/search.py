"""Find the points that have passed through a wall, and their feet on it.

Between its points a wall is a Catmull–Rom spline. Its normal has no jumps, so neither has the force
on a point that slides along it, and Newton's method converges where it would cycle on facets.
"""

import functools
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from fenics_micromorph.contact.walls import Walls
from fenics_micromorph.element.compiled import library

# A point is first compared with every third one of its chain.
_STRIDE = 3
# The deepest overlap that is looked for, in hole spacings.
_REACH = 0.3
# A point at which a wall turns left by this angle at rest is a corner, and faces as either side.
_CORNER = 0.8
# In hole spacings: see `Search.is_tangled`.
_TANGLED = 0.005
# How much more than at rest a facet may curl freely: see `penalty.curl`.
_CURL = 0.3
# A point behind a wall, in some state of a batch. Its `points` are itself, and the four around the
# segment on which its foot has this `place`. Its `inputs`, in hole spacings, are the arm from the
# foot, the spline's slope there, and the curvature of the wall's parallel through the point.
# The last is zero, unless the pair stands for a facet that curls at its foot: then it is the limit.
PAIR = np.dtype([("state", "i8"), ("points", "i8", 5), ("place", "f8"), ("inputs", "f8", 6)])
# What C knows of a `Search`. A sense is −1 for a hole, 1 for an outside, 0 for an open chain.
_INTERFACE = """
typedef struct { int64_t state, points[5]; double place, inputs[6]; } Pair;
typedef struct {
  int64_t facets, width, chains;
  double size, reach;
  const int64_t *starts, *senses, *owners, *next, *following;
  const double *weights, *rest, *segments, *spacing, *headings, *limits;
  const int8_t *is_hole, *is_corner;
} Walls;
int64_t find(const Walls *, int64_t, const double *, double *, double *, Pair *);
int64_t sum(const Walls *, int64_t, const Pair *, const double *, const double *, int64_t *,
            int64_t *, double *, double *);
"""


@functools.cache
def _compiled() -> tuple[cffi.FFI, Any]:
    ffi = cffi.FFI()
    ffi.cdef(_INTERFACE)
    code = "".join(Path(__file__).with_name(name).read_text() for name in ("near.c", "feet.c"))
    return ffi, library(f"#include <stdint.h>\n#define STRIDE {_STRIDE}{_INTERFACE}{code}", ffi)


def _pointer(array: np.ndarray) -> Any:
    kind = {"b": "int8_t", "i": "int64_t", "V": "Pair"}.get(array.dtype.kind, "double")
    return _compiled()[0].from_buffer(f"{kind}[]", np.ascontiguousarray(array))


class Search:
    """Searches batches of states of the same walls.

    Attributes:
        spacing: The length of wall that each point stands for.
    """

    def __init__(self, walls: Walls, size: float) -> None:
        chains = walls.points
        before, after = chains.neighbours(np.array([-1, 1])).T
        rest = np.vecdot(walls.weights, (walls.arcs @ [1, 1j])[walls.owners])
        segments = rest[after] - rest
        # The last point of an open chain has no segment of its own.
        segments = np.where(segments == 0, np.roll(segments, 1), segments)
        self.spacing = (np.abs(segments) + np.abs(segments[before])) / 2
        # The tip of a slit turns by π exactly, and to the right.
        kinks = np.angle(segments / segments[before] * np.exp(1e-3j)) - 1e-3
        curls = np.abs((segments - segments[before]) / (segments + segments[before] + 1e-300))
        limits = np.where(walls.owners[before] == walls.owners, curls + _CURL, np.inf)
        self._by_corner = (kinks > _CORNER)[chains.neighbours(np.arange(-2, 3))].any(axis=1)
        holes = (np.add.reduceat(kinks, chains.starts[:-1]) < 0) | ~chains.closed
        senses, following = (1 - 2 * holes) * chains.closed, walls.facets.neighbours(np.array([1]))
        tables = (
            chains.starts,
            senses,
            walls.owners,
            after,
            following,
            walls.weights,
            rest,
            segments,
        )
        flags = holes.repeat(np.diff(chains.starts)), kinks > _CORNER
        arrays = map(_pointer, (*tables, self.spacing, np.cumsum(kinks), limits, *flags))
        # C keeps no array alive.
        self._fields = [*walls.nodes.shape, len(senses), size, _REACH * size, *arrays]
        self._walls = _compiled()[0].new("Walls *", self._fields)

    def __call__(self, arcs: np.ndarray) -> np.ndarray:
        """Each `PAIR`, for positions by state, facet, node and direction."""
        count = len(self.spacing)
        arrays = arcs, np.empty(2 * count), np.empty(count), np.empty(2 * len(arcs) * count, PAIR)
        return arrays[3][: _compiled()[1].find(self._walls, len(arcs), *map(_pointer, arrays))]

    def is_tangled(self, pairs: np.ndarray) -> bool:
        """Whether a sharp tip lies so deep in a wall that it may come out on the wrong side."""
        x, y, dx, dy, _, limit = pairs["inputs"][self._by_corner[pairs["points"][:, 0]]].T
        return bool(((dx * y - dy * x > _TANGLED * np.hypot(dx, dy)) & (limit == 0)).any())

    def summed(
        self, pairs: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Sum derivatives by the pairs' arms and slopes, over the runs that join the same facets.

        Returns:
            For each run: its state and three facets, its first pair, and the derivatives by the
            coordinates of those facets' nodes.
        """
        count, n = len(pairs), 6 * self._walls.width
        keys, firsts = np.empty((count, 4), int), np.empty(count, int)
        sums = keys, firsts, np.empty((count, n)), np.empty((count, n, n))
        arrays = map(_pointer, (pairs, gradient, hessian, *sums))
        runs = _compiled()[1].sum(self._walls, count, *arrays)
        return tuple(array[:runs] for array in sums)
