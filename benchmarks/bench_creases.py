"""A clamped square through its creases, with contact: the model against the DNS."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import RUBBER, job, table, timed
from patterns import draw, pattern

import fenics_micromorph as fm

HOLES, SPACING, STRAIN, STEPS = 48, 10, 0.09, 9
PICTURE = Path("results/creases.png")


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
        cells.append(f"{strong.mean():.1f}, {np.ptp(strong):.1f}")
    return cells


def compared(runs, picture):
    """Rows for times and results by name, of which the first is the DNS."""
    results = {name: result for name, (_, result) in runs.items()}
    if MPI.COMM_WORLD.rank == 0:
        draw(results, HOLES, SPACING, Path(picture))
    return [
        [
            name,
            f"{seconds:.0f} s",
            f"{result.stress[-1]:.5f}",
            f"{max(result.stress / results['DNS'].stress - 1, key=abs):+.1%}",
            *creases(result),
        ]
        for name, (seconds, result) in runs.items()
    ]


def solve(picture):
    cell, side = fm.square_cell(SPACING, 0.867 * SPACING), HOLES * SPACING
    work = fm.rectangle(side, side), fm.compression(STRAIN), STEPS
    model = fm.Surrogate(fm.Micromorphic(cell, RUBBER, kinematics="point", contact=True))
    runs = {
        "DNS": timed(lambda: fm.solve(fm.DNS(cell, RUBBER, contact=True), *work)),
        "surrogate": timed(lambda: fm.solve(model, *work, accuracy=0.01)),
    }
    return compared(runs, picture)


def report():
    head = ["model", "time", "final stress (MPa)", "largest gap", "left crease", "right crease"]
    table(head, job(solve, str(PICTURE.absolute()), ranks=2))
    print(f"A crease is given by its height and its length, in holes. See {PICTURE}.\n")
