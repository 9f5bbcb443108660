"""Symmetric PETSc matrices: LDLᵀ with inertia from MUMPS, and eigenvectors from SLEPc."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc


class Factor:
    """The LDLᵀ factors of one matrix whose values change. Its ordering is found once."""

    def __init__(self) -> None:
        self._pc: PETSc.PC | None = None

    def factorise(self, matrix: PETSc.Mat) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        if self._pc is None:
            self._pc = PETSc.PC().create(matrix.getComm())
            self._pc.setType("cholesky")
            self._pc.setFactorSolverType("mumps")
            self._vectors = matrix.createVecs()
            # This makes MUMPS skip pivoting, at twice the speed. It still takes negative pivots.
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._pc.setOperators(matrix)
            self._pc.setFactorSetUpSolverType()
            self._factors = self._pc.getFactorMatrix()
            # Without ScaLAPACK on the root front, the inertia is exact.
            self._factors.setMumpsIcntl(13, 1)
        self._pc.setUp()
        status = self._factors.getMumpsInfog(1)
        if status == -13:
            raise MemoryError("MUMPS has too little memory to factorise the stiffness matrix")
        if status < 0:
            # PETSc does not try again with factors that have failed.
            self._pc = None
            return None
        return self._factors.getMumpsInfog(12)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """Solve for this rank's rows of one vector or, on one rank, of several columns."""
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


class _Operator:
    """A PETSc shell matrix for a function of this rank's rows."""

    def __init__(self, apply: Any) -> None:
        self._apply = apply

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._apply(x)


def lowest_eigenpair(
    factor: Factor, metric: PETSc.Mat, start: np.ndarray, tolerance: float
) -> tuple[float, np.ndarray] | None:
    """The lowest eigenpair of A x = μ metric x, where `factor` holds a positive A.

    Returns:
        μ, and this rank's rows of x, with x·metric x = 1; or None if the iteration fails.
    """
    vector, product = metric.createVecs()

    def inverse(x: PETSc.Vec) -> np.ndarray:
        metric.mult(x, product)
        return factor.solve(product.array_r)

    comm = metric.getComm()
    operator = PETSc.Mat().createPython(metric.getSizes(), _Operator(inverse), comm=comm)
    solver = SLEPc.EPS().create(comm)
    solver.setOperators(operator)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    solver.setDimensions(1, min(10, metric.getSize()[0]))
    solver.setTolerances(tolerance, 500)
    vector.array[:] = start
    solver.setInitialSpace([vector])
    solver.solve()
    pair = None
    if solver.getConverged():
        value = 1 / solver.getEigenpair(0, vector).real
        metric.mult(vector, product)
        pair = value, vector.array_r / np.sqrt(vector.dot(product))
    for finished in (solver, operator, vector, product):
        finished.destroy()
    return pair
