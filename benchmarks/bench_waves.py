"""The reduced cell against shift-and-invert at each wave vector, and against SfePy.

SfePy has no wheels. Name a Python that has it in the variable SFEPY_PYTHON.
"""

import json
import os
import time

from mpi4py import MPI

import meshio
import numpy as np
import scipy
from bench_gallery import HEAD, row
from harness import DIAMETER, ROOT, RUBBER, SIZE, folder_for, printed_by, table
from threadpoolctl import threadpool_limits

import fenics_micromorph as fm
from fenics_micromorph.bloch.pencil import Pencil
from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.bloch.state_waves import static_fields
from fenics_micromorph.bloch.wave_factors import PlaneFactors
from fenics_micromorph.run import dispersion

BANDS, SAMPLES, COUNTS = 16, 30, (150, 1000)
SFEPY = os.environ.get("SFEPY_PYTHON")


@threadpool_limits.wrap(1)
def report():
    table(HEAD, [row("band_gaps", 2, 6, {"band_gaps.png": "gaps.png"})], "band-gaps")
    columns = measure(None), measure(SIZE / 20)
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    table(["the paper's cell", "default mesh", "ℓ/20"], rows, "waves" if SFEPY else None)


def measure(mesh_size):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=mesh_size)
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
        "unknowns": f"{len(pencil.sources):,}",
        "reduced to": reduced.size,
        "reducing, once": f"{setup:.2f} s",
        "a wave vector, reduced": f"{1e3 * fast:.1f} ms",
        "its error in frequency": f"{np.abs(found / exact - 1).max():.0e}",
        "a wave vector, by shift-and-invert": f"{1e3 * slow:.0f} ms",
    }
    if SFEPY:
        seconds, gap = sfepy(cell)
        column["a wave vector, in SfePy"] = f"{1e3 * seconds:.0f} ms"
        column["SfePy's gap to our frequencies"] = f"{gap:.1%}"
        slow = min(slow, seconds)
    gains = {count: count * slow / (setup + count * fast) for count in COUNTS}
    return column | {f"gain on {n:,} wave vectors": f"{gain:.0f}×" for n, gain in gains.items()}


def sfepy(cell):
    """Its time, and its largest gap to us. It has no preload, so both are for the cell at rest."""
    mesh, path = cell.mesh, folder_for("waves") / "cell.vtk"
    used, triangles = np.unique(mesh.elements[:, :3], return_inverse=True)
    # Its example wants two groups, which get the same solid.
    groups = {"mat_id": [1 + np.arange(len(mesh.elements)) % 2]}
    points, blocks = np.pad(mesh.points[used], [(0, 0), (0, 1)]), [("triangle", triangles)]
    meshio.write_points_cells(path, points, blocks, cell_data=groups)
    shear, lame = 2 * 0.55, 55 + 8 * 0.3
    poisson, waves = lame / (2 * (lame + shear)), np.linspace(0.05, 0.45, 9)
    given = {"mesh": str(path), "young": 2 * shear * (1 + poisson), "poisson": poisson}
    given |= {"bands": BANDS, "numbers": (np.pi * waves / SIZE).tolist()}
    command = [SFEPY, ROOT / "benchmarks/sfepy_waves.py", json.dumps(given)]
    seconds, found = json.loads(printed_by(command, path.parent).splitlines()[-1])
    ours = fm.dispersion(cell, RUBBER, bands=BANDS, progress=False).at((waves[-1], 0))
    return seconds, np.abs(np.divide(found, ours) - 1).max()


def clocked(function):
    start, value = time.process_time(), function()
    return time.process_time() - start, value


def inverter(pencil):
    """The rival: its matrices are summed from tables, and ARPACK stops as early as it may."""
    tables = {}
    for first, left in zip(pencil.periods, pencil.ties, strict=True):
        for second, right in zip(pencil.periods, pencil.ties, strict=True):
            both = left.T @ (pencil.stiffness + pencil.shift * pencil.mass) @ right
            parts = tables.setdefault(tuple(second - first), [0, 0])
            parts[:] = parts[0] + both, parts[1] + left.T @ pencil.mass @ right

    def squares(wave):
        phases = np.exp(2j * np.pi * np.array(list(tables)) @ wave)
        K, M = (sum(p * t[k] for p, t in zip(phases, tables.values(), strict=True)) for k in (0, 1))
        factors = PlaneFactors(K)
        inverse = scipy.sparse.linalg.LinearOperator(
            K.shape, lambda z: factors.solve(M @ z), dtype=complex
        )
        values = scipy.sparse.linalg.eigs(inverse, BANDS, tol=1e-4, return_eigenvectors=False)
        return np.sort(1 / values.real - pencil.shift)

    return squares
