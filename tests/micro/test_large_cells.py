"""The kernel that takes one cell at a time, against the one that takes several."""

import ctypes

import cffi
import numpy as np
import pytest
import scipy.linalg.cython_blas
from support import PAPER, RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.kernel import build
from fenics_micromorph.micro.backends import batched as backend
from fenics_micromorph.models.base import core_of

CORED = [fm.holes.circle(0.7), fm.holes.circle(0.3, centre=(0.5, 0.5), group="core")]
CASES = {
    # Its largest fronts have more rows than go to BLAS at a time.
    "fine": lambda: fm.Micromorphic(fm.square_cell(1.0, 0.3, mesh_size=0.04), RUBBER, **PAPER),
    "two materials": lambda: fm.FirstOrder(
        fm.lattice_cell(np.eye(2), CORED, modes="none"),
        {"solid": RUBBER, "core": fm.materials.neo_hookean(shear=2.0, bulk=4000.0)},
        contact=False,
    ),
}


@pytest.mark.parametrize(
    "case", ["fine", pytest.param("two materials", marks=pytest.mark.thorough)]
)
@pytest.mark.thorough
def test_blas_gives_what_the_lanes_do(case, monkeypatch):
    several = core_of(CASES[case]()).solver
    monkeypatch.setattr(backend, "_LARGE", 0)
    single = core_of(CASES[case]()).solver
    assert single.backend.lanes == 1 < several.backend.lanes
    random = np.random.default_rng(0)
    q = 0.01 * random.normal(size=(3, len(single.units))) / single.units
    q[2, [0, 3]] = -0.3
    w = single.rest[np.zeros(3, dtype=int)].predict(q) * [[1], [0.9], [0]]
    for extra in ((), (np.full(3, 0.1), random.normal(size=w.shape))):
        first, second = (solver.backend.linearise(q, w, *extra) for solver in (single, several))
        assert mismatch(first.condensed[:2], second.condensed[:2]) < 1e-10
        assert mismatch(first.steps[:2], second.steps[:2]) < 1e-4
        assert first.stable.tolist() == second.stable.tolist()
        assert extra or first.stable[[0, 2]].tolist() == [True, False]
    assert mismatch(single.backend.average(q), several.backend.average(q)) < 1e-12


@pytest.mark.thorough
def test_a_blas_with_wide_integers_gives_the_same(monkeypatch):
    ffi, api = cffi.FFI(), ctypes.pythonapi
    kinds = "char *, char *, {0}, {0}, {0}, double *, double *, {0}, double *, {0}, double *, "
    kinds = f"({kinds}double *, {{0}})"
    address = int(build.interface().cast("uintptr_t", build._blas("dgemm")[0]))
    own = build._blas("dgemm")[1]
    dgemm, seen = ffi.cast("void (*)" + kinds.format(f"{own} *"), address), []

    @ffi.callback("void " + kinds.format("int64_t *"))
    def wide(*given):
        counts = {k: given[k][0] for k in (2, 3, 4, 7, 9, 12)}
        seen.append(all(0 <= n < 2**20 for n in counts.values()))
        if seen[-1]:
            dgemm(
                *(ffi.new(f"{own} *", counts[k]) if k in counts else x for k, x in enumerate(given))
            )

    name = ("void " + kinds.format("int64_t *")).encode()
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    capsule = new(("PyCapsule_New", api))(int(ffi.cast("uintptr_t", wide)), name, None)
    cell, q = fm.square_cell(1.0, 0.5, mesh_size=0.25), [0, 0.01, 0, -0.01]
    expected = fm.FirstOrder(cell, RUBBER).response(q).tangent
    monkeypatch.setattr(backend, "_LARGE", 0)
    monkeypatch.setitem(scipy.linalg.cython_blas.__pyx_capi__, "dgemm", capsule)
    assert mismatch(fm.FirstOrder(cell, RUBBER).response(q).tangent, expected) < 1e-10
    assert seen and all(seen)
