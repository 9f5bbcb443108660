"""The cell's periodic function space, its quadrature, and its modes as UFL expressions."""

import functools

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from fenics_micromorph.aliases import Expr
from fenics_micromorph.errors import InputError
from fenics_micromorph.fem import meshes
from fenics_micromorph.fem.communicators import Rebuilt
from fenics_micromorph.fem.jit import compile_expression, with_constants
from fenics_micromorph.fem.solid import QUADRATURE_DEGREE, solid_measure
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.modes import AnalyticalMode, Mode
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.materials.expressions import substitute, with_numbers

POINTS, _WEIGHTS = basix.make_quadrature(basix.CellType.triangle, QUADRATURE_DEGREE)
_TRIANGLE = basix.create_element(basix.ElementFamily.P, basix.CellType.triangle, 2)
_TABLE = _TRIANGLE.tabulate(1, POINTS)[..., 0]
# The position in modes, before they belong to a mesh.
_X = ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))))


class _OnMesh:
    """The parts of a `CellSpace` that belong to a DOLFINx mesh."""

    def __init__(self, mesh: Mesh, numbers: np.ndarray, modes: list[Expr]) -> None:
        self.mesh = meshes.distribute(mesh, MPI.COMM_SELF)
        self.dx = solid_measure(self.mesh, mesh.groups)
        self.unconstrained, self.nodes = meshes.nodal_space(self.mesh, 2)
        self.periodic = meshes.tied_space(self.unconstrained, numbers)
        self.modes = [self._placed(mode) for mode in modes]

    def _placed(self, mode: Expr) -> Expr:
        if isinstance(mode, np.ndarray):
            function = fem.Function(self.unconstrained)
            function.x.array[:] = mode[self.nodes].ravel()
            return function
        return with_constants(substitute(mode, {_X: ufl.SpatialCoordinate(self.mesh)}), self.mesh)


class CellSpace:
    """The unknowns w: two for each independent node. Node 0 is held, against translation.

    Its DOLFINx objects are made afresh after many other spaces have been used, so forms that
    belong together must be written in one go.

    Attributes:
        unconstrained: The DOLFINx space with no periodicity.
        nodes: The number in the cell's mesh of each of its nodes.
        periodic: The DOLFINx space in which matching nodes are one.
        interpolation: From independent nodes to that space's nodes. It is the identity unless
            opposite edges do not match.
        expansion: From independent nodes to all nodes of the cell's mesh.
        weights: Quadrature weights by element and point, in the cell's own element order.
        gradients: Shape gradients by element, point, node and direction.
    """

    mesh = property(lambda self: self._on_mesh().mesh)
    dx = property(lambda self: self._on_mesh().dx)
    unconstrained = property(lambda self: self._on_mesh().unconstrained)
    nodes = property(lambda self: self._on_mesh().nodes)
    periodic = property(lambda self: self._on_mesh().periodic)
    modes = property(lambda self: self._on_mesh().modes)

    def __init__(self, cell: Cell) -> None:
        assert not isinstance(cell.modes, str)
        self.cell = cell
        modes = [_read(mode, k) for k, mode in enumerate(cell.modes)]

        tie = cell.periodicity
        independent = tie.shape[1]
        self.size = 2 * independent
        interpolated = np.flatnonzero(np.diff(tie.indptr) > 1)
        numbers = tie.indices[tie.indptr[:-1]].copy()
        numbers[interpolated] = independent + np.arange(len(interpolated))
        self._on_mesh = Rebuilt(functools.partial(_OnMesh, cell.mesh, numbers, modes))
        nodal = [isinstance(mode, AnalyticalMode) and mode.interpolated for mode in cell.modes]
        if any(nodal):
            values = self.modes_at_nodes()
            modes = [values[k] if nodal[k] else mode for k, mode in enumerate(modes)]
            self._on_mesh = Rebuilt(functools.partial(_OnMesh, cell.mesh, numbers, modes))
        self.expansion = (tie @ scipy.sparse.diags(np.arange(independent) > 0, dtype=float)).tocsr()
        self.expansion.eliminate_zeros()
        self.interpolation = scipy.sparse.vstack(
            [scipy.sparse.identity(independent), self.expansion[interpolated]], format="csr"
        )

        corners = cell.mesh.points[cell.mesh.elements]
        jacobian = np.einsum("eai,jpa->epij", corners, _TABLE[1:])
        self.weights = np.abs(np.linalg.det(jacobian)) * _WEIGHTS
        self.gradients = np.einsum("jpa,epji->epai", _TABLE[1:], np.linalg.inv(jacobian))

    def at_points(self, expression: Expr, points: np.ndarray = POINTS) -> np.ndarray:
        """Evaluate at each element's reference points, in the cell's own element order."""
        order = np.argsort(self.mesh.topology.original_cell_index).astype(np.int32)
        values = compile_expression(expression, points).eval(self.mesh, order)
        return values.reshape(len(order), len(points), *expression.ufl_shape)

    def modes_at_nodes(self) -> np.ndarray:
        """The modes' values by mode, node and component."""
        mesh, fields = self.cell.mesh, self.modes
        values = np.zeros((len(mesh.points), len(fields), 2))
        if fields:
            # X is added and taken off, so that even constant modes belong to the mesh.
            X = ufl.SpatialCoordinate(self.mesh)
            table = self.at_points(ufl.as_tensor([*fields, X]), _TRIANGLE.points)
            values[mesh.elements] = table[:, :, :-1]
        return values.transpose(1, 0, 2)

    def inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The means of a_k·b_l over the solid, for two stacks of nodal fields."""
        elements = self.cell.mesh.elements
        a, b = (np.einsum("pa,keai->kepi", _TABLE[0], field[:, elements]) for field in (a, b))
        weighted = b * (self.weights / self.weights.sum())[..., None]
        return np.tensordot(a, weighted, axes=([1, 2, 3], [1, 2, 3]))

    def centred(self, fields: np.ndarray) -> np.ndarray:
        """A stack of nodal fields less their means over the solid."""
        translations = np.broadcast_to(np.eye(2)[:, None], (2, *fields.shape[1:]))
        return fields - self.inner(fields, translations)[:, None]

    def at_nodes(self, w: np.ndarray) -> np.ndarray:
        """A stack of unknowns as nodal fields with zero mean."""
        return self.centred(np.stack([self.expansion @ row.reshape(-1, 2) for row in w]))


def _read(mode: Mode, index: int) -> Expr:
    """Nodal values as they are, and a function as the expression that it gives now."""
    if isinstance(mode, np.ndarray):
        return mode
    try:
        phi = mode(_X)
        phi = ufl.as_vector(phi) if isinstance(phi, list | tuple) else ufl.as_ufl(phi)
    except Exception as error:
        raise InputError(f"mode {index + 1} fails on a UFL position X: {error}") from error
    if phi.ufl_shape != (2,):
        raise InputError(f"mode {index + 1} must be a vector of 2, not shape {phi.ufl_shape}")
    return with_numbers(phi)
