"""One linearisation of a cell, against other codes and against the hardware."""

import tracemalloc
from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from harness import RUBBER, fastest, job, paper_cell, table

import fenics_micromorph as fm
from fenics_micromorph.element.energy import element_energy
from fenics_micromorph.models.base import core_of

CELLS, DGEMM_SIZE = 64, 1500
POINTWISE = "`batched`, pointwise"
Q = np.array([0, 0, 0, -0.05, 0.3, 0, 0.02])


def element_flops(model):
    """The multiplies and adds of element.h, for elements of six nodes."""
    modal, points = len(Q) - 4, 6
    gradient = 4 * (modal + 6) * 2
    law = core_of(model).laws[0]
    steps = element_energy(law, law.kept).program.steps
    law = sum(step[0] not in ("input", "constant") for step in steps) + 15
    node_rows = 12 * 4 * 4 + 42 * 4 * 2
    border_rows = modal * 16 * 2 + (modal + 1) * 6 * 4 * 2 + (modal * (modal + 3) // 2) * 4 * 2
    return (gradient + law + node_rows + border_rows) * points * len(model.cell.mesh.elements)


def linearisations(fineness):
    cell = paper_cell(fineness)
    # The rivals have the plain element, and must match us digit for digit.
    make = partial(fm.Micromorphic, cell, RUBBER, element="plain")
    model, plain = (make(backend=b) for b in ("batched", "petsc"))
    fast, petsc = core_of(model).solver.backend, core_of(plain).solver.backend._backend()
    state = core_of(model).solver.reach(core_of(model).solver.rest, Q[None], 1e-12)[0][
        np.zeros(CELLS, dtype=int)
    ]
    loads = np.ones((core_of(model).space.size, 9))

    pointwise = core_of(make(kinematics="point")).solver
    halved = pointwise.reach(pointwise.rest, Q[None], 1e-12)[0][np.zeros(CELLS, dtype=int)]

    def bare():
        """The least that any DOLFINx code does: no coupling to q, no stress, no tangent."""
        fem.assemble_vector(petsc._residual)
        petsc._factorise(0.0, 0.0)
        petsc._factor.solve(loads)

    others = {"`petsc`, stiffness and solves only": bare}
    try:
        import rivals
    except ImportError:
        pass
    else:
        others |= rivals.linearisers(cell)
        smaller = rivals.linearisers(pointwise.space.cell)
        others |= {f"{name}, on the pointwise cell": one for name, one in smaller.items()}
    matrix = np.ones((DGEMM_SIZE, DGEMM_SIZE))
    times = fastest(
        {
            "`batched`": lambda: fast.linearise(state.q, state.w),
            POINTWISE: lambda: pointwise.backend.linearise(halved.q, halved.w),
            "`petsc`": lambda: petsc.linearise(state.q, state.w),
            **{name: lambda one=one: [one() for _ in range(CELLS)] for name, one in others.items()},
            "dgemm": lambda: matrix @ matrix,
        },
        rounds=5,
    )
    peak = 2 * DGEMM_SIZE**3 / times.pop("dgemm")
    flops = fast.plan.solver_flops + element_flops(model)
    return {
        "ms": {name: 1e3 * seconds / CELLS for name, seconds in times.items()},
        "unknowns": core_of(model).space.size,
        "lanes": fast.lanes,
        "flops": flops,
        "rate": flops * CELLS / times["`batched`"],
        "peak": peak,
    }


def memory():
    """The growth of the peak memory of a run with its number of Gauss points."""
    model, peaks = fm.Micromorphic(paper_cell(), RUBBER), []
    for points in (128, 640):
        tracemalloc.start()
        strip = fm.strip(500.0, mesh=points)
        fm.solve(model, strip, fm.compression(0.004), 1, comm=MPI.COMM_SELF)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return (peaks[1] - peaks[0]) / 512


def report():
    runs = [job(linearisations, fineness) for fineness in (10, 20)]
    sizes = [f"ℓ/{n}, {run['unknowns']:,} unknowns" for n, run in zip((10, 20), runs, strict=True)]

    def cost(run, name):
        return f"{run['ms'][name]:.2f} ms ({run['ms'][name] / run['ms'][POINTWISE]:.1f}×)"

    rivalled = len(runs[0]["ms"]) > 4
    costs = [[name, *(cost(run, name) for run in runs)] for name in runs[0]["ms"]]
    table(["code", *sizes], costs, "cells" if rivalled else None)
    if not rivalled:
        print("For FElupe and fedoo: ./run pip install -r benchmarks/requirements.txt\n")
    rows = {
        "work for each cell": lambda run: f"{run['flops'] / 1e6:.1f} Mflop",
        f"`batched`, {runs[0]['lanes']} lanes": lambda run: f"{run['rate'] / 1e9:.1f} Gflop/s",
        "DGEMM": lambda run: f"{run['peak'] / 1e9:.1f} Gflop/s",
        "share of DGEMM": lambda run: f"{run['rate'] / run['peak']:.0%}",
    }
    work = [[name, *map(text, runs)] for name, text in rows.items()]
    work.append(["memory for each Gauss point", f"{job(memory) / 1e3:.0f} kB", ""])
    table(["the paper's cell", *sizes], work, "cell-work")
