"""Caches of compiled code that are cold, shared, damaged or out of reach."""

from unittest import mock

import jobs
import numpy as np
import pytest
import ufl

from fenics_micromorph.element import pointwise
from fenics_micromorph.element.pointwise import differentiate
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
    (shelf := tmp_path / "shelves" / "ab").mkdir(parents=True)
    for name in {*whole, "begun.c", "lost.c", "lost.c.cached"}:
        (shelf / name).write_bytes(b"x" * 64)
    with jit._exclusive_cache("abc"):
        assert {path.name for path in shelf.iterdir()} == whole


def test_remembered_derivatives_belong_to_their_own_function():
    F, (i, j) = np.array([[1.3, 0.2], [-0.4, 0.9]]), ufl.indices(2)
    functions = [
        (lambda F: F[i, j] * F[i, j], 2 * F),
        (lambda F: F[i, j] * F[j, i], 2 * F.T),
        (lambda F: F[i, i] * F[j, j], 2 * np.trace(F) * np.eye(2)),
        (lambda F: 2.5 * F[0, 1], [[0, 2.5], [0, 0]]),
        (lambda F: 2.5 * F[1, 0], [[0, 0], [2.5, 0]]),
        (lambda F: (2.5 + 1e-15) * F[1, 0], [[0, 0], [2.5 + 1e-15, 0]]),
    ]
    for function, slope in 2 * functions:
        found = differentiate(function)(F.reshape(1, 4)).gradient
        np.testing.assert_allclose(found[0], np.ravel(slope), rtol=2e-16)


def test_one_formula_is_differentiated_once_for_all_its_numbers():
    def found(a, b, n):
        return differentiate(lambda x: a * x[0, 0] ** n + ufl.exp(x[0, 0] / b), 1)(np.array([[x]]))

    def exact(a, b, n):
        return a * n * (n - 1) * x ** (n - 2) + np.exp(x / b) / b**2

    x = 1.3
    # Numbers may also be equal to each other, or to an exponent.
    for numbers in ((0.7, 0.7, 2.5), (2.5, 0.4, 2.5), (0.7, 0.4, 3.5), (0.7, 0.4, 2.5)):
        assert found(*numbers).hessian.item() == pytest.approx(exact(*numbers), rel=1e-14)
    with mock.patch.object(pointwise, "_flatten", side_effect=AssertionError):
        assert found(1.9, 1.1, 2.5).hessian.item() == pytest.approx(exact(1.9, 1.1, 2.5), rel=1e-14)


@pytest.mark.thorough
def test_a_cold_cache_is_shared_and_a_damaged_one_is_mended(tmp_path, uninterrupted):
    rivals = [jobs.start("-c", JOB, ranks=ranks, XDG_CACHE_HOME=tmp_path) for ranks in (2, 1)]
    for job in rivals:
        assert_solves(job, uninterrupted)

    cache = tmp_path / "fenics-micromorph"
    begun, cut, emptied, *_ = sorted(cache.glob("shelves/*/*.so"))
    module = begun.name.partition(".")[0]
    for path in list(begun.parent.glob(f"{module}.*")):
        path.unlink()
    begun.with_name(f"{module}.c").touch()
    emptied.write_bytes(b"")
    for library in (cut, next(cache.glob("kernel-*.so"))):
        library.write_bytes(library.read_bytes()[:5000])
    for program in cache.glob("programs/*.json"):
        program.write_text(program.read_text().replace("Product", "Sum"))
    assert_solves(jobs.start("-c", JOB, XDG_CACHE_HOME=tmp_path), uninterrupted)


@pytest.mark.thorough
def test_an_unwritable_home(tmp_path, uninterrupted):
    # Not even root can make a folder behind a link that leads nowhere.
    home = tmp_path / "home"
    home.symlink_to(tmp_path / "absent" / "home")
    job = jobs.start("-c", JOB, HOME=home, XDG_CACHE_HOME="", TMPDIR=tmp_path)
    assert_solves(job, uninterrupted)
    assert list(tmp_path.glob("fenics-micromorph-*/kernel-*.so"))
