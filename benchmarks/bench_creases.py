"""A clamped square through its creases, with contact: the model against the DNS."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import RUBBER, folder_for, job, largest_gap, picture, table, timed
from patterns import draw, pattern

import fenics_micromorph as fm

HOLES, SPACING, STRAIN, STEPS = 48, 10, 0.09, 9


def creases(result):
    """On each free side, the middle and the length of the part that is nearest to its peak."""
    points, size = pattern(result, HOLES, SPACING)
    cells = []
    for side in (points[:, 0].min(), points[:, 0].max()):
        on = np.flatnonzero(np.isclose(points[:, 0], side))
        on = on[points[on, 1].argsort()]
        heights = np.linspace(0, HOLES, 20 * HOLES)
        along = np.interp(heights, points[on, 1], size[on])
        strong = heights[along > (1 + along.max()) / 2]
        cells.append(f"at {strong.mean():.1f}, {np.ptp(strong):.1f} long")
    return cells


def compared(runs, path):
    """Rows for times and results by name, of which the first is the DNS."""
    results = {name: result for name, (_, result) in runs.items()}
    if MPI.COMM_WORLD.rank == 0:
        draw(results, HOLES, SPACING, Path(path))
    return [
        [
            name,
            f"{seconds:,.0f} s",
            f"{result.stress[-1]:.5f}",
            f"{largest_gap(result.stress, results['DNS'].stress):+.1%}" * (name != "DNS"),
            *creases(result),
        ]
        for name, (seconds, result) in runs.items()
    ]


def solve(path):
    cell, side = fm.square_cell(SPACING, 0.867 * SPACING), HOLES * SPACING
    work = fm.rectangle(side, side), fm.compression(STRAIN), STEPS
    model = fm.Surrogate(fm.Micromorphic(cell, RUBBER, kinematics="point", contact=True))
    runs = {
        "DNS": timed(lambda: fm.solve(fm.DNS(cell, RUBBER, contact=True), *work)),
        "surrogate": timed(lambda: fm.solve(model, *work, accuracy=0.01)),
    }
    return compared(runs, path)


def report():
    head = ["model", "time", "final stress (MPa)", "largest gap", "left crease", "right crease"]
    path = folder_for("creases") / "creases.png"
    table(head, job(solve, str(path)), "creases")
    picture("creases.png", path)
