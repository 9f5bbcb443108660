"""The peers' sparse solvers, which analyse a matrix once and factorise it many times.

MKL's PARDISO is fastest with Cholesky's method and no iterative refinement. On a cell these were
slower: its block format, CHOLMOD, QDLDL and SuperLU.
"""

import os

from mpi4py import MPI

import numpy as np
import pypardiso
from petsc4py import PETSc
from scipy import sparse


class Pardiso(pypardiso.PyPardisoSolver):
    """Cholesky's method on an upper triangle. pypardiso's `solve` would repeat the analysis."""

    def __init__(
        self, upper: sparse.csr_matrix, dissect: bool = False, definite: bool = True
    ) -> None:
        super().__init__(mtype=2 if definite else -2)
        # Otherwise each new solver searches the whole environment for MKL.
        os.environ.setdefault("PYPARDISO_MKL_RT", self.libmkl._name)
        self.libmkl.MKL_Set_Num_Threads(1)
        # Settings of our own, in which zeros choose minimum degree and no refinement.
        self.set_iparm(1, 1)
        self.set_iparm(2, 2 * dissect)
        self.set_iparm(10, 0 if definite else 13)
        self.set_phase(11)
        self._call_pardiso(upper, np.zeros(upper.shape[0]))
        self.set_phase(23)

    def solve(self, upper: sparse.csr_matrix, loads: np.ndarray) -> np.ndarray:
        return self._call_pardiso(upper, np.asfortranarray(loads))


class _Mumps:
    """LDLᵀ of an upper triangle. It pivots only if the matrix is not definite."""

    def __init__(self, upper, definite):
        self.rows = upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType)
        self.K = PETSc.Mat().createSBAIJ(
            upper.shape, 1, csr=(*self.rows, upper.data), comm=MPI.COMM_SELF
        )
        self.K.setOption(PETSc.Mat.Option.SPD, definite)
        self.pc = PETSc.PC().create(MPI.COMM_SELF)
        self.pc.setType("cholesky")
        self.pc.setFactorSolverType("mumps")
        self.pc.setOperators(self.K)

    def solve(self, upper, loads):
        self.K.setValuesCSR(*self.rows, upper.data)
        self.K.assemble()
        self.pc.setUp()
        columns = np.asfortranarray(loads.reshape(len(loads), -1))
        given = PETSc.Mat().createDense(columns.shape, array=columns, comm=MPI.COMM_SELF)
        found = given.duplicate()
        self.pc.getFactorMatrix().matSolve(given, found)
        return found.getDenseArray().reshape(loads.shape).copy()


SOLVERS = {
    "PARDISO": lambda upper, definite: Pardiso(upper, False, definite),
    "PARDISO, METIS": lambda upper, definite: Pardiso(upper, True, definite),
    "MUMPS": _Mumps,
}
