"""Full disks, damaged files, and results that must not be overwritten."""

import errno
import itertools
import json
import os
import shutil
from unittest import mock

import jobs
import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main

LIMITED_COMMAND = """
import resource, sys
import jobs
from fenics_micromorph.cli.main import main

with jobs.after_step(2, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))):
    sys.exit(main())
"""


@pytest.fixture(scope="module")
def model():
    return jobs.model()


@pytest.fixture
def stopped(tmp_path, model):
    jobs.solve_until(2, model, tmp_path / "out")
    return tmp_path / "out"


def full_after(writes):
    """A patch that fills the disk after some writes, in the middle of the next."""
    calls, fsync, pwrite = itertools.count(), os.fsync, os.pwrite

    def spend():
        if next(calls) >= writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def write(file, data, offset):
        pwrite(file, data[:-3], offset)
        spend()
        return pwrite(file, data, offset)

    return mock.patch.multiple(os, fsync=lambda file: spend() or fsync(file), pwrite=write)


@pytest.mark.thorough
def test_a_full_disk_at_each_write_in_turn(tmp_path, model):
    expected = jobs.solve(model, 0.06, 2)
    for writes in itertools.count():
        out = tmp_path / str(writes)
        try:
            with full_after(writes):
                jobs.solve(model, 0.06, 2, out=out)
            break
        except OSError as error:
            assert "cannot write" in str(error) and "No space left" in str(error)
        for name, ending in (("history.csv", "\n"), ("paraview/result.pvd", "</VTKFile>\n")):
            assert not (out / name).exists() or (out / name).read_text().endswith(ending)
        jobs.solve(model, 0.06, 2, out=out, resume=True)
        jobs.assert_same(out, expected)
    assert writes >= 12


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.thorough
def test_the_command_on_a_full_disk(tmp_path, case, model, uninterrupted, ranks):
    out = tmp_path / "out"
    job = jobs.start("-c", LIMITED_COMMAND, "run", case, "--out", out, ranks=ranks)
    (line,) = jobs.errors_in(jobs.finish(job, 1)[1])
    assert "cannot write" in line and "steps up to 2" in line and "--resume" in line
    jobs.solve(model, out=out, resume=True)
    jobs.assert_same(out, uninterrupted())


def test_nothing_is_overwritten_unasked(stopped, model, tmp_path):
    own = tmp_path / "own"
    own.mkdir()
    (own / "history.csv").write_text("someone's table")
    for folder, options in ((stopped, {}), (own, {}), (own, {"resume": True})):
        before = jobs.contents(folder)
        with pytest.raises(fm.InputError, match="already holds a result"):
            jobs.solve(model, out=folder, **options)
        assert jobs.contents(folder) == before


def test_overwriting_leaves_nothing_of_the_old_result(stopped, model):
    for name in ("notes.txt", "cells.png"):
        (stopped / name).write_text("old")
    expected = jobs.solve(model, 0.06, 1, out=stopped, overwrite=True)
    assert fm.load(stopped).stress == expected.stress
    assert not list(stopped.rglob("000002*")) and not (stopped / "cells.png").exists()
    assert (stopped / "notes.txt").read_text() == "old"


def test_a_failed_overwrite_keeps_the_old_result(stopped, case, capsys):
    before, command = jobs.contents(stopped), ["run", str(case), f"--out={stopped}", "--overwrite"]
    for writes in range(3):
        with full_after(writes):
            assert main(command) == 1
        assert "is as it was" in capsys.readouterr().err
        assert jobs.contents(stopped) == before
    failure = fm.ConvergenceError("no stable state")
    with mock.patch("fenics_micromorph.solvers.path.PathFollower.steps_to", side_effect=failure):
        assert main(command) == 1
    assert jobs.contents(stopped) == before


@pytest.mark.parametrize("method", jobs.METHODS)
def test_files_are_versioned_and_hold_no_pickles(tmp_path, method):
    jobs.solve(jobs.model(method), 0.005, 1, out=tmp_path)
    paths = list(tmp_path.rglob("*.npz"))
    assert len(paths) == 3
    for path in paths:
        with np.load(path, allow_pickle=False) as arrays:
            assert arrays["format"] == (4 if "checkpoint" in path.parts else 7)
            assert not any(array.dtype.hasobject for array in arrays.values())
    assert json.loads((tmp_path / "summary.json").read_text())["format"] == 7


def resave(path, **changes):
    with np.load(path) as arrays:
        changed = dict(arrays) | changes
    np.savez(path, **changed)


def flip_bytes(path):
    data = bytearray(path.read_bytes())
    data[200:-2000:97] = bytes(len(data[200:-2000:97]))
    path.write_bytes(data)


@pytest.mark.parametrize("name", ["geometry.npz", "steps/000001.npz", "checkpoint/000002/0.npz"])
def test_damaged_files_are_named(stopped, model, tmp_path, name):
    damages = [
        ("is damaged", lambda path: path.write_bytes(path.read_bytes()[:1000])),
        ("is damaged", lambda path: path.write_bytes(b"")),
        ("is damaged", flip_bytes),
        ("is damaged", lambda path: resave(path, format=np.array([{}], dtype=object))),
        ("format version 8.*upgrade", lambda path: resave(path, format=8)),
        ("does not exist|is missing", lambda path: path.unlink()),
    ]
    for number, (message, damage) in enumerate(damages):
        copy = shutil.copytree(stopped, tmp_path / str(number))
        damage(copy / name)
        with pytest.raises(fm.InputError, match=f"{name}.*({message})"):
            jobs.solve(model, out=copy, resume=True)
