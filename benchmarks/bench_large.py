"""Large squares that crease, with contact and to a stated accuracy, on two ranks."""

from bench_adaptive import with_every_edge_halved
from harness import RUBBER, job, table, timed

import fenics_micromorph as fm

STRAINS = 0.059, 0.0595, 0.06, 0.0605, 0.061


def solve(holes, strain, steps, accuracy, checked=False):
    """The time includes making the model and learning, but not compiling."""
    square, load = fm.rectangle(10 * holes, 10 * holes), fm.compression(strain)

    def run(specimen, load, steps, accuracy=None):
        cell = fm.square_cell(10, 8.67)
        model = fm.Surrogate(fm.Micromorphic(cell, RUBBER, kinematics="point", contact=True))
        return fm.solve(model, specimen, load, steps, accuracy=accuracy)

    run(fm.rectangle(100, 100), fm.compression(0.0), 1)
    seconds, result = timed(lambda: run(square, load, steps, accuracy))
    runs = [(f"`accuracy={accuracy}`" if accuracy else "default", seconds, result)]
    if checked:
        finer = with_every_edge_halved(square, result)
        runs.append(("that one, with every edge halved", *timed(lambda: run(finer, load, steps))))
    return [
        [
            f"{holes}×{holes} to {strain:.2%}",
            name,
            f"{result.summary['gauss_points']:,}",
            f"{result.stress[-1]:.5f}",
            f"{result.amplitude.max():.2f}",
            f"{seconds:.0f} s",
        ]
        for name, seconds, result in runs
    ]


def report():
    rows = job(solve, 200, 0.08, 8, 0.01, True, ranks=2)
    rows += [job(solve, 1000, strain, 6, None, ranks=2)[0] for strain in STRAINS]
    rows += job(solve, 1000, 0.06, 6, 0.01, ranks=2)
    head = ["holes", "macro mesh", "Gauss points", "final stress (MPa)", "largest amplitude (mm)"]
    table([*head, "time"], rows, "large")
