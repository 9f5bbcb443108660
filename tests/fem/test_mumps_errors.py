"""Each failure of MUMPS has its own cause, and too little workspace is none."""

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc

from fenics_micromorph.fem import mumps_errors
from fenics_micromorph.fem.matrices import Factor, _option


def laplacian(size, scale=1.0):
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size))
    A = (scale * scipy.sparse.kronsum(line, line)).tocsr()
    return A, PETSc.Mat().createAIJ(
        A.shape, csr=(A.indptr, A.indices, A.data), comm=PETSc.COMM_SELF
    )


def test_too_little_workspace_is_enlarged():
    (A, matrix), factor = laplacian(150), Factor()
    with _option("mat_mumps_icntl_14", -80):
        assert factor.factorise(matrix) == 0
        assert PETSc.Options().getInt("mat_mumps_icntl_14") == -80
    assert factor._spare is not None
    assert A @ factor.solve(np.ones(150**2)) == pytest.approx(1)


def test_a_limit_on_memory_is_named():
    with _option("mat_mumps_icntl_23", 1), pytest.raises(MemoryError, match="limit of 1 MB"):
        Factor().factorise(laplacian(150)[1])


def test_a_singular_matrix_is_no_error():
    assert Factor().factorise(laplacian(5, scale=0.0)[1]) is None


@pytest.mark.parametrize(
    ("code", "kind", "cause"),
    [(-13, MemoryError, "allocation"), (-90, OSError, "files"), (-777, RuntimeError, "-777")],
)
def test_other_codes_are_named(code, kind, cause):
    error = mumps_errors.failure(code, 0, 0)
    assert type(error) is kind
    assert cause in str(error)
