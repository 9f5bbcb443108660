"""The unknowns of a skeleton that ranks share, eliminated as groups of ranks join in pairs."""

from itertools import chain
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.linalg import blas, lapack


class _Join(NamedTuple):
    """Two groups of ranks. The one in the middle does the work, so none has two such tasks."""

    first: int
    middle: int
    end: int


class Interface:
    """Cholesky's method for a sum of one dense matrix from each rank. Its methods are collective.

    Args:
        unknowns: Those that this rank has, by their numbers on all ranks.
        total: How many numbers there are.
        comm: The ranks, in the order in which `even_parts` has cut the specimen.

    Attributes:
        order: The places in `unknowns` of the shared ones, as matrices and loads list them.
    """

    def __init__(self, unknowns: np.ndarray, total: int, comm: MPI.Comm) -> None:
        self._comm, self._levels = comm, _levels(comm.size)
        ranks = np.zeros(total, dtype=np.int8)
        ranks[unknowns] = 1
        comm.Allreduce(MPI.IN_PLACE, ranks)
        shared = np.flatnonzero(ranks[unknowns] != 1)
        lists = comm.allgather(unknowns[shared])
        # An unknown is eliminated by the last join whose two groups both have it.
        numbers, joins = np.unique(np.concatenate(lists)), list(chain(*self._levels))
        places, turns = [numbers.searchsorted(own) for own in lists], np.zeros_like(numbers)
        for turn, (first, middle, end) in enumerate(joins):
            left, right = np.concatenate(places[first:middle]), np.concatenate(places[middle:end])
            turns[np.intersect1d(left, right)] = turn
        steps = turns.argsort(kind="stable").argsort()
        self.order, self._count = shared[steps[places[comm.rank]].argsort()], len(numbers)
        rows = {(rank, rank + 1): np.sort(steps[own]) for rank, own in enumerate(places)}
        self._own = rows[comm.rank, comm.rank + 1]
        for turn, (first, middle, end) in enumerate(joins):
            halves = rows[first, middle], rows[middle, end]
            front = np.union1d(*halves)
            pivots, rows[first, end] = np.split(front, [front.searchsorted((turns <= turn).sum())])
            if middle == comm.rank:
                self._pivots, self._rest = pivots, rows[first, end]
                self._targets = [front.searchsorted(own) for own in halves]

    def factorise(self, matrix: np.ndarray | None) -> bool:
        """Say whether the sum of lower triangles is positive. A rank with no hope gives none."""
        comm = self._comm
        held = {(comm.rank, comm.rank + 1): matrix}
        for level in self._levels:
            sent: list[dict[int, np.ndarray | None]] = [{} for _ in range(comm.size)]
            for first, middle, end in level:
                for side, group in enumerate([(first, middle), (middle, end)]):
                    sent[middle] |= {side: held.pop(group)} if group in held else {}
            halves = {side: half for part in comm.alltoall(sent) for side, half in part.items()}
            held |= {(j.first, j.end): self._joined(halves) for j in level if j.middle == comm.rank}
        return comm.allreduce(all(left is not None for left in held.values()), MPI.LAND)

    def _joined(self, halves: dict[int, np.ndarray | None]) -> np.ndarray | None:
        """Eliminate this rank's pivots, and return what is left if they were positive."""
        count = len(self._pivots)
        front = np.zeros((count + len(self._rest),) * 2)
        for side, half in halves.items():
            if half is None:
                return None
            front[np.ix_(self._targets[side], self._targets[side])] += half
        if not count:
            return front
        self._L, fault = lapack.dpotrf(front[:count, :count], lower=True)
        self._below = blas.dtrsm(1.0, self._L, front[count:, :count].T, lower=True).T
        return None if fault else front[count:, count:] - self._below @ self._below.T

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solution on this rank's shared unknowns, given its share of their loads."""
        busy = [any(join.middle == self._comm.rank for join in level) for level in self._levels]
        x = self._summed(self._own, loads)
        for own in busy:
            if own and len(self._pivots):
                forward = blas.dtrsv(self._L, x[self._pivots], lower=True)
                x -= self._summed(self._rest, self._below @ forward)
            else:
                x -= self._summed()
        x[:] = 0
        for own in reversed(busy):
            if own and len(self._pivots):
                left = forward - x[self._rest] @ self._below
                x += self._summed(self._pivots, blas.dtrsv(self._L, left, lower=True, trans=True))
            else:
                x += self._summed()
        return x[self._own]

    def _summed(
        self, rows: np.ndarray | slice = slice(0), values: np.ndarray | float = 0.0
    ) -> np.ndarray:
        x = np.zeros(self._count)
        x[rows] = values
        self._comm.Allreduce(MPI.IN_PLACE, x)
        return x


def _levels(size: int) -> list[list[_Join]]:
    """The joins that can be made at one time, from the smallest groups up."""
    levels, groups = list[list[_Join]](), [(0, size)]
    while level := [_Join(a, (a + b) // 2, b) for a, b in groups if b - a > 1]:
        levels.insert(0, level)
        groups = [half for a, middle, b in level for half in ((a, middle), (middle, b))]
    return levels
