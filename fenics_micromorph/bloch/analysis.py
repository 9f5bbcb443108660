"""The stiffness of a loaded cell against waves of any wave vector."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy
import ufl
from dolfinx import fem

from fenics_micromorph.bloch.wave_factors import OnFaces, Sparse, factorised
from fenics_micromorph.bloch.zone import WaveVector
from fenics_micromorph.common.errors import place
from fenics_micromorph.common.progress import note
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.geometry import lattices, periodic
from fenics_micromorph.micro.functional import CellFunctional

# Eigenvalues are sought near this, so that one just below zero is still the nearest.
_TARGET = -0.1
# In space, condensing onto the faces pays from this many waves, and up to this many unknowns there.
_MANY_WAVES, _MOST_OUTER = 5, 6000


class BlochAnalysis:
    """Eigenvalues μ of K z = μ K0 z, with K0 the stiffness at rest: 1 at rest, 0 at buckling.

    A wave is z(X + a) = z(X) exp(2πi k·n), for the period a = n @ lattice.
    """

    def __init__(self, functional: CellFunctional) -> None:
        self._functional, self._space = functional, functional.space
        free, w = self._space.unconstrained, functional.w
        residual = ufl.derivative(functional.energy, w, ufl.TestFunction(free))
        self._form = compile_form(ufl.derivative(residual, w, ufl.TrialFunction(free)))
        self._squares = functional.means.squares(w, free) if functional.means else None
        cell = self._space.cell
        self._dimension = functional.kinematics.dimension
        tie, self._periods = periodic.with_periods(cell.mesh, cell.lattice, cell.periodicity)
        self._tie = tie
        shared = (np.bincount(tie.col) > 1)[tie.col] | (tie.col == 0)
        self._outer = np.isin(self._space.nodes, tie.row[shared]).repeat(self._dimension)
        self.load(np.zeros(functional.kinematics.size), np.zeros(self._space.size))
        self._at_rest = self._stiffness

    def load(self, q: np.ndarray, w: np.ndarray) -> None:
        """Move to an equilibrium of the periodic cell."""
        self._functional.q.x.array[:] = q
        nodal = self._space.interpolation @ w.reshape(-1, self._dimension)
        self._functional.w.x.array[:] = nodal.ravel()
        with self._functional.moved(q[self._functional.kinematics.designed]):
            if means := self._functional.means:
                means.update()
            self._stiffness = fem.assemble_matrix(self._form).to_scipy().tocsr().copy()
            if self._squares:
                rows, scales = self._squares.rows(), self._squares.middle() / self._space.cell.area
                self._stiffness += rows.T @ scales @ rows

    def modes(self, wave: WaveVector, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The lowest eigenvalues in rising order, and their waves by node and component."""
        nodal, K, K0 = self._matrices(wave)
        factors = factorised(K - _TARGET * K0, self._dimension)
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
        """Whether all eigenvalues lie above a bound."""
        return not self.count_below(wave, bound)

    def below[W: WaveVector](self, waves: Sequence[W], bound: float) -> Iterator[W]:
        """Those of some waves that have an eigenvalue below a bound."""
        few = self._dimension == 2 or len(waves) < _MANY_WAVES
        if few or self._outer.all() or self._outer.sum() > _MOST_OUTER:
            return (wave for wave in waves if not self.exceeds(wave, bound))
        faces = OnFaces(self._stiffness - bound * self._at_rest, self._outer)
        return (wave for wave in waves if not faces.is_positive(self._maps(wave)[1]))

    def count_below(self, wave: WaveVector, bound: float) -> int:
        """How many eigenvalues lie below a bound, which one factorisation tells."""
        note(f"testing the wave {place(map(float, wave))}")
        T = self._maps(wave)[1]
        shifted = T.conj().T @ (self._stiffness - bound * self._at_rest) @ T
        return factorised(shifted, self._dimension).negatives()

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


def long_wave_margin(tangent: np.ndarray, at_rest: np.ndarray) -> float:
    """The limit of the lowest μ for ever longer waves, from the homogenized acoustic tensors."""

    def margins(normals: np.ndarray) -> np.ndarray:
        loaded, unloaded = (
            np.einsum("ijkl,nj,nl->nik", A.reshape(normals.shape[1:] * 4), normals, normals)
            for A in (tangent, at_rest)
        )
        return np.linalg.eigvals(np.linalg.solve(unloaded, loaded)).real.min(axis=1)

    if len(tangent) == 4:
        return float(margins(lattices.directions(2, 60)).min())
    normals = lattices.directions(3, 16)
    for step in (1 / 64, 1 / 256, 1 / 1024):
        normals = normals[margins(normals).argmin()] + step * lattices.around(3, 3)
    return float(margins(normals).min())
