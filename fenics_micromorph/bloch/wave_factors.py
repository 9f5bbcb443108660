"""LDLᵀ factors of a wave's Hermitian stiffness, with no pivoting, so that they show its inertia."""

import numpy as np
import scipy

from fenics_micromorph.common.errors import ConvergenceError
from fenics_micromorph.fem.matrices import Factor, serial_matrix

type Sparse = scipy.sparse.csr_matrix
_COLUMNS = 256  # that are solved for at a time, to bound the memory


class PlaneFactors:
    """By SuperLU, which takes complex numbers, and is the quickest on small matrices."""

    def __init__(self, matrix: Sparse) -> None:
        options = {"SymmetricMode": True}
        self._lu = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)

    def negatives(self) -> int:
        """The number of eigenvalues that are not positive."""
        return int(np.count_nonzero(~(self._lu.U.diagonal().real > 0)))

    def solve(self, load: np.ndarray) -> np.ndarray:
        """The response to a load."""
        return self._lu.solve(load)


class SpatialFactors:
    """By MUMPS. It is built for real numbers, so a complex wave has two unknowns for each."""

    def __init__(self, matrix: Sparse) -> None:
        self._parts = 1 + np.iscomplexobj(matrix)
        if self._parts == 2:
            # Only nodes on the cell's faces couple the two parts.
            real, imaginary = matrix.real, matrix.imag.copy()
            imaginary.eliminate_zeros()
            matrix = scipy.sparse.bmat([[real, -imaginary], [imaginary, real]], format="csr")
        self._factor = Factor()
        self._negatives = self._factor.factorise(serial_matrix(matrix))

    def negatives(self) -> int:
        """See `PlaneFactors.negatives`. A singular matrix has at least one."""
        return 1 if self._negatives is None else -(-self._negatives // self._parts)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """See `PlaneFactors.solve`."""
        if self._negatives is None:
            raise ConvergenceError("the cell's stiffness against a wave is singular")
        if self._parts == 1:
            return self._factor.solve(load)
        real, imaginary = np.split(self._factor.solve(np.append(load.real, load.imag)), 2)
        return real + 1j * imaginary


def factorised(matrix: Sparse, dimension: int) -> PlaneFactors | SpatialFactors:
    """The factors that suit a dimension."""
    return (PlaneFactors if dimension == 2 else SpatialFactors)(matrix)


class OnFaces:
    """A stiffness condensed onto the cell's faces, which is all that differs from wave to wave.

    Args:
        matrix: That of the cell with no periodicity.
        outer: Marks its rows on the faces.
    """

    def __init__(self, matrix: Sparse, outer: np.ndarray) -> None:
        self._outer, rows = outer, matrix[~outer]
        interior, coupling = SpatialFactors(rows[:, ~outer]), rows[:, outer].tocsc()
        self._schur = None if interior.negatives() else matrix[outer][:, outer].toarray()
        if self._schur is not None:
            for start in range(0, coupling.shape[1], _COLUMNS):
                part = slice(start, start + _COLUMNS)
                self._schur[:, part] -= coupling.T @ interior.solve(coupling[:, part].toarray())

    def is_positive(self, tie: Sparse) -> bool:
        """Whether the stiffness is positive on a wave, given the map from its unknowns."""
        if self._schur is None:
            return False
        T = tie[self._outer]
        T = T[:, np.unique(T.nonzero()[1])]
        try:
            scipy.linalg.cholesky(T.conj().T @ self._schur @ T, check_finite=False)
        except np.linalg.LinAlgError:
            return False
        return True
