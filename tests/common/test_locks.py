"""Locks on a file system with no flock."""

import errno
import fcntl
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jobs
import pytest

import fenics_micromorph as fm
from fenics_micromorph.common import locks
from fenics_micromorph.common.locks import Lock
from fenics_micromorph.fem import jit


@pytest.fixture(autouse=True)
def no_flock(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(errno.ENOSYS, "no flock")))


def left_by_a_dead_node(path, monkeypatch):
    lock = Lock(path)
    assert lock.acquire(wait=False)
    os.kill(lock._renewer.pid, signal.SIGKILL)
    monkeypatch.setattr(locks, "_SILENCE", 0.3)
    return lock


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_live_holder_keeps_others_out(tmp_path, code):
    fcntl.flock.side_effect = OSError(code, "no flock")
    first, second = Lock(tmp_path / "lock"), Lock(tmp_path / "lock")
    assert first.acquire(wait=False)
    assert not second.acquire(wait=False)
    first.release()
    assert second.acquire(wait=False)


def test_rivals_take_turns(tmp_path):
    def add_one(_):
        with Lock(tmp_path / "lock"):
            count = int((tmp_path / "count").read_text())
            (tmp_path / "count").write_text(str(count + 1))

    (tmp_path / "count").write_text("0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(12)))
    assert (tmp_path / "count").read_text() == "12"


def test_a_dead_nodes_lock_does_not_block_a_resume(tmp_path, monkeypatch):
    model = jobs.model()
    jobs.solve(model, 0.01, 1, out=tmp_path)
    dead = left_by_a_dead_node(tmp_path / ".lock", monkeypatch)
    assert len(jobs.solve(model, 0.02, 2, out=tmp_path, resume=True).stress) == 2
    assert dead.lost()


def test_a_dead_nodes_lock_does_not_hang_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_directory", lambda: tmp_path)
    (tmp_path / "shelves").mkdir()
    dead = left_by_a_dead_node(tmp_path / "shelves" / "ab.lock", monkeypatch)
    with jit._exclusive_cache("abc"):
        assert dead.lost()


def test_a_run_that_lost_its_folder_stops(tmp_path):
    taken_over = (tmp_path / ".lock.leases" / "2").touch
    with jobs.after_step(1, taken_over), pytest.raises(fm.InputError, match="taken over"):
        jobs.solve(jobs.model(), 0.02, 2, out=tmp_path)
    assert len(fm.load(tmp_path).stress) == 1
