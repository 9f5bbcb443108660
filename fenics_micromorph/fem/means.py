"""The energy on the elements' mean J, in DOLFINx's forms.

A form sees one point at a time. So the means are taken first, and forms see them as a fixed field.
That gives the energy and its gradient. The Hessian lacks only the term Gᵀ G, with a row of G for
each mean.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.element.energy import ElementEnergy
from fenics_micromorph.fem.jit import compile_expression
from fenics_micromorph.kinematics.given import growth


class Means:
    """The mean J of this rank's elements whose energy is averaged.

    Args:
        energies: That of each group.
        groups: The group of each local element, or -1 to leave it out.
        F: The deformation gradient.
        values: Those of the given entries of q, which are the same throughout each element.
        mesh: Their mesh.
        rule: The points and weights of the reference element.
        leaders: A label for each local element. Those with the same one, which must be of one
            group, share a mean. By default each has its own.

    Attributes:
        elements: The local numbers of those elements.
        growth: The mean growth of each element, for `ElementEnergy.density`.
    """

    def __init__(
        self,
        energies: Sequence[ElementEnergy],
        groups: np.ndarray,
        F: Expr,
        values: Sequence[Expr],
        mesh: dolfinx_mesh.Mesh,
        rule: tuple[np.ndarray, np.ndarray],
        leaders: np.ndarray | None = None,
    ) -> None:
        averaged = [k for k, energy in enumerate(energies) if energy.averaged]
        self.elements = np.flatnonzero(np.isin(groups, averaged)).astype(np.int32)
        labels = self.elements if leaders is None else leaders[self.elements]
        # The means are numbered in the order of their first elements.
        _, first, index = np.unique(labels, return_index=True, return_inverse=True)
        first, self._shared = np.unique(first[index], return_inverse=True)
        self._parts = [(energies[k], groups[self.elements[first]] == k) for k in averaged]
        self._growth, self._mesh, self._rule = growth(F), mesh, rule
        self._values, self.growth = values, fem.Function(fem.functionspace(mesh, ("DG", 0)))
        self._scales = np.zeros(len(first))

    def _integrals(self, integrand: Expr) -> Callable[[], np.ndarray]:
        """What integrates over each element."""
        points, weights = self._rule
        size = abs(ufl.JacobianDeterminant(self._mesh))
        expression = compile_expression(size * integrand, points)
        shape = len(self.elements), len(weights), -1 if len(self.elements) else 1
        return lambda: weights @ expression.eval(self._mesh, self.elements).reshape(shape)

    @cached_property
    def _volumes(self) -> Callable[[], np.ndarray]:
        return self._integrals(ufl.as_vector([1, self._growth, *self._values]))

    def update(self) -> None:
        """Take the means at the present F. Call it before assembling."""
        integrals = self._volumes().reshape(-1, 2 + len(self._values)).T
        volumes, *sums = (np.bincount(self._shared, part) for part in integrals)
        means = np.column_stack(sums) / volumes[:, None]
        for energy, own in self._parts:
            self._scales[own] = energy.mean_program(means[own])[2][:, 0, 0] / volumes[own]
        self.growth.x.array[self._rows(self.elements)] = means[self._shared, 0]

    def of(self, elements: np.ndarray) -> np.ndarray:
        """The mean growth of some local elements."""
        return self.growth.x.array[self._rows(elements)]

    def _rows(self, elements: np.ndarray) -> np.ndarray:
        return self.growth.function_space.dofmap.list[elements, 0]

    def squares(self, variable: fem.Function, space: fem.FunctionSpace) -> "Squares":
        """The missing term, for changes of a variable in a space."""
        slopes = self._integrals(ufl.derivative(self._growth, variable, ufl.TestFunction(space)))
        return Squares(space, self.elements, self._shared, slopes, self._scales)


class Squares:
    """The matrix Gᵀ diag(scales) G, in which each row of G lies on a few nodes.

    Args:
        space: That of G's columns.
        elements: Local ones.
        shared: The row that each of them adds to.
        slopes: Gives what they add.
        scales: One for each row.

    Attributes:
        nodes: The local nodes of each row. A short row repeats its first, with no slope.
        spanning: Whether some rows lie on more than one element.
        scales: They follow `Means.update`.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        elements: np.ndarray,
        shared: np.ndarray,
        slopes: Callable[[], np.ndarray],
        scales: np.ndarray,
    ) -> None:
        self.nodes, self._slopes, self.scales = space.dofmap.list[elements], slopes, scales
        self.spanning, self._sums = len(scales) < len(elements), None
        if self.spanning:
            self.nodes, self._sums = _merged(self.nodes, shared)
        index_map, self._block = space.dofmap.index_map, space.dofmap.bs
        self._width = (index_map.size_local + index_map.num_ghosts) * self._block

    def slopes(self) -> np.ndarray:
        """G at the present F, by row, node and component."""
        slopes = self._slopes().reshape(-1, self._block)
        summed = slopes if self._sums is None else self._sums @ slopes
        return summed.reshape(*self.nodes.shape, self._block)

    def rows(self) -> scipy.sparse.csr_matrix:
        """The same as a matrix on the local degrees of freedom."""
        slopes = self.slopes()
        columns = self._block * self.nodes[..., None] + np.arange(self._block)
        starts = np.arange(len(slopes) + 1) * self.nodes.shape[1] * self._block
        return scipy.sparse.csr_matrix(
            (slopes.ravel(), columns.ravel(), starts), (len(slopes), self._width)
        )


def _merged(nodes: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_matrix]:
    """Each row's nodes, and the matrix that sums values at the elements' nodes onto them."""
    pairs = np.column_stack([shared.repeat(nodes.shape[1]), nodes.ravel()])
    distinct, index = np.unique(pairs, axis=0, return_inverse=True)
    rows, own = distinct.T
    starts = rows.searchsorted(np.arange(rows[-1] + 1))
    places = np.arange(len(rows)) - starts[rows]
    merged = np.tile(own[starts, None], places.max() + 1).astype(nodes.dtype)
    merged[rows, places] = own
    entries = (rows * merged.shape[1] + places)[index], np.arange(nodes.size)
    return merged, scipy.sparse.csr_matrix(
        (np.ones(nodes.size), entries), (merged.size, nodes.size)
    )
