"""The unknowns that ranks share, against one dense solve."""

from mpi4py import MPI

import numpy as np
import pytest

from fenics_micromorph.resolved.interface import Interface

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_it_solves_the_sum_of_all_ranks_matrices(share):
    comm, random, total = MPI.COMM_WORLD, np.random.default_rng(0), 40
    has = random.random((comm.size, total)) < share
    shared = has.sum(axis=0) > 1
    roots = random.normal(size=(comm.size, total, total)) * (has & shared)[..., None]
    matrices, loads = roots @ roots.mT, roots[..., 0]
    unknowns = np.flatnonzero(has[comm.rank])
    interface = Interface(unknowns, total, comm)
    rows = unknowns[interface.order]
    assert sorted(rows) == list(np.flatnonzero(shared & has[comm.rank]))
    own = np.tril(matrices[comm.rank][np.ix_(rows, rows)])
    assert not interface.factorise(None if comm.rank == comm.size - 1 else own)
    assert interface.factorise(-own) == (not shared.any())
    assert interface.factorise(own)
    exact = np.linalg.solve(matrices.sum(axis=0) + np.diag(~shared), loads.sum(axis=0))
    assert interface.solve(loads[comm.rank, rows]) == pytest.approx(exact[rows])
