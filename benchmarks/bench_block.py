"""The cubic cell, reduced; and a small free block of it against its DNS."""

from mpi4py import MPI

import numpy as np
from harness import RUBBER, job, largest_gap, least_cpu, table, timed

import fenics_micromorph as fm
from fenics_micromorph.micro.backends.reduced import ReducedBackend
from fenics_micromorph.micro.newton import CellSolver
from fenics_micromorph.models.base import core_of
from fenics_micromorph.surrogate.measure import ErrorMeasure
from fenics_micromorph.surrogate.oracle import SPARING, Oracle
from fenics_micromorph.surrogate.reduction import MEMORY, Learner, affordable_sizes

UNSEEN, VOIDS = 16, 4


def model():
    return fm.Micromorphic(fm.cubic_cell(10, 11.5), RUBBER, kinematics="point")


def reductions():
    """Random states about a buckled one, of which the last are not learnt."""
    full = core_of(model()).solver
    measure = ErrorMeasure(full.kinematics, full.rest.condensed[0])
    buckled = full.kinematics.join(np.diag([0, -0.13, 0]), np.array([0.3, 0.3]))
    noise = np.random.default_rng(0).uniform(-1, 1, (MEMORY + UNSEEN, len(buckled)))
    oracle = Oracle(full, lambda _: None)
    oracle.solve(buckled[None], SPARING)
    cells, status, _ = oracle.solve(buckled + 0.02 * noise / full.units, SPARING)
    assert not status.any()
    sizes, unseen = affordable_sizes(full.backend), cells[MEMORY:]
    learner = Learner(full.backend, full.rest, measure, sizes[-1])
    learner.learn(cells[:MEMORY], sizes[-1], MPI.COMM_SELF)
    calls, rows = {0: lambda: full.backend.linearise(unseen.q, unseen.w)}, {}
    for size in sizes:
        backend = ReducedBackend(full.backend, lambda q: np.ones(len(q), dtype=bool))
        solver = CellSolver(full.space, full.kinematics, backend)
        backend.use(reduction := learner.reduction(size))
        found, exact = (
            c.condensed[:, -1, :-1] for c in (solver.move(unseen, unseen.q, 1e-8)[0], unseen)
        )
        errors = measure.stress_norms(found - exact) / measure.stress_norms(exact)
        rows[size] = [
            size,
            len(reduction.elements),
            f"{np.median(errors):.2%}",
            f"{errors.max():.2%}",
        ]
        calls[size] = lambda backend=backend: backend.linearise(unseen.q, unseen.w)
    elements = full.backend.plan.element_count
    rows = {0: [f"full: {full.space.size:,}", f"{elements:,}", "", ""]} | rows
    times = least_cpu(calls, rounds=2)
    return [
        [*row, f"{1e3 * times[k] / UNSEEN:.1f} ms", f"{times[0] / times[k]:.1f}×"]
        for k, row in rows.items()
    ]


def block():
    work = fm.box(*[10 * VOIDS] * 3), fm.compression(0.12), 6
    models = {"DNS": fm.DNS(fm.cubic_cell(10, 11.5), RUBBER), "surrogate": fm.Surrogate(model())}
    runs = {name: timed(lambda m=m: fm.solve(m, *work)) for name, m in models.items()}
    exact = runs["DNS"][1].stress
    return [
        [
            name,
            f"{seconds:.0f} s",
            *(f"{stress:.5f}" for stress in result.stress[1::2]),
            f"{largest_gap(result.stress, exact):+.1%}" * (name != "DNS"),
        ]
        for name, (seconds, result) in runs.items()
    ]


def report():
    head = ["basis", "elements", "median error", "largest", "time", "faster"]
    table(head, job(reductions), "reduced-cell")
    head = ["model", "time", "stress at 4 % (MPa)", "at 8 %", "at 12 %", "largest gap"]
    table(head, job(block), "free-block")
