"""Steps that cannot converge, and errors on one rank."""

import json
import re

import jobs
import pytest

import fenics_micromorph as fm

SCRIPT = """
import sys
from mpi4py import MPI
import jobs
from fenics_micromorph.cli.main import main

def fail():
    if str(MPI.COMM_WORLD.rank) in sys.argv[1]:
        raise {error}("a fault on " + "purpose")

with jobs.after_step(1, fail):
    {call}
"""
# A strip with no holes, whose top is to pass through its bottom.
CRUSHED = """
cell = {size = 1.0, diameter = 0.0, mesh_size = 0.5, modes = "none"}
specimen = {height = 4.0, mesh = 2}
[load]
path = [0.04, 2.0]
steps = [2, 1]
displacement = [{boundary = "bottom", x = 0, y = 0}, {boundary = "top", x = 0, y = -4}]
"""


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_step_that_cannot_converge(tmp_path, case, ranks):
    case.write_text(CRUSHED)
    out = tmp_path / "out"
    job = jobs.start("-m", "fenics_micromorph", "run", case, "--out", out, ranks=ranks)
    (line,) = jobs.finish(job, 1)[1].splitlines()
    assert re.search(r"past load 0\.\d+: at Gauss point \d+, X = .*cell.*steps up to 2", line)
    summary = json.loads((out / "summary.json").read_text())
    assert not summary["complete"] and summary["error"] in line
    assert fm.load(out).strain == pytest.approx([0.02, 0.04])


@pytest.mark.thorough
@pytest.mark.parametrize("failing", ["0", "1", "01"])
def test_an_error_in_a_script_ends_all_ranks(tmp_path, failing):
    script = SCRIPT.format(error="RuntimeError", call="jobs.solve(jobs.model(), out=sys.argv[2])")
    _, errors = jobs.finish(jobs.start("-c", script, failing, tmp_path, ranks=2), 1)
    assert errors.count("Traceback") == errors.count("a fault on purpose") == 1


@pytest.mark.thorough
@pytest.mark.parametrize("failing", ["0", "1"])
def test_an_error_in_the_command_ends_all_ranks(tmp_path, case, failing):
    script = SCRIPT.format(error="MemoryError", call="sys.exit(main(sys.argv[2:]))")
    job = jobs.start("-c", script, failing, "run", case, "--out", tmp_path / "out", ranks=2)
    (line,) = jobs.errors_in(jobs.finish(job, 1)[1])
    assert "a fault on purpose" in line


def test_bad_input_is_reported_by_one_rank(tmp_path, case):
    case.write_text("[cell]\nsise = 1")
    job = jobs.start("-m", "fenics_micromorph", "run", case, "--out", tmp_path / "out", ranks=2)
    (line,) = jobs.finish(job, 2)[1].splitlines()
    assert "Did you mean 'size'?" in line
