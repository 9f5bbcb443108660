"""What the blocks leave. Each rank first eliminates the unknowns that it alone has."""

from collections.abc import Sequence

import numpy as np

from fenics_micromorph.fem.system import Unknowns
from fenics_micromorph.kernel.frontal import Frontal
from fenics_micromorph.resolved.interface import Interface


class Skeleton:
    """A sum of the blocks' matrices and of single entries. Its methods are collective.

    Args:
        unknowns: Those of the whole specimen.
        borders: For each batch of this rank, the unknowns of each block's border, or -1.
        centres: The places of all those blocks.
        entries: The rows and columns of this rank's single entries, each with its mirror image.
        room: Rows of unknowns that springs may join on this rank.

    Attributes:
        matrices: For each batch, the `Frontal.values` of its blocks.
        size: The length of this rank's vectors. The last place is for all that it does not have.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        borders: Sequence[np.ndarray],
        centres: np.ndarray,
        entries: np.ndarray,
        room: np.ndarray,
    ) -> None:
        self._taken = np.flatnonzero((entries[0] >= entries[1]) & (entries[1] >= 0))
        leaves = [*borders, entries[:, self._taken].T, room]
        self._shares = np.where(np.equal(*leaves[-2].T), 0.5, 1.0)
        present = np.zeros(unknowns.total + 1, dtype=bool)
        for own in leaves:
            present[own] = True
        numbers = np.flatnonzero(present[:-1])
        self._interface = Interface(numbers, unknowns.total, unknowns.comm)
        shared = self._interface.order
        numbers = np.append(np.delete(numbers, shared), numbers[shared])
        self._places = np.full(len(present), -1, dtype=np.int32)
        self._places[numbers] = np.arange(len(numbers))
        leaves = [self._places[own].astype(int) for own in leaves]
        kept = np.arange(len(numbers)) >= len(numbers) - len(shared)
        self._frontal = frontal = Frontal(leaves, _sites(leaves, len(numbers)), centres, kept, 1)
        *self.matrices, singles = frontal.values
        self._entries, self._values = singles[:, 1], np.zeros(singles.size // 3)
        self._places[numbers[frontal.order]], self.size = np.arange(len(numbers)), len(numbers) + 1

    def places(self, numbers: np.ndarray) -> np.ndarray:
        """Where some unknowns lie in this rank's vectors."""
        return self._places[numbers] % self.size

    def take_springs(self, numbers: np.ndarray, matrices: np.ndarray) -> bool:
        """Have this rank's matrices added from now on, and say whether there is room for them."""
        return self._frontal.take_extras(np.where(numbers < 0, -1, self.places(numbers)), matrices)

    def factorise(self, values: np.ndarray, hopeful: bool) -> bool:
        """Say whether it is positive, given the entries' values, unless some rank has no hope."""
        self._values[: len(self._taken)] = self._shares * values.take(self._taken)
        self._entries[:] = self._values.reshape(self._entries.shape)
        positive = hopeful and self._frontal.factorise()
        return self._interface.factorise(self._frontal.remainder() if positive else None)

    def solve(self, x: np.ndarray) -> None:
        """Turn this rank's share of the loads into the solution, with zero in the last place."""
        self._frontal.forward(x)
        x[self._frontal.pivots : -1] = self._interface.solve(x[self._frontal.pivots : -1])
        self._frontal.backward(x)
        x[-1] = 0


def _sites(leaves: list[np.ndarray], count: int) -> list[np.ndarray]:
    """Each block is a site. An entry goes with its unknown that has fewest: cuts are rare there."""
    *borders, pairs, room = leaves
    ends, site = np.cumsum([0, *map(len, borders)]), np.zeros(count + 1, dtype=int)
    sites = list(map(np.arange, ends, ends[1:]))
    for own, numbers in zip(borders, sites, strict=True):
        site[own] = numbers[:, None]
    blocks = np.bincount(np.concatenate([[-1], *map(np.ravel, borders)]) % len(site))
    blocks[-1] = 0
    keys = np.where(blocks, blocks, ends[-1] + 1) * len(site) + np.arange(len(site))
    return sites + [site[keys[rows].min(axis=1) % len(site)] for rows in (pairs, room)]
