"""One linearisation of the cubic cell: alone, in lanes, and in stock DOLFINx with MUMPS."""

import numpy as np
from dolfinx import fem
from harness import RUBBER, fastest, job, table

import fenics_micromorph as fm
from fenics_micromorph.micro.backends import batched as backend
from fenics_micromorph.models.base import core_of

ALONE = "`batched`: one cell, with its fronts in BLAS"


def linearisations(mesh_size):
    cell = fm.cubic_cell(1.0, 1.15, mesh_size, modes="none")
    solver = core_of(fm.FirstOrder(cell, RUBBER)).solver
    petsc = core_of(fm.FirstOrder(cell, RUBBER, backend="petsc")).solver.backend._backend()
    q = np.diag([0.0, -0.01, 0.0]).reshape(1, -1)
    w, loads = solver.rest.predict(q), np.ones((solver.space.size, 10))

    def bare():
        fem.assemble_vector(petsc._residual)
        petsc._factorise(0.0, 0.0)
        petsc._factor.solve(loads)

    calls = {
        ALONE: lambda: solver.backend.linearise(q, w),
        "`petsc`": lambda: petsc.linearise(q, w),
        "DOLFINx and MUMPS, stiffness and solves only": bare,
    }
    times = fastest(calls, rounds=3)
    backend._LARGE = np.inf
    lanes = core_of(fm.FirstOrder(cell, RUBBER)).solver.backend
    state = q.repeat(lanes.lanes, axis=0), w.repeat(lanes.lanes, axis=0)
    seconds = fastest({"": lambda: lanes.linearise(*state)}, rounds=2)[""]
    times[f"each of {lanes.lanes} cells in lanes"] = seconds / lanes.lanes
    return solver.space.size, times


def report():
    runs = [job(linearisations, size) for size in (0.2, None)]
    rows = [
        [name, *(f"{t[name]:.2f} s ({t[name] / t[ALONE]:.1f}×)" for _, t in runs)]
        for name in runs[0][1]
    ]
    table(["code", *(f"{unknowns:,} unknowns" for unknowns, _ in runs)], rows, "cubic-cell")
