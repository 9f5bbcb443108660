"""The plain back end: DOLFINx assembles, and MUMPS factorises, one cell at a time."""

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from fenics_micromorph.contact.springs import Springs
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.matrices import Factor, serial_matrix
from fenics_micromorph.micro.backends.base import Linearisation, assemble_dense, constraint_rows
from fenics_micromorph.micro.functional import CellFunctional

type Sparse = scipy.sparse.csr_matrix


class PetscBackend:
    """A `Backend` that is the readable statement of the method, and the check on the fast one."""

    def __init__(self, functional: CellFunctional) -> None:
        self._q, self._w = q, w = functional.q, functional.w
        energy, space = functional.energy, functional.space
        self._dimension = d = functional.kinematics.dimension
        stress, residual = ufl.derivative(energy, q), ufl.derivative(energy, w)
        self._energy = compile_form(energy)
        self._stress, self._residual = compile_form(stress), compile_form(residual)
        self._qq = compile_form(ufl.derivative(stress, q))
        self._wq = compile_form(ufl.derivative(residual, q))
        self._ww = compile_form(ufl.derivative(residual, w))
        self._constraints = constraint_rows(functional)

        self._held = fem.dirichletbc(np.zeros(d), np.zeros(1, dtype=np.int32), space.periodic)
        self._stiffness = fem_petsc.create_matrix(self._ww)
        self._coupling, self._macro = map(fem_petsc.create_matrix, (self._wq, self._qq))
        self._interpolation = T = scipy.sparse.kron(space.interpolation, np.eye(d), format="csr")
        self._projection, self._projected = (
            serial_matrix(T) if T.shape[0] > T.shape[1] else None,
            None,
        )
        self._factor = self._plain_factor = Factor()
        self._means, self._area = functional.means, space.cell.area
        if self._means:
            self._squares = [self._means.squares(x, x.function_space) for x in (w, q)]

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        springs: Springs | None = None,
    ) -> Linearisation:
        """See `Backend.linearise`."""
        result = Linearisation.empty(len(q), q.shape[1], w.shape[1])
        C = self._constraints
        n = len(C)
        for i in range(len(q)):
            self._q.x.array[:] = q[i]
            self._w.x.array[:] = self._interpolation @ w[i]
            added, added_border, added_corner = self._on_means()
            if springs:
                sprung, sprung_border = self._added(springs, i, w.shape[1])
                added = sprung if added is None else added + sprung
                added_border = added_border + sprung_border
            energy = fem.assemble_scalar(self._energy)
            negatives = self._factorise(
                0.0 if shift is None else shift[i], energy, added, springs is not None
            )
            if negatives is None:
                result.condensed[i], result.decrement[i], result.stable[i] = np.nan, np.nan, False
                continue

            # The dense border of the stiffness: multipliers, then q, then the residual.
            border, corner = self._border(), np.pad(self._corner(energy) + added_corner, (n, 0))
            border[:, n:] += added_border
            if force is None:
                corner[:n, -1] = corner[-1, :n] = C @ w[i]
            else:
                border[:, -1] = -force[i]
            border[: self._dimension] = 0
            solved = self._factor.solve(border)
            schur = corner - border.T @ solved
            multipliers = -np.linalg.solve(schur[:n, :n], schur[:n, n:])
            steps = -(solved[:, n:] + solved[:, :n] @ multipliers)

            result.condensed[i] = schur[n:, n:] + schur[n:, :n] @ multipliers
            result.steps[i] = steps.T
            result.decrement[i] = abs(steps[:, -1] @ (border[:, -1] + C.T @ multipliers[:, -1]))
            # A constrained minimum has one negative eigenvalue for each multiplier, and no more.
            result.stable[i] = negatives + (np.linalg.eigvalsh(schur[:n, :n]) < 0).sum() == n
        return result

    def average(self, q: np.ndarray) -> np.ndarray:
        """See `Backend.average`."""
        condensed = np.empty((len(q), q.shape[1] + 1, q.shape[1] + 1))
        self._w.x.array[:] = 0
        for i in range(len(q)):
            self._q.x.array[:] = q[i]
            condensed[i] = self._on_means()[2]
            condensed[i] += self._corner(fem.assemble_scalar(self._energy))
        return condensed

    def _on_means(self) -> tuple[Sparse | None, np.ndarray | float, np.ndarray | float]:
        """Take the elements' mean J. Return what it adds to the stiffness, border and corner."""
        if not self._means:
            return None, 0.0, 0.0
        self._means.update()
        by_w, by_q = (squares.rows() for squares in self._squares)
        scales = scipy.sparse.diags(self._squares[0].scales / self._area)
        free = np.arange(self._interpolation.shape[1]) >= self._dimension
        by_w = by_w @ self._interpolation @ scipy.sparse.diags(free, dtype=float)
        by_q = np.pad(by_q.toarray(), ((0, 0), (0, 1)))
        return by_w.T @ scales @ by_w, by_w.T @ (scales @ by_q), by_q.T @ (scales @ by_q)

    def _added(self, springs: Springs, cell: int, size: int) -> tuple[Sparse, np.ndarray]:
        """One cell's springs, summed."""
        own, d = springs.cells == cell, self._dimension
        rows = (d * springs.nodes[own][..., None] + np.arange(d)).reshape(own.sum(), -1)
        border = np.zeros((size, springs.border.shape[2]))
        np.add.at(border, rows, springs.border[own])
        i, j = (a.ravel() for a in np.broadcast_arrays(rows[:, :, None], rows[:, None]))
        values = springs.stiffness[own].ravel() * (np.minimum(i, j) >= d)
        return scipy.sparse.csr_matrix((values, (i, j)), (size, size)), border

    def _factorise(
        self, shift: float, energy: float, added: Sparse | None = None, sprung: bool = False
    ) -> int | None:
        if not np.isfinite(energy):
            return None
        K = self._stiffness
        K.zeroEntries()
        fem_petsc.assemble_matrix(K, self._ww, bcs=[self._held])
        K.assemble()
        if self._projection is not None:
            K = self._projected = K.ptap(self._projection, result=self._projected)
        if shift:
            K.shift(shift)
        # Springs change the pattern of the matrix, and so its ordering.
        self._factor = Factor() if sprung else self._plain_factor
        if added is None:
            return self._factor.factorise(K)
        if sprung:
            return self._factor.factorise(serial_matrix(added) + K)
        K.axpy(1.0, serial_matrix(added), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return self._factor.factorise(K)

    def _border(self) -> np.ndarray:
        coupling = assemble_dense(self._coupling, self._wq)
        columns = np.column_stack([coupling, fem.assemble_vector(self._residual).array])
        return np.column_stack([self._constraints.T, self._interpolation.T @ columns])

    def _corner(self, energy: float) -> np.ndarray:
        stress = fem.assemble_vector(self._stress).array[None]
        return np.block([[assemble_dense(self._macro, self._qq), stress.T], [stress, 2 * energy]])
