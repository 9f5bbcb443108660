"""Square specimens with free sides, past buckling, on two ranks: which method is fastest when."""

import numpy as np
from harness import RUBBER, SIZE, default_cell, job, table, timed

import fenics_micromorph as fm

STEPS = 4
MODELS = {
    "DNS": lambda: fm.DNS(default_cell(), RUBBER),
    "FE²": lambda: fm.Micromorphic(default_cell(), RUBBER),
    "surrogate": lambda: fm.Surrogate(fm.Micromorphic(default_cell(), RUBBER)),
}


def solve(method, holes, divisions):
    """The time includes meshing, making the model and learning, but not compiling."""
    fm.solve(MODELS[method](), fm.rectangle(2 * SIZE, 2 * SIZE), fm.compression(0.0), 1)
    square = fm.rectangle(holes * SIZE, holes * SIZE, divisions=divisions and (divisions,) * 2)
    load = fm.compression(0.04)
    seconds, result = timed(lambda: fm.solve(MODELS[method](), square, load, STEPS))
    return seconds, result.stress.tolist(), result.summary


def rows_for(holes, coarse):
    baseline, expected, _ = job(solve, "DNS", holes, None, ranks=2)
    for name, divisions in (("default", None), ("coarse", coarse)):
        (full, stress, summary), (fitted, *_) = (
            job(solve, method, holes, divisions, ranks=2) for method in ("FE²", "surrogate")
        )
        first = [f"{holes}×{holes}", f"{baseline:.1f} s"] if divisions is None else ["", ""]
        gap = np.abs(np.divide(stress, expected) - 1).max()
        mesh = f"{name}: {summary['gauss_points']:,}"
        yield [*first, mesh, f"{full:.1f} s", f"{fitted:.1f} s", f"{gap:.1%}"]


def report():
    rows = [row for case in ((4, 2), (8, 4), (16, 6), (32, 8)) for row in rows_for(*case)]
    head = ["holes", "DNS", "macro mesh: Gauss points", "full cells", "surrogate", "gap to the DNS"]
    table(head, rows, "methods")
