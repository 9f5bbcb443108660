"""A run that is stopped and resumed gives the uninterrupted result."""

import os
import shutil
import signal

import jobs
import pytest

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main

PAUSED_COMMAND = """
import os, sys, time
from mpi4py import MPI
import jobs
from fenics_micromorph.cli.main import main

def pause():
    if MPI.COMM_WORLD.rank == 0:
        print(os.getpid(), file=sys.__stdout__, flush=True)
        time.sleep(200)

with jobs.after_step(3, pause):
    sys.exit(main())
"""
CONTINUE = """
import sys
from pathlib import Path
import jobs

for job in sys.argv[1:]:
    folder, step = job.rsplit(":", 1)
    jobs.solve_until(int(step), jobs.model(Path(folder).name), folder)
"""
slow = pytest.mark.slow


@pytest.mark.parametrize("step", [1, 3], ids=["before buckling", "after buckling"])
@pytest.mark.parametrize(
    "method", [*jobs.METHODS[:3], pytest.param("ensemble", marks=pytest.mark.thorough)]
)
def test_resume(tmp_path, uninterrupted, method, step):
    expected = uninterrupted(method)
    assert expected.strain[0] < expected.critical_strain < expected.strain[2]
    jobs.solve_until(step, jobs.model(method), tmp_path)
    assert not fm.load(tmp_path).summary["complete"]
    jobs.solve(jobs.model(method), out=tmp_path, resume=True)
    jobs.assert_same(tmp_path, expected)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("first", "second", "methods"),
    [
        (1, 2, ["micromorphic", "dns"]),
        pytest.param(1, 2, ["first-order", "ensemble"], marks=slow),
        pytest.param(2, 3, jobs.METHODS, marks=slow),
        pytest.param(2, 1, jobs.METHODS, marks=slow),
    ],
)
def test_resume_on_other_ranks(tmp_path, uninterrupted, first, second, methods):
    stops = {tmp_path / str(step) / method: step for method in methods for step in (1, 3)}
    jobs.finish(jobs.start("-c", CONTINUE, *(f"{f}:{n}" for f, n in stops.items()), ranks=first))
    jobs.finish(jobs.start("-c", CONTINUE, *(f"{folder}:4" for folder in stops), ranks=second))
    for folder in stops:
        jobs.assert_same(folder, uninterrupted(folder.name))
        assert fm.load(folder).summary["ranks"] == second


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("sent", "ranks", "status"),
    [
        (signal.SIGKILL, 1, -9),
        (signal.SIGINT, 1, 130),
        (signal.SIGTERM, 2, 143),
        (signal.SIGTERM, 1, 143),
        (signal.SIGINT, 2, 130),
        (signal.SIGKILL, 2, 9),
    ],
)
def test_resume_after_a_signal(tmp_path, case, uninterrupted, sent, ranks, status):
    out = tmp_path / "out"
    process = jobs.start("-c", PAUSED_COMMAND, "run", case, "--out", out, ranks=ranks)
    first_rank = int(process.stdout.readline())
    try:
        with pytest.raises(fm.InputError, match="another run is writing"):
            jobs.solve(jobs.model(), out=out, resume=True)
    finally:
        os.kill(first_rank if sent == signal.SIGKILL else process.pid, sent)
        _, errors = jobs.finish(process, status)
    if sent != signal.SIGKILL:
        (line,) = jobs.errors_in(errors)
        assert "steps up to 3" in line and "--resume" in line
    assert len((out / "history.csv").read_text().splitlines()) == 4
    assert main(["run", str(case), "--out", str(out), "--resume"]) == 0
    jobs.assert_same(out, uninterrupted())


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("strain", "steps"),
    [([0.08, 0.09], [4, 1]), ([0.08, 0.02, 0.06], [4, 3, 2]), ([0.08, 0.08, 0.04], [4, 2, 1])],
    ids=["further", "unloading", "holding"],
)
def test_a_longer_path_is_allowed(tmp_path, strain, steps):
    model = jobs.model()
    for legs in range(1, len(strain) + 1):
        jobs.solve(model, strain[:legs], steps[:legs], out=tmp_path, resume=True)
    jobs.assert_same(tmp_path, jobs.solve(model, strain, steps))


def test_a_changed_case_is_refused(tmp_path):
    model = jobs.model()
    jobs.solve_until(3, model, tmp_path)
    before = jobs.contents(tmp_path)
    for cause, other, changes in [
        ("material", jobs.model(c1=0.5501), {}),
        ("cell", jobs.model(diameter=8.6), {}),
        ("method", jobs.model("dns"), {}),
        ("method", jobs.model("first-order"), {}),
        ("specimen", model, {"height": 40.0}),
        ("solver", model, {"solver": "bfgs"}),
        ("load path", model, {"strain": 0.05}),
        ("load path", model, {"strain": [0.04, 0.0]}),
    ]:
        with pytest.raises(fm.InputError, match=f"cannot resume .*{cause}"):
            jobs.solve(other, out=tmp_path, resume=True, **changes)
    assert jobs.contents(tmp_path) == before


def test_resuming_a_finished_run_restores_its_tables(tmp_path, uninterrupted):
    jobs.solve(jobs.model(), out=tmp_path)
    shutil.rmtree(tmp_path / "paraview")
    (tmp_path / "history.csv").unlink()
    result = jobs.solve(jobs.model(), out=tmp_path, resume=True)
    assert result.summary["counts"] == uninterrupted().summary["counts"]
    jobs.assert_same(tmp_path, uninterrupted())
