"""The Hessian of a few unknowns, all of which live on one rank."""

from mpi4py import MPI

import numpy as np
import scipy


class DenseHessian:
    """A `Hessian` whose first matrix becomes the metric. On other ranks, matrices are empty."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._metric: np.ndarray | None = None

    def assign(self, matrix: np.ndarray) -> None:
        """Take new values."""
        self._matrix = matrix
        self._metric = matrix if self._metric is None else self._metric

    def factorise(self, shift: float) -> bool:
        """See `Hessian.factorise`."""
        assert self._metric is not None
        self._shifted = self._metric if shift == np.inf else self._matrix + shift * self._metric
        return self._comm.allreduce(bool((np.linalg.eigvalsh(self._shifted) > 0).all()), MPI.LAND)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """See `Hessian.solve`."""
        return np.linalg.solve(self._shifted, loads)

    def lowest_mode(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """See `Hessian.lowest_mode`. Among equal eigenvalues, `start` picks the mode."""
        lowest, mode = np.inf, start
        if len(start):
            values, vectors = scipy.linalg.eigh(self._matrix, self._metric)
            vectors = vectors[:, values < values[0] + 1e-6]
            mix = start @ self._metric @ vectors + 1e-12
            lowest, mode = values[0], vectors @ mix / np.linalg.norm(mix)
        return min(self._comm.allreduce(lowest, MPI.MIN), 1e3), mode
