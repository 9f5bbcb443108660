"""Gauss points that the polynomial has let go, and specimens too small for it."""

import json

from mpi4py import MPI

import jobs
import numpy as np
import pytest
from support import RUBBER, SIZE, differentiate, mismatch, responses

import fenics_micromorph as fm
from fenics_micromorph.micro.states import Responses
from fenics_micromorph.models.base import core_of
from fenics_micromorph.surrogate import fitted_points
from fenics_micromorph.surrogate.cubics import Cubics
from fenics_micromorph.surrogate.states import SurrogateStates

BLOCK = fm.rectangle(12 * SIZE, 12 * SIZE, divisions=(4, 4))
STRIP = fm.strip(12 * SIZE)
# The strain by which the first holes of the block have closed.
CLOSING = 0.18
SCRIPT = """
import json, sys
from mpi4py import MPI
import fenics_micromorph as fm

cell = fm.square_cell(1.0, 0.87, mesh_size=0.25)
rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
model = fm.Micromorphic(cell, rubber, kinematics="point", contact=True, element=sys.argv[1])
model = fm.Surrogate(model)
strain = float(sys.argv[2])
result = fm.solve(model, fm.rectangle(12.0, 12.0, divisions=(4, 4)), fm.compression(strain), 2)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({"facts": result.summary["surrogate"], "P1": result.P1.tolist()}))
"""


@pytest.fixture(scope="module")
def pointwise(coarse_cell):
    return fm.Micromorphic(coarse_cell, RUBBER, kinematics="point")


@pytest.fixture
def no_polynomial(monkeypatch):
    """Every point has a cell of its own from the start, however few they are."""
    monkeypatch.setattr("fenics_micromorph.surrogate.model.is_worth_fitting", lambda _: True)
    start = SurrogateStates.__init__

    def released(self, solver, fit, count, comm):
        start(self, solver, fit, count, comm)
        self._fitted.release(np.arange(count))

    monkeypatch.setattr(SurrogateStates, "__init__", released)


def solves(result):
    return result.summary["counts"]["cell_linearisations"]


def test_a_cubic_has_the_derivatives_of_one_energy_and_gains_an_order(pointwise):
    core = core_of(fm.Surrogate(pointwise))
    start = np.array([-0.03, 0.01, 0, -0.05, 0.7, 0.01, -0.01])
    move = np.array([-1, 0.5, 0.2, -2, 15, 0.5, 1]) * 1e-3

    def solved(q):
        return q[None], responses(core, q).packed()

    quadratic = Cubics.about(*solved(start))
    cubic = Cubics.about(*solved(start - move)).moved(*solved(start), core.fit.measure)

    def at(q):
        return cubic.responses(q[None])

    q, steps = start + 0.01, [1e-5] * 7
    assert mismatch(at(q).stress, differentiate(lambda x: at(x).energy, q, steps)) < 1e-9
    assert mismatch(at(q).tangent, differentiate(lambda x: at(x).stress, q, steps)) < 1e-9
    ahead, condensed = solved(start + move)
    exact = Responses.unpack(condensed, np.zeros(1)).stress
    errors = [mismatch(each.responses(ahead).stress, exact) for each in (cubic, quadratic)]
    assert errors[0] < errors[1] / 5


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
    job = BLOCK, fm.compression(0.1), 2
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
@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [("newton", 0.01), ("newton", 1e-5), pytest.param("bfgs", 0.01, marks=pytest.mark.thorough)],
)
def test_own_cells_follow_full_ones_there_and_back(pointwise, no_polynomial, solver, tolerance):
    top = fm.displacement("top", x=0, y=-12 * SIZE)
    load = fm.loading(fm.displacement("bottom", x=0, y=0), top, path=[0.08, 0.002])
    full, lazy = (
        fm.solve(model, STRIP, load, 2, solver=solver)
        for model in (pointwise, fm.Surrogate(pointwise, tolerance))
    )
    assert lazy.summary["surrogate"]["full_gauss_points"] == full.summary["gauss_points"]
    assert lazy.stress == pytest.approx(full.stress, rel=tolerance)
    assert lazy.critical_strain == pytest.approx(full.critical_strain, rel=tolerance)


@pytest.mark.filterwarnings("ignore:.*surface creases")
@pytest.mark.thorough
def test_an_own_cell_does_not_miss_that_its_walls_touch(coarse_cell, no_polynomial):
    """The path is smooth until then, so the cubic has come to be trusted far."""
    model = fm.Micromorphic(coarse_cell, RUBBER, kinematics="point", contact=True)
    job = fm.infinite(), fm.uniform(H22=-0.33, P11=0), 110
    full, lazy = (fm.solve(m, *job) for m in (model, fm.Surrogate(model)))
    slopes = -np.diff(full.stress)
    assert slopes[-1] > 5 * slopes[50]
    assert max(map(mismatch, lazy.P1, full.P1)) < 0.01


@pytest.mark.thorough
def test_own_cells_follow_a_block_into_contact(coarse_cell, no_polynomial):
    # A higher degree follows the creases, which takes minutes.
    model = fm.Micromorphic(coarse_cell, RUBBER, element="plain")
    block = fm.rectangle(8 * SIZE, 8 * SIZE, divisions=(2, 2))
    full, lazy = (fm.solve(m, block, fm.compression(0.3), 30) for m in (model, fm.Surrogate(model)))
    assert abs(full.stress[-1]) > 1.5 * abs(full.stress[9])
    assert max(map(mismatch, lazy.P1, full.P1)) < 0.01
    assert solves(lazy) < solves(full)


@pytest.mark.thorough
@pytest.mark.parametrize("case", [("plain", "0.2"), ("mixed", "0.18")])
def test_two_ranks_let_the_same_points_go(case):
    """By 20 % the softer mixed element has localised, which magnifies round-off."""
    started = (jobs.start("-c", SCRIPT, *case, ranks=n) for n in (1, 2))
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
