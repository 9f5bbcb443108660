"""What a job says while it works, by a clock that the tests move."""

import logging
import sys
import threading

from mpi4py import MPI

import pytest
from support import DIAMETER, RUBBER, SIZE

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main
from fenics_micromorph.common import progress


class Clock:
    """Moves by `tick` whenever the job reads it, and never for the watcher."""

    now = tick = 0.0

    def __call__(self):
        if threading.current_thread() is threading.main_thread():
            self.now += self.tick
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.delenv("MICROMORPH_QUIET")
    monkeypatch.setattr(progress, "monotonic", clock := Clock())
    return clock


def solve(model, **options):
    return fm.solve(model, fm.strip(4 * SIZE, mesh=2), fm.compression(0.01), 2, **options)


def test_a_quick_job_says_nothing(clock, coarse_model, capsys):
    solve(coarse_model)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parallel
def test_a_slow_job_tells_of_its_iterations_in_plain_lines(clock, coarse_model, capsys):
    clock.tick = 3
    # A strip stays uniform, and takes a single iteration.
    block = fm.rectangle(4 * SIZE, 4 * SIZE, divisions=(2, 2))
    fm.solve(coarse_model, block, fm.compression(0.01), 2)
    out, err = capsys.readouterr()
    assert not out and "\r" not in err
    if MPI.COMM_WORLD.rank:
        assert not err
    else:
        assert "s] setting up the specimen\n" in err
        assert "s] step 2 of 2, load 0.01, iteration 2, error " in err


def test_it_can_be_silenced(clock, coarse_model, capsys, monkeypatch):
    clock.tick = 3
    solve(coarse_model, progress=False)
    monkeypatch.setenv("MICROMORPH_QUIET", "1")
    solve(coarse_model)
    assert capsys.readouterr() == ("", "")


def test_asked_for_it_gives_a_line_for_each_step(clock, coarse_model, capsys):
    solve(coarse_model, progress=True)
    lines = [line.partition(", stress")[0] for line in capsys.readouterr().err.splitlines()]
    assert lines == ["[   0 s] step 1 of 2: strain 0.005", "[   0 s] step 2 of 2: strain 0.01"]


def test_a_terminal_gets_a_bar(clock, coarse_model, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    solve(coarse_model)
    assert "\r100%" in capsys.readouterr().err


def test_it_speaks_before_a_call_that_would_outlast_the_silence(clock, capsys):
    with progress.doing("work"):
        for name in "abcdef":
            progress.note(name)
            clock.now += 1
        progress.note("factors", long=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["[   2 s] work, c", "[   4 s] work, e", "[   6 s] work, factors"]


def test_the_silence_of_one_long_call_is_filled(clock, monkeypatch):
    lines, written = [], threading.Event()
    monkeypatch.setattr(progress, "_POLL", 0.001)
    monkeypatch.setattr(sys.stderr, "write", lambda line: (lines.append(line), written.set()))
    threads = threading.active_count()
    with progress.doing("compiling"):
        clock.now = 3
        assert written.wait(60)
    assert lines == ["[   3 s] compiling\n"]
    assert threading.active_count() == threads


def test_the_log_has_every_iteration(coarse_model, caplog):
    with caplog.at_level(logging.DEBUG, "fenics_micromorph"):
        solve(coarse_model, progress=False)
    assert {"step 1 of 2", "load 0.01, iteration 1"} <= set(caplog.messages)


@pytest.mark.thorough
def test_meshing_and_searches_speak(clock, capsys):
    clock.tick = 3
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes="auto")
    fm.Micromorphic(cell, RUBBER)
    fm.instability_map(cell, RUBBER, angles=[90])
    err = capsys.readouterr().err
    for words in ("meshing the cell", "modes, load", "gmsh", "compiling", "1 of 1, testing the"):
        assert words in err


@pytest.mark.thorough
def test_a_quiet_command_is_quiet_from_the_start(clock, case, tmp_path, capsys):
    clock.tick = 3
    assert main(["run", str(case), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    out, err = capsys.readouterr()
    assert not out and " s] " not in err
