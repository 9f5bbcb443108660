"""Reduced cells. A small plane cell is treated as a large one, to be quick."""

import dataclasses

from mpi4py import MPI

import jobs
import numpy as np
import pytest
import scipy.linalg
from support import RUBBER, SIZE, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.kinematics.given import PRESSURE
from fenics_micromorph.micro.backends import batched
from fenics_micromorph.micro.backends.reduced import ReducedBackend, Reduction
from fenics_micromorph.micro.newton import TIGHT, CellSolver
from fenics_micromorph.models.base import core_of
from fenics_micromorph.surrogate import fitted_points, reduced_cells
from fenics_micromorph.surrogate.measure import ErrorMeasure
from fenics_micromorph.surrogate.reduction import Learner, affordable_sizes, cubature

JOB = fm.rectangle(12 * SIZE, 12 * SIZE, divisions=(4, 4)), fm.compression(0.06), 6


@pytest.fixture(scope="module")
def large(coarse_cell):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batched, "_LARGE", 0)
        yield fm.Micromorphic(coarse_cell, RUBBER, contact=False)


@pytest.fixture(scope="module")
def expected(large):
    return fm.solve(large, *JOB)


@pytest.fixture
def outgrown(monkeypatch):
    """The polynomial is given up at its first change past buckling. Returns a setter of sizes."""

    def is_outgrown(self):
        return self.total and np.abs(self._fit.q[:, 4]).max(initial=0) > 0.01

    monkeypatch.setattr(fitted_points.FittedPoints, "is_outgrown", is_outgrown)
    return lambda *sizes: monkeypatch.setattr(reduced_cells, "affordable_sizes", lambda _: sizes)


def everywhere(q):
    return np.ones(len(q), dtype=bool)


@pytest.mark.parametrize("seed", range(5))
def test_a_cubature_of_a_matrix_of_low_rank_is_exact_and_positive(seed):
    random = np.random.default_rng(seed)
    rank = random.integers(3, 20)
    parts = random.uniform(0, 1, (500, rank)) ** 4 @ random.normal(size=(rank, 60))
    parts = np.vstack([parts, parts[:50], 0 * parts[:5]]).astype(np.float32)
    rows, weights = cubature(parts, 3 * rank)
    assert len(set(rows)) == len(rows) < 100 and weights.min() > 0
    assert mismatch(weights @ parts[rows], parts.sum(axis=0, dtype=float)) < 1e-4


def test_a_plane_cell_is_not_worth_reducing(paper_model):
    assert not affordable_sizes(
        core_of(fm.Micromorphic(paper_model.cell, RUBBER, contact=False)).solver.backend
    )


@pytest.mark.thorough
def test_with_every_field_and_element_it_is_the_full_cell(large):
    pressed = core_of(large).under((PRESSURE,)).solver
    full, size = pressed.backend, pressed.space.size
    basis = scipy.linalg.null_space(np.vstack([full.constraints, np.eye(2, size)])).T
    count = full.plan.element_count
    reduced = ReducedBackend(full, lambda q: np.arange(len(q)) != 1)
    reduced.use(Reduction(basis, basis, np.arange(count), np.ones(count)))
    random = np.random.default_rng(0)
    q = 0.01 * random.normal(size=(4, len(pressed.units))) / pressed.units
    q[2, [0, 3]], q[3, 0] = -0.3, -2
    w = pressed.rest[np.zeros(4, dtype=int)].predict(q) * [[1], [0.9], [0], [0]]
    for extra in ((), (np.full(4, 0.1), random.normal(size=w.shape))):
        first, second = (backend.linearise(q, w, *extra) for backend in (reduced, full))
        # The stiffness has single precision.
        assert mismatch(first.steps[:2], second.steps[:2]) < 2e-3
        assert first.stable[:3].tolist() == second.stable[:3].tolist()
        assert np.isnan(first.condensed[3]).any()
        if not extra:
            assert mismatch(first.condensed[:2], second.condensed[:2]) < 1e-3
            assert first.decrement[:2] == pytest.approx(second.decrement[:2], rel=1e-3)
            assert first.stable[[0, 2]].tolist() == [True, False]


@pytest.mark.thorough
def test_a_learnt_cell_is_an_energy_and_converges_at_states_that_it_has_not_seen(large):
    full, random = core_of(large).solver, np.random.default_rng(0)
    q = [-0.03, 0, 0, -0.05, 0.7, 0, 0] + 0.01 * random.normal(size=(40, 7)) / full.units
    cells = full.reach(full.rest[np.zeros(len(q), dtype=int)], q, TIGHT)[0]
    learner = Learner(
        full.backend, full.rest, ErrorMeasure(full.kinematics, full.rest.condensed[0]), 40
    )
    learner.learn(cells[:30], 40, MPI.COMM_SELF)
    backend, unseen, errors = ReducedBackend(full.backend, everywhere), cells[30:], []
    solver = CellSolver(full.space, full.kinematics, backend)
    for size in (10, 20):
        backend.use(reduction := learner.reduction(size))
        assert len(reduction.elements) < full.backend.plan.element_count
        solved = solver.move(unseen, unseen.q, 1e-14)[0]
        errors.append(mismatch(solved.condensed[:, -1, :-1], unseen.condensed[:, -1, :-1]))
    assert errors[1] < min(errors[0] / 3, 0.01)

    def at(q):
        return solver.move(solved[:1], q[None], 1e-14)[0].condensed[0]

    there, steps = at(solved.q[0]), 1e-4 / full.units
    assert (
        mismatch(there[-1, :-1], differentiate(lambda x: at(x)[-1, -1] / 2, solved.q[0], steps))
        < 1e-4
    )
    assert (
        mismatch(there[:-1, :-1], differentiate(lambda x: at(x)[-1, :-1], solved.q[0], steps))
        < 1e-3
    )


@pytest.mark.thorough
@pytest.mark.parallel
@pytest.mark.parametrize("sizes", [(12, 24, 40), (4,)])
def test_a_run_keeps_its_tolerance_whether_or_not_a_basis_can(large, expected, outgrown, sizes):
    outgrown(*sizes)
    result = fm.solve(fm.Surrogate(large), *JOB)
    facts = result.summary["surrogate"]
    assert facts["full_gauss_points"] == result.summary["gauss_points"]
    assert facts["basis"] in sizes and facts["error"] <= facts["tolerance"]
    assert result.stress == pytest.approx(expected.stress, rel=0.01)
    assert mismatch(result.P1, expected.P1) < 0.01


@pytest.mark.thorough
def test_a_reduction_that_goes_wrong_is_caught(large, expected, outgrown, monkeypatch):
    """It is right while it is tried out, and then a tenth too stiff."""
    outgrown(40)
    learn, spoilt = reduced_cells.ReducedCells._learn, []

    def learn_and_spoil(self):
        learn(self)
        if not spoilt:
            spoilt.append(good := self._backend._reduction)
            self._backend.use(dataclasses.replace(good, weights=1.1 * good.weights))

    monkeypatch.setattr(reduced_cells.ReducedCells, "_learn", learn_and_spoil)
    result = fm.solve(fm.Surrogate(large), *JOB)
    assert spoilt and result.stress == pytest.approx(expected.stress, rel=0.01)


@pytest.mark.thorough
def test_a_run_with_reduced_cells_resumes(large, expected, outgrown, tmp_path):
    outgrown(24, 40)

    def stop():
        raise KeyboardInterrupt

    with jobs.after_step(5, stop), pytest.raises(KeyboardInterrupt):
        fm.solve(fm.Surrogate(large), *JOB, out=tmp_path)
    assert fm.load(tmp_path).summary["surrogate"]["basis"]
    resumed = fm.solve(fm.Surrogate(large), *JOB, out=tmp_path, resume=True)
    assert resumed.stress == pytest.approx(expected.stress, rel=0.01)


@pytest.mark.thorough
def test_a_cell_that_is_stable_only_within_its_basis_goes_back_to_the_full_one(large, outgrown):
    """With its pattern held at zero, the cell buckles in another way. Any stress would pass."""
    outgrown(6)
    full = core_of(large).solver
    measure = ErrorMeasure(full.kinematics, full.rest.condensed[0])
    reduced = reduced_cells.ReducedCells(full, measure, 1e3, MPI.COMM_SELF)
    q = np.linspace(0.01, 1, 30)[:, None] * [-0.15, 0, 0, -0.15, 0, 0, 0]
    rest = full.rest[np.zeros(len(q), dtype=int)]
    buckled = full.reach(rest, q, TIGHT)[2]
    first = buckled.argmax()
    reduced.note(full.reach(rest, q * (first - 1) / len(q), TIGHT)[0])
    reduced.prepare()
    states = q[[1, first + 1]]
    own, status, switched = reduced.solver.reach(rest[:2], states, 1e-10)
    assert not (status.any() or switched.any()) and reduced.editions(states).all()
    assert reduced.check(np.arange(2), own, 0.0)
    assert (reduced.editions(states) == 0).tolist() == [False, True]
