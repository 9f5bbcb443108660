"""Symmetric PETSc matrices: LDLᵀ with inertia from MUMPS."""

import contextlib
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from fenics_micromorph.fem import mumps_errors

# The option for the workspace beyond MUMPS's estimate, in per cent, and the most that is tried.
_SPARE, _MOST_SPARE = "mat_mumps_icntl_14", 5000


class Factor:
    """The LDLᵀ factors of one matrix whose values change. Its ordering is found once."""

    def __init__(self) -> None:
        self._pc: PETSc.PC | None = None
        self._spare: int | None = None

    def factorise(self, matrix: PETSc.Mat) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        while True:
            with _option(_SPARE, self._spare):
                self._pc = self._pc or self._prepared(matrix)
                with self._errors_left_to_caller():
                    self._pc.setUp()
            # All ranks see the same code.
            status = self._factors.getMumpsInfog(1)
            if status >= 0:
                return self._factors.getMumpsInfog(12)
            # PETSc does not try again with factors that have failed.
            self._pc = None
            if status in mumps_errors.SINGULAR:
                return None
            spare = self._factors.getMumpsIcntl(14)
            if status not in mumps_errors.WORKSPACE or spare >= _MOST_SPARE:
                raise self._failure()
            self._spare = max(3 * spare, 50)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """Solve for this rank's rows of one vector or, on one rank, of several columns."""
        with self._errors_left_to_caller():
            solution = self._solved(loads)
        if self._factors.getMumpsInfog(1) < 0:
            raise self._failure()
        return solution

    def _prepared(self, matrix: PETSc.Mat) -> PETSc.PC:
        pc = PETSc.PC().create(matrix.getComm())
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        self._vectors = matrix.createVecs()
        # This makes MUMPS skip pivoting, at twice the speed. It still takes negative pivots.
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        pc.setOperators(matrix)
        pc.setFactorSetUpSolverType()
        self._factors = pc.getFactorMatrix()
        # Without ScaLAPACK on the root front, the inertia is exact.
        self._factors.setMumpsIcntl(13, 1)
        return pc

    def _solved(self, loads: np.ndarray) -> np.ndarray:
        if loads.ndim == 1:
            load, solution = self._vectors
            load.array[:] = loads
            self._factors.solve(load, solution)
            return solution.array_r.copy()
        comm = PETSc.COMM_SELF
        columns = PETSc.Mat().createDense(loads.shape, array=np.asfortranarray(loads), comm=comm)
        solutions = columns.duplicate()
        self._factors.matSolve(columns, solutions)
        return solutions.getDenseArray().copy()

    @contextlib.contextmanager
    def _errors_left_to_caller(self) -> Iterator[None]:
        """PETSc raises on some codes of MUMPS, and passes over others."""
        try:
            yield
        except PETSc.Error:
            if self._factors.getMumpsInfog(1) >= 0:
                raise

    def _failure(self) -> Exception:
        code, detail = map(self._factors.getMumpsInfog, (1, 2))
        return mumps_errors.failure(code, detail, self._factors.getMumpsIcntl(23))


class SummedMatrix(Factor):
    """A distributed matrix that is a sum of values, and its factors.

    Args:
        entries: The rows and the columns of this rank's values. Negative ones are left out.
        rows: How many rows of a solution this rank has.
        comm: The ranks.
    """

    def __init__(self, entries: np.ndarray, rows: int, comm: MPI.Comm) -> None:
        super().__init__()
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes([(rows, comm.allreduce(rows))] * 2)
        self._matrix.setType("aij")
        # MUMPS reads the upper triangle alone.
        upper = np.where(entries[0] <= entries[1], entries, -1).astype(PETSc.IntType)
        self._matrix.setPreallocationCOO(*upper)

    def is_positive(self, values: np.ndarray) -> bool:
        """Factorise it with these values."""
        self._matrix.setValuesCOO(values, addv=False)
        return self.factorise(self._matrix) == 0


@contextlib.contextmanager
def _option(name: str, value: int | None) -> Iterator[None]:
    """Set one of PETSc's options for a while. They override what is set on an object."""
    if value is None:
        yield
        return
    options = PETSc.Options()
    before = options.getString(name, "")
    options[name] = value
    try:
        yield
    finally:
        del options[name]
        if before:
            options[name] = before
            # Unless it is read again, PETSc reports it as unused.
            options.getString(name)


def serial_matrix(matrix: scipy.sparse.spmatrix) -> PETSc.Mat:
    """A copy of a sparse matrix, for PETSc."""
    rows = matrix.tocsr().sorted_indices()
    csr = rows.indptr, rows.indices, rows.data
    return PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)
