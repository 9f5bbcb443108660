"""The Hessian of a resolved specimen whose blocks are condensed. PETSc sees only the skeleton."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from fenics_micromorph.fem.means import Squares
from fenics_micromorph.fem.system import Couplings, SparseHessian, Unknowns
from fenics_micromorph.resolved.blocks import Blocks


class CondensedHessian(SparseHessian):
    """The form holds what is in no block.

    The inertia of a matrix is that of its blocks' inner parts plus that of the skeleton, so it is
    positive if they all are.
    """

    def __init__(
        self,
        form: fem.Form,
        unknowns: Unknowns,
        blocks: Blocks,
        field: fem.Function,
        given: Sequence[fem.Constant],
        squares: Squares | None = None,
    ) -> None:
        self._all, self._blocks, self._state = unknowns, blocks, (field, given)
        self._u, self._given = np.zeros_like(field.x.array), np.zeros(len(given))
        super().__init__(form, self._skeleton(), squares)

    def _skeleton(self) -> Unknowns:
        inner, unknowns = self._blocks.inner, self._all
        self._rows = np.flatnonzero(~inner[unknowns.labels // unknowns.by_node.shape[1]])
        for batch in self._blocks.batches:
            batch.solve_in(unknowns.numbers - unknowns.first)
        return unknowns.without(inner)

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """MUMPS reads the upper triangle alone."""
        rows, columns = super()._entries()
        parts = [(np.where(rows <= columns, rows, -1), columns)]
        twice = [np.zeros(len(rows), dtype=bool)]
        for batch in self._blocks.batches:
            pair = batch.entries(self._unknowns.numbers)
            parts.append((np.minimum(*pair), np.maximum(*pair)))
            twice.append(batch.twice(self._unknowns.numbers))
        self._twice = np.flatnonzero(np.concatenate(twice))
        rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns

    def assemble(self, couplings: Couplings | None = None) -> None:
        """See `SparseHessian.assemble`. The blocks wait for the shift."""
        field, given = self._state
        self._u[:], self._given[:] = field.x.array, [*map(float, given)]
        if couplings is not None and self._blocks.inner[couplings.nodes].any():
            self._blocks.keep(np.append(couplings.nodes, couplings.likely))
            self._unknowns = self._skeleton()
            self._allocate()
        for batch in self._blocks.batches:
            batch.held = batch.used
        super().assemble(couplings)

    def local_product(self, field: np.ndarray) -> np.ndarray:
        """See `SparseHessian.local_product`."""
        product = super().local_product(field)
        for batch in self._blocks.batches:
            batch.multiply(self._u, self._given, field, product)
        return product

    def factorise(self, shift: float) -> bool:
        """See `Hessian.factorise`."""
        assert self._at_rest is not None
        self._shift, batches = shift, self._blocks.batches
        if shift == np.inf:
            state, values = (
                (0 * self._u, 0 * self._given, 0.0),
                [self._at_rest, 0 * self._added.ravel()],
            )
        else:
            plain = self._local.data + shift * self._at_rest if shift else self._local.data
            state, values = (self._u, self._given, shift), [plain, self._added.ravel()]
        for batch in batches:
            if (borders := batch.factorise(*state)) is None:
                break
            values.append(borders)
        if not self._comm.allreduce(len(values) == 2 + len(batches), MPI.LAND):
            return False
        joined = np.concatenate(values)
        joined[self._twice] *= 2
        self._matrix.setValuesCOO(joined, addv=False)
        return not self._unknowns.total or self._factor.factorise(self._matrix) == 0

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """See `Hessian.solve`."""
        borders, solution = np.zeros(len(self._u)), np.zeros(len(loads))
        for batch in self._blocks.batches:
            batch.forward(loads, borders)
        if self._unknowns.total:
            solution[self._rows] = super().solve(loads[self._rows] + self._unknowns.reduce(borders))
        borders[:] = 0
        self._unknowns.expand(solution[self._rows], borders)
        for batch in reversed(self._blocks.batches):
            batch.backward(borders, solution)
        return solution

    def _metric_product(self, x: np.ndarray) -> np.ndarray:
        assert self._at_rest is not None
        field = np.zeros(len(self._u))
        self._all.expand(x, field)
        product = self._product(self._at_rest, field)
        for batch in self._blocks.batches:
            batch.multiply(None, self._given, field, product)
        return self._all.reduce(product)
