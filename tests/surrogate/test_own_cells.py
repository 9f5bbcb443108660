"""Gauss points that the polynomial has let go, and specimens too small for it."""

import json

from mpi4py import MPI

import jobs
import pytest
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of
from fenics_micromorph.surrogate import fitted_points

BLOCK = fm.rectangle(12 * SIZE, 12 * SIZE, divisions=(4, 4))
STRIP = fm.strip(12 * SIZE)
# The strain by which the first holes of the block have closed.
CLOSING = 0.18
SCRIPT = """
import json
from mpi4py import MPI
import fenics_micromorph as fm

cell = fm.square_cell(1.0, 0.87, mesh_size=0.25)
rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
model = fm.Micromorphic(cell, rubber)
model = fm.Surrogate(model)
result = fm.solve(model, fm.rectangle(12.0, 12.0, divisions=(4, 4)), fm.compression(0.18), 2)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({"facts": result.summary["surrogate"], "P1": result.P1.tolist()}))
"""


@pytest.fixture(scope="module")
def pointwise(coarse_cell):
    return fm.Micromorphic(coarse_cell, RUBBER, kinematics="point")


def solves(result):
    return result.summary["counts"]["cell_linearisations"]


@pytest.fixture(scope="module")
def touching(coarse_cell):
    return fm.Micromorphic(coarse_cell, RUBBER, turning=False)


@pytest.mark.parallel
def test_the_polynomial_learns_hard_points_and_takes_them_back(pointwise, monkeypatch):
    returned, take_back = [], fitted_points.FittedPoints.take_back

    def counted(*arguments):
        returned.append(take_back(*arguments))
        return returned[-1]

    monkeypatch.setattr(fitted_points.FittedPoints, "take_back", counted)
    job = BLOCK, fm.compression(0.12), 3
    full, fitted = fm.solve(pointwise, *job), fm.solve(fm.Surrogate(pointwise), *job)
    assert MPI.COMM_WORLD.allreduce(sum(map(len, returned))) > 0
    assert fitted.summary["surrogate"]["full_gauss_points"] == 0
    assert fitted.stress == pytest.approx(full.stress, rel=0.01)
    assert mismatch(fitted.P1, full.P1) < 0.01
    assert solves(fitted) < solves(full) / 3


@pytest.mark.thorough
@pytest.mark.parallel
def test_points_whose_holes_close_fall_back_alone(touching):
    job = BLOCK, fm.compression(CLOSING), 2
    full, fitted = fm.solve(touching, *job), fm.solve(fm.Surrogate(touching), *job)
    assert 0 < fitted.summary["surrogate"]["full_gauss_points"] < full.summary["gauss_points"] / 3
    assert fitted.stress == pytest.approx(full.stress, rel=0.01)
    assert mismatch(fitted.P1, full.P1) < 0.01
    assert solves(fitted) < solves(full) / 3


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["newton", pytest.param("bfgs", marks=pytest.mark.thorough)])
def test_it_follows_full_cells_there_and_back(pointwise, solver):
    top = fm.displacement("top", x=0, y=-12 * SIZE)
    load = fm.loading(fm.displacement("bottom", x=0, y=0), top, path=[0.08, 0.002])
    full, fitted = (
        fm.solve(model, fm.strip(12 * SIZE, mesh=80), load, 2, solver=solver)
        for model in (pointwise, fm.Surrogate(pointwise))
    )
    assert fitted.stress == pytest.approx(full.stress, rel=0.01)
    assert fitted.critical_strain == pytest.approx(full.critical_strain, rel=0.01)


@pytest.mark.thorough
def test_it_follows_a_block_into_contact(pointwise):
    block = fm.rectangle(8 * SIZE, 8 * SIZE, divisions=(4, 4))
    models = pointwise, fm.Surrogate(pointwise)
    full, fitted = (fm.solve(model, block, fm.compression(0.27), 9) for model in models)
    assert abs(full.stress[-1]) > 1.3 * abs(full.stress[2])
    assert fitted.stress == pytest.approx(full.stress, rel=0.01)
    assert solves(fitted) < solves(full)


@pytest.mark.thorough
def test_two_ranks_let_the_same_points_go():
    started = (jobs.start("-c", SCRIPT, ranks=n) for n in (1, 2))
    one, two = (json.loads(jobs.finish(job)[0]) for job in started)
    assert two["facts"] == pytest.approx(one["facts"], rel=1e-6)
    assert one["facts"]["full_gauss_points"] > 0
    assert mismatch(two["P1"], one["P1"]) < 1e-8


@pytest.mark.thorough
def test_a_run_with_own_cells_resumes(touching, tmp_path):
    job = BLOCK, fm.compression(1.05 * CLOSING), 21
    expected = fm.solve(fm.Surrogate(touching), *job)

    def stop():
        raise KeyboardInterrupt

    with jobs.after_step(20, stop), pytest.raises(KeyboardInterrupt):
        fm.solve(fm.Surrogate(touching), *job, out=tmp_path)
    assert fm.load(tmp_path).summary["surrogate"]["full_gauss_points"] > 0
    resumed = fm.solve(fm.Surrogate(touching), *job, out=tmp_path, resume=True)
    assert resumed.summary["surrogate"] == pytest.approx(expected.summary["surrogate"], rel=1e-4)
    assert mismatch(resumed.P1, expected.P1) < 1e-6


@pytest.mark.parallel
def test_a_small_specimen_gets_full_cells_and_teaches_a_large_one(pointwise, tmp_path):
    load, surrogate = fm.compression(0.06), fm.Surrogate(pointwise)
    full, small = (fm.solve(model, STRIP, load, 2) for model in (pointwise, surrogate))
    assert not fitted_points.is_worth_fitting(full.summary["gauss_points"])
    assert mismatch(small.P1, full.P1) < 1e-10 and solves(small) == solves(full)

    path = MPI.COMM_WORLD.bcast(tmp_path) / "cell.npz"
    surrogate.save(path)
    taught = fm.Surrogate(pointwise, file=path)
    fm.solve(taught, BLOCK, fm.compression(0.001), 1)
    q = full._record.series("q")[-1]
    answered = core_of(taught).fit.responses(q)[0].stress
    assert mismatch(answered, full._record.series("stresses")[-1]) < 0.01
