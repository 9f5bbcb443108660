"""The surrogate's time against that of full FE², from small specimens to large strains."""

from mpi4py import MPI

import numpy as np
from harness import RUBBER, SIZE, job, paper_cell, table, timed

import fenics_micromorph as fm

MODELS = {
    "window": lambda: fm.Micromorphic(paper_cell(), RUBBER),
    "point": lambda: fm.Micromorphic(paper_cell(), RUBBER, kinematics="point"),
    "point, contact": lambda: fm.Micromorphic(
        paper_cell(), RUBBER, kinematics="point", contact=True
    ),
    "three modes": lambda: fm.Micromorphic(
        fm.hexagonal_cell(SIZE, SIZE * 1.28 / 1.386), RUBBER, "moments"
    ),
}
# The model, the specimen's width and height in holes, the strain, the steps and the ranks. A
# specimen with no width is a strip.
COMPARED = [
    ("window", 32, 32, 0.04, 4, 1),
    ("point", 32, 32, 0.04, 4, 1),
    ("point, contact", 32, 32, 0.15, 3, 2),
    ("point, contact", 16, 16, 0.3, 6, 2),
    ("point, contact", 8, 8, 0.3, 6, 1),
    ("three modes", 10, 10, 0.05, 12, 1),
    ("window", 0, 12, 0.075, 12, 1),
]
# Full FE² would take longer than all the others together.
ALONE = [("point, contact", 32, 32, 0.3, 6, 2)]
# A run of fewer seconds is at the mercy of the machine, so it is timed three times.
BRIEF = 5


def solve(fitted, name, width, height, strain, steps):
    """The time includes meshing, making the model and learning, but not compiling."""

    def run(width, height, strain, steps):
        model = fm.Surrogate(MODELS[name]()) if fitted else MODELS[name]()
        specimen = fm.rectangle(width * SIZE, height * SIZE) if width else fm.strip(height * SIZE)
        return fm.solve(model, specimen, fm.compression(strain), steps)

    run(min(width, 2), 2, 0.0, 1)
    seconds, result = timed(lambda: run(width, height, strain, steps))
    if MPI.COMM_WORLD.bcast(seconds) < BRIEF:
        again = (timed(lambda: run(width, height, strain, steps))[0] for _ in range(2))
        seconds = float(np.median([seconds, *again]))
    return seconds, result.stress.tolist(), result.summary


def row(case, compared):
    name, width, height, strain, _, ranks = case
    seconds, stress, summary = job(solve, True, *case[:-1], ranks=ranks)
    against = [""] * 4
    if compared:
        baseline, expected, full = job(solve, False, *case[:-1], ranks=ranks)
        solves = [each["counts"]["cell_linearisations"] for each in (full, summary)]
        against = [
            f"{baseline:.1f} s",
            f"{baseline / seconds:.1f}×",
            f"{solves[0] / solves[1]:.0f}×",
            f"{np.abs(np.divide(stress, expected) - 1).max():.2%}",
        ]
    specimen = f"{width}×{height}" if width else f"strip of {height}"
    own = f"{summary['surrogate']['full_gauss_points']:,} of {summary['gauss_points']:,}"
    return [name, specimen, f"{strain:.1%}", ranks, own, f"{seconds:.1f} s", *against]


def report():
    head = ["model", "holes", "strain", "ranks", "points with own cells", "surrogate", "full cells"]
    rows = [row(case, case in COMPARED) for case in COMPARED + ALONE]
    table([*head, "faster", "fewer cell solves", "largest gap in stress"], rows, "surrogate")
