"""The reduced cell against shift-and-invert at each wave vector."""

import time

from mpi4py import MPI

import numpy as np
import scipy
from bench_gallery import HEAD, row
from harness import RUBBER, default_cell, table
from threadpoolctl import threadpool_limits

import fenics_micromorph as fm
from fenics_micromorph.bloch.pencil import Pencil
from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.bloch.state_waves import static_fields
from fenics_micromorph.run import dispersion

BANDS, SAMPLES, COUNTS = 16, 30, (150, 1000)


@threadpool_limits.wrap(1)
def report():
    table(HEAD, [row("band_gaps", 2, 6, {"band_gaps.png": "gaps.png"})], "band-gaps")
    table(["the paper's cell", "default mesh"], measure(default_cell()).items(), "waves")


def measure(cell):
    result = fm.solve(fm.FirstOrder(cell, RUBBER), fm.infinite(), fm.uniform(H22=-0.08), 1)
    model, state = dispersion.solved_cell(result, -1)
    pencil = Pencil(model, state.q[0], state.w[0], np.ones(1))
    statics = static_fields(model, state)
    setup, reduced = clocked(lambda: ReducedWaves(pencil, BANDS, statics, MPI.COMM_SELF))
    waves = np.random.default_rng(0).uniform(-0.5, 0.5, (SAMPLES, 2))
    full = inverter(pencil)
    (fast, found), (slow, exact) = (
        clocked(lambda own=own: np.sqrt([own(k) for k in waves])) for own in (reduced.squares, full)
    )
    fast, slow = fast / SAMPLES, slow / SAMPLES
    column = {
        "unknowns": f"{len(pencil.ties.sources):,}",
        "reduced to": reduced.size,
        "reducing, once": f"{setup:.2f} s",
        "a wave vector, reduced": f"{1e3 * fast:.1f} ms",
        "its error in frequency": f"{np.abs(found / exact - 1).max():.0e}",
        "a wave vector, by shift-and-invert": f"{1e3 * slow:.0f} ms",
    }
    gains = {count: count * slow / (setup + count * fast) for count in COUNTS}
    return column | {f"gain on {n:,} wave vectors": f"{gain:.0f}×" for n, gain in gains.items()}


def clocked(function):
    start, value = time.process_time(), function()
    return time.process_time() - start, value


def inverter(pencil):
    """The rival: its matrices are summed from tables, and ARPACK stops as early as it may."""
    tables = {}
    periods = pencil.ties.periods
    ties = [pencil.ties.weighted(one) for one in np.eye(len(periods))]
    for first, left in zip(periods, ties, strict=True):
        for second, right in zip(periods, ties, strict=True):
            both = left.T @ (pencil.stiffness + pencil.shift * pencil.mass) @ right
            parts = tables.setdefault(tuple(second - first), [0, 0])
            parts[:] = parts[0] + both, parts[1] + left.T @ pencil.mass @ right

    def squares(wave):
        phases = np.exp(2j * np.pi * np.array(list(tables)) @ wave)
        K, M = (sum(p * t[k] for p, t in zip(phases, tables.values(), strict=True)) for k in (0, 1))
        factors = scipy.sparse.linalg.splu(
            K.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        inverse = scipy.sparse.linalg.LinearOperator(
            K.shape, lambda z: factors.solve(M @ z), dtype=complex
        )
        values = scipy.sparse.linalg.eigs(inverse, BANDS, tol=1e-4, return_eigenvectors=False)
        return np.sort(1 / values.real - pencil.shift)

    return squares
