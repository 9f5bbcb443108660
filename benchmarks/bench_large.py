"""Large squares that crease, with the surrogate on two ranks."""

from harness import RUBBER, job, table, timed

import fenics_micromorph as fm

# Holes across, the strain, the steps and the accuracy.
CASES = (200, 0.08, 8, None), (200, 0.08, 8, 0.01), (1000, 0.06, 6, None)


def solve(holes, strain, steps, accuracy):
    """The time includes making the model and learning, but not compiling."""

    def run(holes, strain, steps, accuracy=None):
        model = fm.Surrogate(fm.Micromorphic(fm.square_cell(10, 8.67), RUBBER))
        square = fm.rectangle(10 * holes, 10 * holes)
        return fm.solve(model, square, fm.compression(strain), steps, accuracy=accuracy)

    run(10, 0.0, 1)
    seconds, result = timed(lambda: run(holes, strain, steps, accuracy))
    return [
        f"{holes}×{holes} to {strain:.0%}",
        f"`accuracy={accuracy}`" if accuracy else "default",
        f"{result.summary['gauss_points']:,}",
        f"{result.stress[-1]:.5f}",
        f"{result.amplitude.max():.2f}",
        f"{seconds:.0f} s",
    ]


def report():
    head = ["holes", "macro mesh", "Gauss points", "final stress (MPa)", "largest amplitude (mm)"]
    table([*head, "time"], [job(solve, *case, ranks=2) for case in CASES], "large")
