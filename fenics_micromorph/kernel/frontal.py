"""Cholesky's method for a sum of small dense matrices, as a specimen's skeleton is."""

import functools
from collections.abc import Sequence
from typing import Any

import cffi
import numpy as np
import scipy.sparse

from fenics_micromorph.element.compiled import LANES, library
from fenics_micromorph.kernel.build import source
from fenics_micromorph.kernel.dissection import dissect


@functools.cache
def _compiled() -> tuple[cffi.FFI, Any]:
    header, *code = map(source, ["frontal.h", "strips.h", "frontal.c"])
    ffi = cffi.FFI()
    ffi.cdef(header)
    return ffi, library("\n".join([LANES, header, *code]), ffi)


def aligned(size: int) -> np.ndarray:
    """Zeros that start where a vector may."""
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size]


class Frontal:
    """The factors of one matrix whose values change.

    Args:
        leaves: For each set of small matrices, the unknowns of each, or -1 for a row to leave out.
        sites: For each set, the site of each matrix. Those of one site are never parted.
        centres: The places of the sites.
        kept: For each unknown, whether it is not to be eliminated.
        empty: How many sets at the end have no values, and only leave room: see `take_extras`.

    Attributes:
        values: For each set, the lower triangles, by batch, entry and lane. The caller fills them.
        order: The unknowns that some matrix has. The solves take them in this order.
        pivots: How many of those are eliminated. The kept ones follow, in ascending order.
    """

    def __init__(
        self,
        leaves: Sequence[np.ndarray],
        sites: Sequence[np.ndarray],
        centres: np.ndarray,
        kept: np.ndarray,
        empty: int = 0,
    ) -> None:
        self._ffi, self._call = _compiled()
        self._lanes = lanes = self._call.lanes()
        sizes = np.concatenate([np.full(len(own), own.shape[1]) for own in leaves])
        unknowns = np.concatenate([own.ravel() for own in leaves])
        used, owners = unknowns >= 0, np.arange(len(sizes)).repeat(sizes)
        links = unknowns[used], np.concatenate(sites)[owners[used]]
        touched = scipy.sparse.csr_matrix((used[used], links), (len(kept), len(centres)))
        present = np.diff(touched.indptr) > 0
        free = np.flatnonzero(present & ~kept)
        order, ranges = dissect(touched[free], centres)
        self.order = np.append(free[order], np.flatnonzero(present & kept))
        self.pivots = len(free)
        rank = np.full(len(kept) + 1, len(self.order))
        rank[self.order] = np.arange(len(self.order))

        # A matrix joins the front of its first unknown. A last front has the kept ones.
        firsts = np.flatnonzero(np.diff(ranges, axis=0, prepend=-1).any(axis=1))
        bounds, starts = np.append(firsts, [self.pivots] * 2), sizes.cumsum() - sizes
        least = np.full(len(sizes), len(self.order))
        np.minimum.at(least, owners, rank[unknowns])
        homes = bounds[:-1].searchsorted(least, "right") - 1
        keys = homes[owners] * len(rank) + rank[unknowns]
        ordered = np.sort(keys[used])
        fronts, all_keys, targets = self._fronts(
            bounds,
            np.append(ranges[firsts, 0], 0),
            ordered[np.diff(ordered, prepend=-1) > 0],
            len(rank),
        )
        leaf_targets = np.where(used, all_keys.searchsorted(keys) - fronts[homes[owners], 2], -1)
        leaves = leaves[: len(leaves) - empty]
        sizes, starts, homes = (each[: sum(map(len, leaves))] for each in (sizes, starts, homes))
        fronts[:, 7] = np.bincount(homes, minlength=len(fronts)).cumsum()

        shapes = [(-(-n // lanes), m * (m + 1) // 2, lanes) for n, m in map(np.shape, leaves)]
        ends = np.cumsum([0, *map(np.prod, shapes)])
        values, places = aligned(ends[-1]), []
        self.values = [
            values[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False)
        ]
        for own, shape, end in zip(leaves, shapes, ends, strict=False):
            batch, lane = np.divmod(np.arange(len(own)), lanes)
            places.append(end + batch * shape[1] * lanes + lane)
        table = np.column_stack([sizes, starts, np.concatenate(places)])[
            homes.argsort(kind="stable")
        ]
        tallest = int(fronts[:, 1].max())
        self._stack = aligned(lanes * self._peak)
        self._tree, self._arrays = self._ffi.new("Tree *", {"count": len(fronts)}), dict[str, Any]()
        arrays = {
            "fronts": ("Front", fronts),
            "leaves": ("Leaf", table),
            "rows": ("int32_t", (all_keys % len(rank)).astype(np.int32)),
            "targets": ("int32_t", targets.astype(np.int32)),
            "leaf_targets": ("int32_t", leaf_targets.astype(np.int32)),
            "values": ("double", values),
            "work": ("double", aligned(lanes * (self._triangle(tallest) + tallest + 2))),
            "stack": ("double", self._stack),
            "factor": ("double", aligned(lanes * fronts[-1, 3])),
            "inverse": ("double", np.zeros(self.pivots)),
            "positions": ("int32_t", np.zeros(len(rank), np.int32)),
        }
        self._point(**arrays)
        self.take_extras(np.zeros((0, 0), dtype=int), np.zeros(0))

    def _point(self, **arrays: tuple[str, np.ndarray]) -> None:
        self._arrays |= arrays
        for name, (kind, array) in arrays.items():
            setattr(self._tree, name, self._ffi.from_buffer(f"{kind}[]", array))

    def take_extras(self, rows: np.ndarray, matrices: np.ndarray) -> bool:
        """Have symmetric matrices added from now on, and say whether the fronts have room for them.

        Their rows are places in `order`, or -1 to leave out, or its length for unknowns not in it.
        """
        columns = rows.ravel().argsort()[np.count_nonzero(rows < 0) :]
        self._tree.extra_size = rows.shape[1]
        self._point(
            extra_rows=("int64_t", np.ascontiguousarray(rows, dtype=np.int64)),
            extra_columns=("int64_t", np.append(columns, -1)),
            extra_values=("double", np.ascontiguousarray(matrices)),
        )
        return self._call.extras_fit(self._tree)

    def _triangle(self, rows: Any) -> Any:
        """The vectors in the strips that hold so many rows."""
        strips = -(-rows // self._lanes)
        return self._lanes * strips * (strips + 1) // 2

    def _fronts(
        self, bounds: np.ndarray, starts: np.ndarray, keys: np.ndarray, base: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fronts of `frontal.h`, with the keys of all their rows, and their targets.

        Args:
            bounds: The first pivot of each front, and the end of the last.
            starts: Those of their ranges in the dissection.
            keys: Front × base + row, for the rows of all leaves, in order.
            base: More than any row.
        """
        count, waiting = len(starts), list[int]()
        fronts, parents, depths = (
            np.full((count, 8), -1),
            np.full(count, count - 1),
            np.zeros(count, int),
        )
        for number, start in reversed(list(enumerate(starts.tolist()))):
            while len(waiting) > 1 and starts[waiting[-1]] > start:
                waiting.pop()
            if waiting:
                parents[number] = parent = waiting[-1]
                fronts[number, 6], fronts[parent, 5] = fronts[parent, 5], number
            depths[number] = len(waiting)
            waiting.append(number)
        # Level by level, a front passes the rows that it does not eliminate on to its parent.
        found, passed, levels = [], keys[:0], depths[keys // base]
        for depth in range(depths.max(), -1, -1):
            own = np.sort(np.append(keys[levels == depth], passed))
            found.append(own[np.diff(own, prepend=-1) > 0])
            front, row = np.divmod(found[-1], base)
            passed = (parents[front] * base + row)[row >= bounds[front + 1]]
        keys = np.sort(np.concatenate(found))
        front, row = np.divmod(keys, base)
        pivots, heights = np.diff(bounds), np.bincount(front, minlength=count)
        offsets, corners = heights.cumsum() - heights, pivots // self._lanes * self._lanes
        factors = self._triangle(corners) - (corners - heights) // self._lanes * pivots
        # An update takes the place of its first child's on the stack.
        updates, tops = self._triangle(heights - corners), [0]
        for first, update in zip(fronts[:, 5].tolist(), updates.tolist(), strict=True):
            tops[-1] = tops[first] if first >= 0 else tops[-1]
            tops.append(tops[-1] + update)
        fronts[:, :5] = np.column_stack(
            [pivots, heights, offsets, factors.cumsum() - factors, tops[:-1]]
        )
        self._peak = int((fronts[:, 4] + updates).max())
        return (
            fronts,
            keys,
            keys.searchsorted(parents[front] * base + row) - offsets[parents[front]],
        )

    def factorise(self) -> bool:
        """Eliminate, and say whether all pivots were positive."""
        return not self._call.factorise(self._tree, 1)

    def negatives(self) -> int:
        """Eliminate whatever the signs, and count the pivots that are not positive."""
        return self._call.factorise(self._tree, self.pivots + 1)

    def remainder(self) -> np.ndarray:
        """The lower triangle of the matrix that is left on the kept unknowns."""
        count, lanes = len(self.order) - self.pivots, self._lanes
        strips, matrix = self._stack.reshape(-1, lanes), np.zeros((count + lanes,) * 2)
        for row in range(0, count, lanes):
            strip = strips[self._triangle(row) :][: row + lanes].T
            matrix[row : row + lanes, : row + lanes] = np.tril(strip, row)
        return matrix[:count, :count]

    def forward(self, x: np.ndarray) -> None:
        """Eliminate loads in place. The kept unknowns are left with theirs."""
        self._call.forward(self._tree, self._ffi.from_buffer("double[]", x))

    def backward(self, x: np.ndarray) -> None:
        """Turn that into the solution, once the kept unknowns have theirs."""
        self._call.backward(self._tree, self._ffi.from_buffer("double[]", x))
