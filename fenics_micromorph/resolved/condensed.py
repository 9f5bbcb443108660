"""The Hessian of a resolved specimen whose blocks are condensed onto a skeleton."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from fenics_micromorph.fem.system import Couplings, FormMatrix, NodalHessian, Unknowns, shifted
from fenics_micromorph.resolved.blocks import Blocks
from fenics_micromorph.resolved.skeleton import Skeleton


class CondensedHessian(NodalHessian):
    """It is positive if the blocks' inner parts and the skeleton all are.

    Any `form` lies on facets whose nodes the blocks keep.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        blocks: Blocks,
        field: fem.Function,
        given: Sequence[fem.Constant],
        form: FormMatrix | None,
    ) -> None:
        super().__init__(unknowns)
        self._blocks, self._form, self._state = blocks, form, (field, given)
        self._plan()

    def _plan(self) -> None:
        unknowns, batches, coupled = self._unknowns, self._blocks.batches, self._coupled()
        own = unknowns.first + np.arange(len(unknowns.labels))
        # A coupling is added by the rank that owns its row.
        entries = np.where(
            (coupled[0] >= unknowns.first) & (coupled[0] < unknowns.first + len(own)), coupled, -1
        )
        if self._form:
            # Those of a facet's other nodes are zero.
            inner = np.isin(facets := self._form.entries(), unknowns.by_node[self._blocks.inner])
            entries = np.hstack([np.where(inner, -1, facets), entries])
        borders = [unknowns.numbers[batch.border] for batch in batches]
        centres = np.vstack(
            [np.zeros((0, unknowns.by_node.shape[1])), *(b.centres for b in batches)]
        )
        self._skeleton = skeleton = Skeleton(unknowns, borders, centres, entries)
        self._rows = np.flatnonzero(skeleton.places(own) < skeleton.size - 1)
        self._places = skeleton.places(own[self._rows])
        rows = unknowns.numbers - unknowns.first
        for batch, border, matrices in zip(batches, borders, skeleton.matrices, strict=True):
            batch.solve_in(rows, skeleton.places(border), matrices)

    def assemble(self, couplings: Couplings | None) -> None:
        """See `NodalHessian.assemble`. The blocks wait for the shift."""
        field, given = self._state
        if self._form:
            self._form.assemble()
        if self._couple(couplings):
            self._blocks.keep(self._pairs % len(self._blocks.inner))
            self._plan()
        self._blocks.hold(field.x.array, np.array([*map(float, given)]))

    def local_product(self, field: np.ndarray) -> np.ndarray:
        """See `NodalHessian.local_product`."""
        product = self._form.product(self._form.values, field) if self._form else 0 * field
        self._blocks.multiply(field, product)
        return product

    def _at_rest(self, field: np.ndarray) -> np.ndarray:
        product = np.zeros(len(field))
        self._blocks.multiply(field, product, at_rest=True)
        return product

    def factorise(self, shift: float) -> bool:
        """See `Hessian.factorise`."""
        self._shift, within = shift, self._blocks.factorise(shift)
        return self._skeleton.factorise(shifted(self._form, self._added, shift), within)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """See `Hessian.solve`."""
        x, solution = np.zeros(self._skeleton.size), np.empty(len(loads))
        x[self._places] = loads[self._rows]
        self._blocks.forward(loads, x)
        self._skeleton.solve(x)
        solution[self._rows] = x[self._places]
        self._blocks.backward(x, solution)
        return solution
