"""How full FE² scales with ranks and Gauss points, and how each part of a macro iteration does."""

import time
from collections import Counter

from mpi4py import MPI

from harness import RUBBER, SIZE, job, paper_cell, table, timed

import fenics_micromorph as fm
from fenics_micromorph.fem.system import SparseHessian
from fenics_micromorph.surrogate.fit import Fit

PARTS = {
    "the polynomial": (Fit, "responses"),
    "assembly": (SparseHessian, "assemble"),
    "factors": (SparseHessian, "factorise"),
    "solves": (SparseHessian, "solve"),
}


def solve(across, up, strain, alone=False):
    """Time a square. With `alone`, each rank solves all of it, to show what the machine can do."""
    model = fm.Micromorphic(paper_cell(), RUBBER)
    square = fm.rectangle(32 * SIZE, 32 * SIZE, divisions=(across, up))
    fm.solve(model, square, fm.compression(0.0), 1)
    comm = MPI.COMM_SELF if alone else MPI.COMM_WORLD
    seconds, result = timed(lambda: fm.solve(model, square, fm.compression(strain), 1, comm=comm))
    return {
        "seconds": seconds - result.summary["timings"]["setup"],
        "points": result.summary["gauss_points"],
        "iterations": result.summary["counts"]["iterations"],
    }


def macro_parts(divisions):
    """The seconds in each part of a surrogate's run through buckling, on the first rank."""
    model, spent = (
        fm.Surrogate(fm.Micromorphic(paper_cell(), RUBBER, kinematics="point")),
        Counter(),
    )
    square = fm.rectangle(100 * SIZE, 100 * SIZE, divisions=(divisions, divisions))
    fm.solve(model, square, fm.compression(0.0), 1)

    def clocked(name, method):
        def call(*arguments):
            start = time.perf_counter()
            value = method(*arguments)
            spent[name] += time.perf_counter() - start
            return value

        return call

    for name, (kind, method) in PARTS.items():
        setattr(kind, method, clocked(name, getattr(kind, method)))
    summary = fm.solve(model, square, fm.compression(0.032), 1).summary
    whole = summary["timings"]["solve"]
    return {name: spent[name] for name in PARTS} | {"the rest": whole - spent.total(), "all": whole}


def report():
    ways = [(1, False), (2, False), (2, True)]
    turns = [[job(solve, 10, 10, 0.035, alone, ranks=n) for n, alone in ways] for _ in range(3)]
    one, two, both = (
        min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True)
    )
    small, large = job(solve, 8, 10, 0.005), job(solve, 20, 40, 0.005)

    def each(run):
        return run["seconds"] / run["iterations"]

    table(
        ["measure", "first", "second", "ratio"],
        [
            [
                f"1 rank and 2 ranks, {one['points']} Gauss points, past buckling",
                f"{one['seconds']:.1f} s",
                f"{two['seconds']:.1f} s",
                f"{one['seconds'] / two['seconds']:.2f}",
            ],
            [
                "the machine's bound: the same twice in turn, and twice at once",
                f"{2 * one['seconds']:.1f} s",
                f"{both['seconds']:.1f} s",
                f"{2 * one['seconds'] / both['seconds']:.2f}",
            ],
            [
                f"an iteration with {small['points']} and with {large['points']:,} Gauss points",
                f"{each(small):.3f} s",
                f"{each(large):.3f} s",
                f"{each(large) / each(small):.1f}",
            ],
        ],
        "scaling",
    )

    one, two = (job(macro_parts, 64, ranks=ranks) for ranks in (1, 2))
    table(
        ["part", "1 rank", "2 ranks", "ratio"],
        [[k, f"{one[k]:.1f} s", f"{two[k]:.1f} s", f"{one[k] / two[k]:.2f}"] for k in one],
        "macro-scaling",
    )
