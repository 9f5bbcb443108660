"""The energy on the elements' projected growth, in DOLFINx's forms.

A form sees one point at a time. So the projection is taken first, and forms see it and the pressure
as fixed fields. That gives the energy and its gradient. The Hessian lacks only the term Gᵀ S G,
with a row of G for each coefficient of a pressure.
"""

from collections.abc import Callable, Sequence

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.element.energy import ElementEnergy
from fenics_micromorph.element.pressures import Pressures
from fenics_micromorph.element.tables import Projection
from fenics_micromorph.fem.carried import Carried
from fenics_micromorph.fem.jit import compile_expression
from fenics_micromorph.kinematics.given import growth


class Means(Carried):
    """The projected growth and the pressure of this rank's elements whose energy is averaged.

    Args:
        energies: That of each group.
        groups: The group of each local element, or -1 to leave it out.
        F: The deformation gradient.
        values: Those of the given entries of q, which are the same throughout each element.
        mesh: Their mesh.
        rule: The points and weights of the reference element.
        degree: That of the pressure.
        leaders: A label for each local element: see `Projection`.

    Attributes:
        elements: The local numbers of those elements.
        field: At the points, the numbers that `ElementEnergy.density` holds.
        lagging: The density that gives a Hessian the pressure that is `used`.
    """

    def __init__(
        self,
        energies: Sequence[ElementEnergy],
        groups: np.ndarray,
        F: Expr,
        values: Sequence[Expr],
        mesh: dolfinx_mesh.Mesh,
        rule: tuple[np.ndarray, np.ndarray],
        degree: int,
        leaders: np.ndarray | None = None,
    ) -> None:
        averaged = [k for k, energy in enumerate(energies) if energy.averaged]
        self.elements = np.flatnonzero(np.isin(groups, averaged)).astype(np.int32)
        self._programs, self._groups = [e.mean_program for e in energies], groups[self.elements]
        self._growth, self._mesh, self._rule = growth(F), mesh, rule
        self._space = degree, None if leaders is None else leaders[self.elements]
        self.field, self._lag = self._at_points((2 + len(values),)), self._at_points(())
        self.lagging = self._lag * self._growth
        size = abs(ufl.JacobianDeterminant(mesh))
        self._state = self._sampler(ufl.as_vector([size, self._growth, *values]))
        self._projection = Projection(rule[0], self._state()[..., 0] * rule[1], *self._space)
        self.update()
        own = np.empty(self._pressures.rates.shape[:2], dtype=int)
        own[self._projection.owners] = self._groups[:, None]
        super().__init__(energies, own)

    def _at_points(self, shape: tuple[int, ...]) -> fem.Function:
        (points, weights), name = self._rule, self._mesh.topology.cell_name()
        element = basix.ufl.quadrature_element(name, shape, points=points, weights=weights)
        return fem.Function(fem.functionspace(self._mesh, element))

    def _sampler(self, expression: Expr) -> Callable[[], np.ndarray]:
        """What gives values by element, point and column."""
        compiled = compile_expression(expression, self._rule[0])
        width = int(np.prod(expression.ufl_shape))
        for argument in ufl.algorithms.extract_arguments(expression):
            width *= argument.ufl_element().dim
        shape = len(self.elements), len(self._rule[1]), width
        return lambda: compiled.eval(self._mesh, self.elements).reshape(shape)

    def _fill(self, function: fem.Function, values: np.ndarray) -> None:
        places = function.function_space.dofmap.list[self.elements]
        function.x.array.reshape(-1, values.shape[2])[places] = values

    def update(self) -> None:
        """Take the means at the present F. Call it before assembling."""
        state = self._state()
        weights, given = state[..., 0] * self._rule[1], state[:, 0, 2:]
        if not np.array_equal(weights, self._projection.weights):
            self._projection = Projection(self._rule[0], weights, *self._space)
        self._pressures = Pressures(
            self._programs, self._groups, self._projection, state[..., 1], given
        )
        self.found, rates = self._pressures.rates[..., 0], self._pressures.rates
        rates = self._projection.values(rates)
        rates[..., 0] -= np.vecdot(rates[..., 1:], given[:, None])
        self._fill(self.field, np.dstack([self._pressures.means, rates]))

    def hold(self) -> None:
        """Bring `lagging` up to date. Call it before assembling a Hessian."""
        self._fill(self._lag, self._projection.values((self.used - self.found)[..., None]))

    def of(self, points: np.ndarray) -> np.ndarray:
        """The rows of `field` for some points, which are numbered element by element."""
        places = self.field.function_space.dofmap.list.ravel()[points]
        return self.field.x.array.reshape(-1, self.field.ufl_shape[0])[places]

    def squares(self, variable: fem.Function, space: fem.FunctionSpace | None = None) -> "Squares":
        """The missing term, for changes of a variable. `foreseen` takes those of the last one."""
        space = space or variable.function_space
        rates = self._sampler(ufl.derivative(self._growth, variable, ufl.TestFunction(space)))

        def slopes() -> np.ndarray:
            projection = self._projection
            return projection.basis.mT @ (projection.weights[..., None] * rates())

        owners = self._projection.owners
        self._squares = Squares(
            space, self.elements, owners, slopes, lambda: self._pressures.stiffness
        )
        return self._squares

    def foreseen(self, start: tuple[np.ndarray, ...], change: tuple[np.ndarray, ...]) -> np.ndarray:
        """See `Carried.foreseen`. The start must be the present state of the forms."""
        self.update()
        return self.after(self._squares.rows() @ change[0], change[1])

    def after(self, swelling: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The pressures after changes of the projected growth, and of the first given entries."""
        pushed = np.matvec(self._pressures.stiffness, swelling.reshape(self.found.shape))
        return self.found + pushed + self._pressures.rates[..., 1 : 1 + len(given)] @ given


class Squares:
    """The matrix Gᵀ S G. Each pressure has a block of S, and rows of G that lie on a few nodes.

    Args:
        space: That of G's columns.
        elements: Local ones.
        shared: The pressure that each of them adds to.
        slopes: Gives what they add, by element, row and column.
        stiffness: Gives the blocks of S.

    Attributes:
        nodes: The local nodes of each pressure. A short row repeats its first, with no slope.
        spanning: Whether some lie on more than one element.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        elements: np.ndarray,
        shared: np.ndarray,
        slopes: Callable[[], np.ndarray],
        stiffness: Callable[[], np.ndarray],
    ) -> None:
        self.nodes, self._slopes, self.stiffness = space.dofmap.list[elements], slopes, stiffness
        self.spanning, self._sums = len(stiffness()) < len(elements), None
        if self.spanning:
            self.nodes, self._sums = _merged(self.nodes, shared)
        index_map, self._block = space.dofmap.index_map, space.dofmap.bs
        self._width = (index_map.size_local + index_map.num_ghosts) * self._block

    def slopes(self) -> np.ndarray:
        """G at the present F, by pressure, row, node and component."""
        slopes, (count, nodes) = self._slopes(), self.nodes.shape
        # Elements share only pressures that are constant.
        summed = slopes if self._sums is None else self._sums @ slopes.reshape(-1, self._block)
        return summed.reshape(count, slopes.shape[1], nodes, self._block)

    def rows(self) -> scipy.sparse.csr_matrix:
        """The same as a matrix on the local degrees of freedom."""
        slopes = self.slopes()
        count, terms, nodes, block = slopes.shape
        columns = block * self.nodes.repeat(terms, axis=0)[..., None] + np.arange(block)
        entries = slopes.ravel(), columns.ravel(), np.arange(count * terms + 1) * nodes * block
        return scipy.sparse.csr_matrix(entries, (count * terms, self._width))

    def middle(self) -> scipy.sparse.bsr_matrix:
        """S as a matrix."""
        blocks = self.stiffness()
        return scipy.sparse.bsr_matrix((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))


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
