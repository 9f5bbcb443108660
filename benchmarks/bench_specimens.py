"""Square specimens with free sides, past buckling, on two ranks: which method is fastest when."""

import numpy as np
from harness import RUBBER, SIZE, job, paper_cell, table, timed

import fenics_micromorph as fm

STEPS = 4
# The largest specimen has patterned by 3 %, and soon after starts to localise.
STRAINS = {1000: 0.03}
MODELS = {
    "DNS": lambda: fm.DNS(paper_cell(), RUBBER),
    "FE²": lambda: fm.Micromorphic(paper_cell(), RUBBER),
    "surrogate": lambda: fm.Surrogate(fm.Micromorphic(paper_cell(), RUBBER)),
}


def solve(method, holes, divisions):
    """The time includes meshing, making the model and learning, but not compiling."""
    fm.solve(MODELS[method](), fm.rectangle(2 * SIZE, 2 * SIZE), fm.compression(0.0), 1)
    square = fm.rectangle(holes * SIZE, holes * SIZE, divisions=divisions and (divisions,) * 2)
    load = fm.compression(STRAINS.get(holes, 0.04))
    seconds, result = timed(lambda: fm.solve(MODELS[method](), square, load, STEPS))
    return seconds, result.stress.tolist(), result.summary


def rows_for(holes, runs):
    done = [(method, *job(solve, method, holes, divisions, ranks=2)) for method, divisions in runs]
    _, baseline, expected, _ = done[0]
    return [
        [
            f"{holes}×{holes}",
            method,
            f"{summary['unknowns']:,}",
            f"{summary['gauss_points']:,}" if "gauss_points" in summary else "",
            summary["counts"]["iterations"],
            f"{seconds:.1f} s",
            f"{baseline / seconds:.1f}×" * (method != runs[0][0]),
            f"{stress[-1]:.5f}",
            f"{np.abs(np.divide(stress, expected) - 1).max():.1%}" * (method != runs[0][0]),
        ]
        for method, seconds, stress, summary in done
    ]


def report():
    rows = []
    for holes, coarse in ((4, 2), (8, 4), (16, 6), (32, 8)):
        meshes = (None, coarse)
        runs = [("DNS", None), *((m, d) for d in meshes for m in ("FE²", "surrogate"))]
        rows += rows_for(holes, runs)
    rows += rows_for(1000, [("surrogate", 58)])
    head = ["holes", "method", "unknowns", "Gauss points", "iterations", "time", "faster than DNS"]
    table([*head, "final stress (MPa)", "largest gap to DNS"], rows)
