"""How full FE² scales with ranks and Gauss points, and a projection to many ranks."""

import time

from mpi4py import MPI

from harness import RUBBER, SIZE, job, paper_cell, table, timed

import fenics_micromorph as fm
from fenics_micromorph.fem.system import SparseHessian
from fenics_micromorph.micro.solved_states import SolvedStates

# The projection's network: latency in seconds, and bytes a second.
LATENCY, BANDWIDTH = 2e-6, 10e9
# An upper bound on the reductions and neighbour exchanges of one iteration.
COLLECTIVES = 20


def solve(across, up, strain, alone=False):
    """Time a square specimen, and the part of that which is spent in cells.

    With `alone`, each rank solves all of it by itself, which shows what the machine can do.
    """
    model, spent, matrix_bytes = fm.Micromorphic(paper_cell(), RUBBER), [], []
    update, assemble = SolvedStates.update, SparseHessian.assemble

    def timed_update(*arguments):
        start = time.perf_counter()
        try:
            return update(*arguments)
        finally:
            spent.append(time.perf_counter() - start)

    def sized_assemble(hessian):
        matrix_bytes.append(hessian._local.data.nbytes)
        assemble(hessian)

    square = fm.rectangle(32 * SIZE, 32 * SIZE, divisions=(across, up))
    fm.solve(model, square, fm.compression(0.0), 1)
    SolvedStates.update, SparseHessian.assemble = timed_update, sized_assemble
    comm = MPI.COMM_SELF if alone else MPI.COMM_WORLD
    seconds, result = timed(lambda: fm.solve(model, square, fm.compression(strain), 1, comm=comm))
    return {
        "seconds": seconds - result.summary["timings"]["setup"],
        "cells": sum(spent),
        "points": result.summary["gauss_points"],
        "iterations": result.summary["counts"]["iterations"],
        "matrix": matrix_bytes[0],
    }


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
    )

    huge = job(solve, 58, 58, 0.005)
    serial = 1 - huge["cells"] / huge["seconds"]
    print(
        f"With {huge['points']:,} Gauss points: {each(huge):.2f} s an iteration, {serial:.1%} "
        f"of it outside the cells, and a macro matrix of {huge['matrix'] / 1e6:.1f} MB\n"
    )
    rows = []
    for ranks in (10, 100, 1000):
        batches = -(-huge["points"] / ranks // 8)
        cells = (1 - serial) * each(huge) * 8 * batches / huge["points"]
        messages = COLLECTIVES * LATENCY * ranks.bit_length() + huge["matrix"] / BANDWIDTH
        total = cells + serial * each(huge) + messages
        times = (f"{1e3 * part:.1f} ms" for part in (cells, serial * each(huge), messages))
        rows.append([f"{ranks:,}", *times, f"{each(huge) / total:.0f}×"])
    table(["ranks", "cells", "macro problem", "messages", "projected speed-up"], rows)
