"""What the blocks leave. Each rank eliminates the unknowns that it alone has, MUMPS the rest."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from fenics_micromorph.fem.matrices import SummedMatrix
from fenics_micromorph.fem.system import Unknowns
from fenics_micromorph.kernel.frontal import Frontal


class Skeleton:
    """A sum of the blocks' matrices and of single entries. Its methods are collective.

    Args:
        unknowns: Those of the whole specimen.
        borders: For each batch of this rank, the unknowns of each block's border, or -1.
        centres: The places of all those blocks.
        entries: The rows and columns of this rank's single entries, each with its mirror image.

    Attributes:
        matrices: For each batch, the `Frontal.values` of its blocks.
        places: Where each unknown lies in this rank's vectors. The last place is for all others.
        size: The length of those vectors.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        borders: Sequence[np.ndarray],
        centres: np.ndarray,
        entries: np.ndarray,
    ) -> None:
        self._comm, ends = unknowns.comm, np.cumsum([0, *map(len, borders)])
        sites, site = list(map(np.arange, ends, ends[1:])), np.zeros(unknowns.total + 1, dtype=int)
        for own, numbers in zip(borders, sites, strict=True):
            site[own] = numbers[:, None]
        blocks = np.bincount(np.concatenate([[-1], *map(np.ravel, borders)]) + 1, None, len(site))[
            1:
        ]
        self._taken = np.flatnonzero((entries[0] >= entries[1]) & (entries[1] >= 0))
        pairs = entries[:, self._taken].T
        self._shares = np.where(pairs[:, 0] == pairs[:, 1], 0.5, 1.0)
        # An entry goes with the unknown that has fewest blocks, as a cut is least likely there.
        nearest = np.where(blocks[pairs], blocks[pairs], len(centres) + 1) * len(site) + pairs
        sites.append(site[nearest.min(axis=1) % len(site)])
        ranks = (blocks > 0).astype(np.int32)
        ranks[pairs] = 1
        self._comm.Allreduce(MPI.IN_PLACE, ranks)
        self._frontal = frontal = Frontal([*borders, pairs], sites, centres, ranks > 1)
        *self.matrices, singles = frontal.values
        self._entries, self._values = singles[:, 1], np.zeros(singles.size // 3)
        self.size, self.places = len(frontal.order) + 1, np.full(len(site), len(frontal.order))
        self.places[frontal.order] = np.arange(len(frontal.order))
        shared = np.flatnonzero(ranks > 1)
        self._shared, self._count = (
            shared.searchsorted(frontal.order[frontal.pivots :]),
            len(shared),
        )
        if self._count:
            own = self._count * (self._comm.rank + np.arange(2)) // self._comm.size
            upper = self._shared[np.array(np.tril_indices(len(self._shared))[::-1])]
            self._own, self._matrix = slice(*own), SummedMatrix(upper, int(np.ptp(own)), self._comm)

    def factorise(self, values: np.ndarray, hopeful: bool) -> bool:
        """Say whether it is positive, given the entries' values, unless some rank has no hope."""
        self._values[: len(self._taken)] = self._shares * values.take(self._taken)
        self._entries[:] = self._values.reshape(self._entries.shape)
        if not self._comm.allreduce(hopeful and self._frontal.factorise(), MPI.LAND):
            return False
        return not self._count or self._matrix.is_positive(self._frontal.remainder())

    def solve(self, x: np.ndarray) -> None:
        """Turn this rank's share of the loads into the solution, with zero in the last place."""
        self._frontal.forward(x)
        if self._count:
            loads, left = np.zeros(self._count), x[self._frontal.pivots : -1]
            loads[self._shared] = left
            self._comm.Allreduce(MPI.IN_PLACE, loads)
            solved = self._matrix.solve(loads[self._own])
            left[:] = np.concatenate(self._comm.allgather(solved))[self._shared]
        self._frontal.backward(x)
        x[-1] = 0
