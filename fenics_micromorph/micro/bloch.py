"""The stiffness of a loaded cell against waves of any wave vector."""

from collections.abc import Sequence
from typing import SupportsFloat

import numpy as np
import scipy
import ufl
from dolfinx import fem

from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.micro.functional import CellFunctional

# Eigenvalues are sought near this, so that one just below zero is still the nearest.
_TARGET = -0.1
type Sparse = scipy.sparse.csr_matrix
type WaveVector = Sequence[SupportsFloat]


class BlochAnalysis:
    """Eigenvalues μ of K z = μ K0 z, with K0 the stiffness at rest: 1 at rest, 0 at buckling.

    A wave is z(X + a) = z(X) exp(2πi k·n), for the period a = n @ lattice.
    """

    def __init__(self, functional: CellFunctional) -> None:
        self._functional, self._space = functional, functional.space
        free, w = self._space.unconstrained, functional.w
        residual = ufl.derivative(functional.energy, w, ufl.TestFunction(free))
        self._form = compile_form(ufl.derivative(residual, w, ufl.TrialFunction(free)))
        cell = self._space.cell
        self._dimension = functional.kinematics.dimension
        self._tie = tie = cell.periodicity.tocoo()
        nodes = np.empty(tie.shape[1], dtype=int)
        nodes[tie.col[tie.data == 1]] = tie.row[tie.data == 1]
        apart = cell.mesh.points[tie.row] - cell.mesh.points[nodes[tie.col]]
        self._periods = np.rint(apart @ np.linalg.inv(cell.lattice))
        self.load(np.zeros(functional.kinematics.size), np.zeros(self._space.size))
        self._at_rest = self._stiffness

    def load(self, q: np.ndarray, w: np.ndarray) -> None:
        """Move to an equilibrium of the periodic cell."""
        self._functional.q.x.array[:] = q
        nodal = self._space.interpolation @ w.reshape(-1, self._dimension)
        self._functional.w.x.array[:] = nodal.ravel()
        self._stiffness = fem.assemble_matrix(self._form).to_scipy().tocsr().copy()

    def modes(self, wave: WaveVector, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalues in rising order, and their waves by node and component."""
        nodal, K, K0 = self._matrices(wave)
        factors = _factorised(K - _TARGET * K0)
        operator = scipy.sparse.linalg.LinearOperator(
            K.shape, lambda z: factors.solve(K0 @ z), dtype=K.dtype
        )
        start = np.random.default_rng(0).standard_normal(K.shape[0]).astype(K.dtype)
        # Far from buckling a rough value will do. Near it, the lowest one stands clear.
        accuracy = {"tol": 3e-3, "ncv": 10} if count == 1 else {"tol": 1e-8}
        inverses, vectors = scipy.sparse.linalg.eigs(operator, count, v0=start, **accuracy)
        values = 1 / inverses.real + _TARGET
        order = np.argsort(values)
        waves = [nodal @ z.reshape(-1, self._dimension) for z in vectors.T[order]]
        return values[order], np.stack(waves)

    def exceeds(self, wave: WaveVector, bound: float) -> bool:
        """Whether all eigenvalues lie above a bound, which one factorisation tells."""
        T = self._maps(wave)[1]
        shifted = T.conj().T @ (self._stiffness - bound * self._at_rest) @ T
        return bool((_factorised(shifted).U.diagonal().real > 0).all())

    def _matrices(self, wave: WaveVector) -> tuple[Sparse, Sparse, Sparse]:
        """The map from a wave's unknowns to the nodes, and its K and K0."""
        nodal, T = self._maps(wave)
        return nodal, T.conj().T @ self._stiffness @ T, T.conj().T @ self._at_rest @ T

    def _maps(self, wave: WaveVector) -> tuple[Sparse, Sparse]:
        """From a wave's unknowns to the cell's nodes, and to the rows of the stiffness."""
        tie, k = self._tie, np.array(wave, dtype=float)
        phases = np.real_if_close(np.exp(2j * np.pi * self._periods @ k), tol=1e4)
        nodal = scipy.sparse.csr_matrix((tie.data * phases, (tie.row, tie.col)))
        if not k.any():
            nodal = nodal[:, 1:]
        T = scipy.sparse.kron(nodal[self._space.nodes], np.eye(self._dimension), format="csr")
        return nodal, T


def _factorised(matrix: Sparse) -> "scipy.sparse.linalg.SuperLU":
    """Factors with no pivoting. SLEPc is built for real numbers here, and waves are complex."""
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)


def long_wave_margin(tangent: np.ndarray, at_rest: np.ndarray) -> float:
    """The limit of the lowest μ for ever longer waves, from the homogenized acoustic tensors."""
    angles = np.linspace(0, np.pi, 360, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    loaded, unloaded = (
        np.einsum("ijkl,nj,nl->nik", A.reshape(2, 2, 2, 2), normals, normals)
        for A in (tangent, at_rest)
    )
    return float(np.linalg.eigvals(np.linalg.solve(unloaded, loaded)).real.min())
