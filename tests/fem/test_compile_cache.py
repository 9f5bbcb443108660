"""Caches of compiled code that are cold, shared, damaged or out of reach."""

import jobs
import pytest

from fenics_micromorph.fem import jit

JOB = """
import warnings
from mpi4py import MPI
import jobs

warnings.filterwarnings("ignore", ".*holes across")
stress = jobs.solve(jobs.model(), 0.02, 1).stress[0]
if MPI.COMM_WORLD.rank == 0:
    print(stress)
"""


def assert_solves(job, uninterrupted):
    output, errors = jobs.finish(job)
    assert float(output) == pytest.approx(uninterrupted().stress[0], rel=1e-8)
    assert not errors


def test_another_pythons_modules_stay_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_directory", lambda: tmp_path)
    whole = {f"whole{end}" for end in (".c", ".c.cached", ".cpython-399-x86_64-linux-gnu.so")}
    (tmp_path / "forms").mkdir()
    for name in {*whole, "begun.c", "lost.c", "lost.c.cached"}:
        (tmp_path / "forms" / name).touch()
    with jit._exclusive_cache():
        assert {path.name for path in (tmp_path / "forms").iterdir()} == whole


@pytest.mark.thorough
def test_a_cold_cache_is_shared_and_a_damaged_one_is_mended(tmp_path, uninterrupted):
    rivals = [jobs.start("-c", JOB, ranks=ranks, XDG_CACHE_HOME=tmp_path) for ranks in (2, 1)]
    for job in rivals:
        assert_solves(job, uninterrupted)

    cache = tmp_path / "fenics-micromorph"
    begun, cut, emptied, *_ = sorted(cache.glob("forms/*.so"))
    module = begun.name.partition(".")[0]
    for path in list(cache.glob(f"forms/{module}.*")):
        path.unlink()
    (cache / "forms" / f"{module}.c").touch()
    emptied.write_bytes(b"")
    for library in (cut, next(cache.glob("kernel-*.so"))):
        library.write_bytes(library.read_bytes()[:5000])
    assert_solves(jobs.start("-c", JOB, XDG_CACHE_HOME=tmp_path), uninterrupted)


@pytest.mark.thorough
def test_an_unwritable_home(tmp_path, uninterrupted):
    # Not even root can make a folder behind a link that leads nowhere.
    home = tmp_path / "home"
    home.symlink_to(tmp_path / "absent" / "home")
    job = jobs.start("-c", JOB, HOME=home, XDG_CACHE_HOME="", TMPDIR=tmp_path)
    assert_solves(job, uninterrupted)
    assert list(tmp_path.glob("fenics-micromorph-*/kernel-*.so"))
