import contextlib
import json
import pickle

from mpi4py import MPI

import designs
import numpy as np
import pytest
from designs import BLOCK, SQUEEZE, design, rubber
from support import ROOT

import fenics_micromorph as fm
from fenics_micromorph.design import objective
from fenics_micromorph.design.search import Point, Search, Stop
from fenics_micromorph.design.variables import Grading

JOB = fm.infinite(), SQUEEZE, 4
TRUE = {"diameter": 8.75, "c1": 0.48}


def searched(function, x, rows=None, slack=None, fails=lambda x: False):
    """The last point of a search on a function that gives a value and its slopes."""

    def point(x):
        if fails(x):
            return None
        limits = slack(x) if slack else (np.zeros(0), np.zeros((0, len(x))))
        points.append(Point(x, *function(x), *limits))
        return points[-1]

    points = []
    search = Search(point, np.zeros((0, len(x))) if rows is None else rows, 1e-6, lambda x: x)
    with pytest.raises(Stop):
        start = point(np.array(x, dtype=float))
        search.begin(start, objective.size_of(start.value))
        search.run()
    return min(filter(search.allows, points), key=lambda p: objective.size_of(p.value)).x


def valley(x):
    return np.array([5 * (x[1] - x[0] ** 2), 0.7 - x[0]]), np.array([[-10 * x[0], 5], [-1, 0]])


def test_the_search_follows_a_curved_valley_past_trials_that_fail():
    tried = []
    found = searched(valley, [-0.8, 0.9], fails=lambda x: tried.append(x) or len(tried) in (2, 5))
    assert found == pytest.approx([0.7, 0.49], abs=1e-4)


@pytest.mark.parametrize("summed", [False, True])
def test_the_search_keeps_to_its_limits(summed):
    def distance(x):
        misses = x - [2, 0.9, -0.9]
        return (np.array(misses @ misses), 2 * misses[None]) if summed else (misses, np.eye(3))

    def disc(x):
        return np.array([0.25 - x[1] ** 2]), np.array([[0, -2 * x[1], 0]])

    found = searched(distance, [0, 0.9, 0], np.array([[0, 0, 2.5]]), disc)
    assert found == pytest.approx([1, 0.5, -0.4], abs=2e-3)


@pytest.mark.parametrize("offset", [0, -3, 1e3, -1e6])
@pytest.mark.parametrize("summed", [False, True])
def test_a_constant_in_the_objective_changes_nothing(offset, summed):
    def shifted(x):
        misses, slopes = valley(x)
        if summed:
            return np.array(offset + misses @ misses), 2 * (misses @ slopes)[None]
        return np.append(misses, offset), np.vstack([slopes, [0, 0]])

    assert searched(shifted, [-0.8, 0.9]) == pytest.approx([0.7, 0.49], abs=5e-3)


def sheared(objective, **options):
    """A search for c1. In simple shear by γ, P12 = 2 γ (c1 + 2 c2 γ²), or 0.2 c1 + 0.0012."""

    def family(c1):
        return fm.FirstOrder(fm.square_cell(10, 0, mesh_size=10), rubber(c1))

    job = fm.Design(family, c1=(0.2, 2)), fm.infinite(), fm.uniform(H12=0.1), 1
    return fm.optimize(*job, objective=objective, **options)


def test_a_bound_that_keeps_the_target_away_is_named():
    with pytest.warns(fm.ValidityWarning, match="far from its target, at the upper bound 2 of c1"):
        best = sheared(lambda result: result.P[:, 0, 1] - 1)
    assert best.values == pytest.approx({"c1": 2}) and not best.converged


@pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")
@pytest.mark.parametrize(
    ("objective", "start"),
    [
        (lambda result: 1000 + result.P[0, 0, 1], 1),
        (lambda result: result.P[:, 0, 1] - 0.0412, 1),
        (lambda result: result.P[:, 0, 1] - 0.04119, 0.2),
    ],
)
def test_a_best_design_on_a_bound_has_converged_and_names_it(objective, start):
    best = sheared(objective, start={"c1": start})
    assert best.values == pytest.approx({"c1": 0.2}, abs=1e-4) and best.converged
    assert "at the lower bound 0.2 of c1" in best.message


def test_an_objective_that_no_value_changes_has_not_converged():
    with pytest.warns(fm.ValidityWarning, match="no value changes the objective"):
        assert not sheared(lambda result: 3.0).converged


def test_a_constant_hides_no_change_of_the_problem(tmp_path):
    sheared(lambda result: 1000 + result.P[0, 0, 1], out=tmp_path)
    with pytest.raises(fm.InputError, match="the problem has changed"):
        sheared(lambda result: 1000 + 2 * result.P[0, 0, 1], out=tmp_path, resume=True)


def test_targets_pickle_also_after_use():
    model = designs.family(8.5, 0.55)
    result = fm.solve(model, fm.infinite(), fm.uniform(H22=-0.001), 1)
    for target in (
        fm.targets.curve([-1.0]),
        fm.targets.displacement("top", y=0.1),
        fm.targets.gap((0.05, 0.1), below=2),
    ):
        misses, stored = target(result), pickle.dumps(target)
        assert len(stored) < 1000
        assert pickle.loads(stored)(result) == pytest.approx(misses)


@pytest.mark.parametrize("seed", range(3))
def test_a_grading_is_exact_for_products_of_coordinates(seed):
    rng = np.random.default_rng(seed)
    lines = tuple(np.linspace(0, side, n) for side, n in zip((3, 5, 2), (2, 4, 3), strict=True))
    X, grid = rng.uniform(0, 2, (3, 50)), np.meshgrid(*lines, indexing="ij")
    assert Grading(lines, np.prod(grid, axis=0))(X) == pytest.approx(X.prod(axis=0))


def test_an_objective_of_ones_own_gets_its_slopes():
    def own(result):
        return result.poisson_ratio[-1] * result.critical_strain + result.displacement[1, 3, 0] ** 2

    values, h = designs.VALUES, 1e-4
    slopes = objective.slopes_of(own, fm.solve(design()(**values), *JOB))[0, 0]
    ends = [own(fm.solve(design()(**values | {"diameter": 8.5 + x}), *JOB)) for x in (h, -h)]
    assert slopes[0] == pytest.approx((ends[0] - ends[1]) / (2 * h), rel=1e-4)


@pytest.mark.parallel
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the best design's objective is")
def test_a_curve_gives_back_its_values_also_after_a_stop(tmp_path, capfd):
    out = MPI.COMM_WORLD.bcast(tmp_path)
    options = {"objective": fm.targets.curve(fm.solve(design()(**TRUE), *JOB).stress), "out": out}
    with pytest.warns(fm.ValidityWarning) if MPI.COMM_WORLD.rank == 0 else contextlib.nullcontext():
        stopped = fm.optimize(design(), *JOB, solves=2, progress=True, **options)
    assert not stopped.converged and "2 solves" in stopped.message
    assert ("trial 2: objective" in capfd.readouterr().err) == (MPI.COMM_WORLD.rank == 0)
    with pytest.raises(fm.InputError, match="already holds a search"):
        fm.optimize(design(), *JOB, **options)
    with pytest.raises(fm.InputError, match="the problem has changed"):
        fm.optimize(design(), *JOB, objective=fm.targets.curve(-0.02), out=out, resume=True)

    best = fm.optimize(design(), *JOB, resume=True, **options)
    assert best.converged and best.history[:2] == stopped.history
    assert best.values == pytest.approx(TRUE, rel=2e-3)
    own = fm.solve(designs.family(**best.values), *JOB)
    assert best.result.stress == pytest.approx(own.stress, rel=1e-8)
    assert best.objective == pytest.approx((options["objective"](own) ** 2).sum(), rel=1e-4)


@pytest.mark.thorough
def test_the_softest_cell_has_the_least_ligament_and_failures_are_survived():
    def family(diameter):
        if 8.85 < diameter < 8.95:
            raise fm.ConvergenceError("no state here")
        return designs.family(diameter, 0.55)

    softest = fm.Design(family, diameter=(8.0, 9.2))
    best = fm.optimize(softest, *JOB, objective=lambda result: -result.stress[-1], ligament=1.0)
    assert best.values["diameter"] == pytest.approx(9.0, abs=2e-3)
    assert best.message.endswith("at the least ligament 1")
    assert "no state here" in best.history[1].failure and best.history[1].objective is None


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the search has not converged")
def test_a_grading_bends_a_side_within_its_slope():
    one = fm.Design(lambda diameter: designs.family(diameter, 0.55), diameter=(8.0, 9.2))
    target = fm.targets.displacement([(0, 30), (60, 30)], x=0.1)
    options = {"graded": ["diameter"], "grid": (3, 2), "slope": 0.005, "ligament": 1.2, "solves": 4}
    best = fm.optimize(one, BLOCK, fm.compression(0.01), 1, objective=target, **options)
    grading = best.values["diameter"]
    assert best.objective < 0.9 * best.history[0].objective
    assert np.abs(np.diff(grading.values, axis=0)).max() == pytest.approx(0.005 * 30, rel=2e-3)
    assert np.abs(np.diff(grading.values, axis=1)).max() <= 0.005 * 60.1
    assert grading.values.max() < 8.802


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": 3}, "function of a result"),
        ({"objective": lambda result: None}, "must give a number"),
        ({"objective": lambda result: result.amplitude[-1]}, "reads what has no derivative"),
        ({"objective": lambda result: result.critical_load - 1}, "did not buckle"),
        ({"objective": fm.targets.curve([1, 2, 3])}, "one for each of 1 steps"),
        ({"objective": fm.targets.displacement([(-5, 0)], x=1)}, "is outside"),
        ({"graded": ["size"]}, "must be one of"),
        ({"slope": 0.1}, "for graded values"),
        ({"start": {"c1": 3}}, "within its bounds"),
        ({"resume": True}, "give the folder"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fm.InputError, match=message):
        options = {"objective": fm.targets.curve(-1)} | options
        fm.optimize(design(), fm.infinite(), fm.uniform(H22=-0.001), 1, **options)


def test_a_stored_search_resumes_and_a_damaged_one_is_refused(tmp_path):
    def family(c1):
        return fm.FirstOrder(fm.square_cell(10, 0, mesh_size=10), rubber(c1))

    text = (ROOT / "tests/project/stored/search1/history.json").read_text()
    job = fm.Design(family, c1=(0.2, 2)), fm.infinite(), fm.uniform(H12=0.1), 1
    options = {"objective": fm.targets.curve(0.1, of=lambda r: r.P[:, 0, 1]), "out": tmp_path}
    for damaged, message in (
        (text[:-9], "damaged"),
        (json.dumps(json.loads(text) | {"format": 2}), "upgrade"),
        (text.replace("0.2", "0.3"), "the bounds changed"),
    ):
        (tmp_path / "history.json").write_text(damaged)
        with pytest.raises(fm.InputError, match=message):
            fm.optimize(*job, resume=True, **options)
    (tmp_path / "history.json").write_text(text)
    best = fm.optimize(*job, resume=True, **options)
    # In simple shear by γ, P12 = 2 γ (c1 + 2 c2 γ²).
    assert best.values["c1"] == pytest.approx(0.5 - 2 * 0.3 * 0.01, rel=1e-6)
    assert best.history[0].objective == json.loads(text)["trials"][0]["objective"]
