"""Dropped models give back their memory, and kept ones do not use up the communicators."""

import contextlib
import gc
import json
import weakref

from mpi4py import MPI

import jobs
import pytest
from support import RUBBER

import fenics_micromorph as fm
from fenics_micromorph.fem import communicators
from fenics_micromorph.models.base import core_of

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


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("models", "ranks"),
    [(12, 1), *(pytest.param(204, ranks, marks=pytest.mark.slow) for ranks in (1, 2))],
)
def test_models_leak_nothing(models, ranks):
    output, _ = jobs.finish(jobs.start("-c", JOB, models, ranks=ranks))
    (free, megabytes), (free_after, megabytes_after) = json.loads(output)
    assert free_after >= free
    assert megabytes_after < megabytes + 20


def sweep(make, count):
    """Models that differ in their cell and their material, each used once and kept."""
    for i in range(count):
        if i % 10 == 0:
            cell = fm.square_cell(10, 6 + i / 1000, mesh_size=5)
        yield make(cell, fm.materials.neo_hookean(shear=1 + i / 1000, bulk=55))


@pytest.mark.parametrize("count", [4, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("backend", ["batched", "petsc"])
@pytest.mark.thorough
def test_many_models_stay_alive(backend, count, monkeypatch):
    if count < 600:
        monkeypatch.setattr(communicators, "_KEPT", 2)
        monkeypatch.setattr(communicators, "_recent", weakref.WeakKeyDictionary())
    q, kept = [0, 0, 0, -0.001, 0.01, 0, 0], []
    for model in sweep(lambda *both: fm.Micromorphic(*both, backend=backend), count):
        mesh = weakref.ref(core_of(model).space.mesh.ufl_domain())
        kept.append((model, model.response(q).stress, mesh))
    gc.collect()
    model, stress, mesh = kept[0]
    assert mesh() is None
    assert model.response(q).stress == pytest.approx(stress, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("make", [fm.DNS, lambda *both: fm.Ensemble(*both, shifts=2)])
def test_many_resolved_runs_stay_alive(make):
    load = fm.compression(0.001)
    kept = [(model, fm.solve(model, fm.strip(20), load, 1)) for model in sweep(make, 600)]
    assert all(result.stress[0] < 0 for _, result in kept)


def test_the_end_of_the_communicators_is_an_exception(coarse_cell):
    taken = []
    try:
        with contextlib.suppress(MPI.Exception):
            while len(taken) < 70000:
                taken.append(MPI.COMM_SELF.Dup())
        taken.pop().Free()
        gc.freeze()
        with pytest.raises(RuntimeError, match="no communicators left"):
            fm.FirstOrder(coarse_cell, RUBBER, backend="petsc")
    finally:
        gc.unfreeze()
        for comm in taken:
            comm.Free()
