"""What a gradient by graded values costs, as a share of the solve."""

import time
from unittest import mock

import numpy as np
from harness import RUBBER, job, table, timed

import fenics_micromorph as fm
from fenics_micromorph.macro.slopes import Slopes
from fenics_micromorph.run import homogenized


def report():
    rows = [job(measure, name, ranks=ranks) for name, ranks in (("full", 2), ("surrogate", 1))]
    head = ["cells", "ranks", "graded values", "solve", "recording", "gradient", "share"]
    table([*head, "solve with no design"], rows, "gradient")


def measure(name):
    """The stress of a graded square of 30×30 holes, at each of five steps to 4 %."""

    def family(diameter):
        model = fm.Micromorphic(fm.square_cell(10, diameter), RUBBER)
        return fm.Surrogate(model) if name == "surrogate" else model

    def grading(X):
        return 8.7 + 0.03 * np.sin(X[0] / 60) * np.cos(X[1] / 80)

    design, spent = fm.Design(family, diameter=(8.4, 9.0)), []
    case = fm.rectangle(300, 300, divisions=(14, 14)), fm.compression(0.04), 5
    small = fm.rectangle(300, 300, divisions=(4, 4)), fm.compression(0.001), 1
    for model in (design(diameter=grading), family(8.7)):
        fm.solve(model, *small)

    def clocked(function):
        def run(*arguments):
            start, value = time.perf_counter(), function(*arguments)
            spent.append(time.perf_counter() - start)
            return value

        return run

    with (
        mock.patch.object(Slopes, "__init__", clocked(Slopes.__init__)),
        mock.patch.object(Slopes, "record", clocked(Slopes.record)),
        mock.patch.object(homogenized, "critical_slope", clocked(homogenized.critical_slope)),
    ):
        whole, result = timed(lambda: fm.solve(design(diameter=grading), *case))
    gradient, found = timed(lambda: result.derivative("stress")["diameter"])
    plain, solve = timed(lambda: fm.solve(family(8.7), *case))[0], whole - sum(spent)
    times = [f"{seconds:.2f} s" for seconds in (solve, sum(spent), gradient)]
    share = f"{(sum(spent) + gradient) / solve:.0%}"
    return [name, result.summary["ranks"], f"{found.shape[1]:,}", *times, share, f"{plain:.2f} s"]
