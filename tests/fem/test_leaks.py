"""Models that are made and dropped give back their memory and their communicators."""

import json

import jobs
import pytest

JOB = """
import gc, json, resource, sys
from mpi4py import MPI
import jobs

def free_communicators():
    taken = []
    try:
        while len(taken) < 4000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)

def churn(number):
    for i in range(number):
        model = jobs.model(jobs.METHODS[i % 3], c1=0.5 + i / 1000)
        if i % 4 == 0:
            jobs.solve(model, 0.005, 1)
    gc.collect()
    return free_communicators(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

marks = [churn(12), churn(int(sys.argv[1]))]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(marks))
"""


@pytest.mark.parametrize(
    ("models", "ranks"),
    [(12, 1), *(pytest.param(204, ranks, marks=pytest.mark.slow) for ranks in (1, 2))],
)
def test_models_leak_nothing(models, ranks):
    output, _ = jobs.finish(jobs.start("-c", JOB, models, ranks=ranks))
    (free, megabytes), (free_after, megabytes_after) = json.loads(output)
    assert free_after >= free
    assert megabytes_after < megabytes + 20
