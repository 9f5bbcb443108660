"""The DNS with condensed blocks: against plain PETSc and FElupe, and on 100×100 holes."""

import resource
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import (
    RUBBER,
    SIZE,
    default_cell,
    fastest,
    folder_for,
    job,
    largest_gap,
    picture,
    table,
    timed,
)
from patterns import draw

import fenics_micromorph as fm
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.run.choice import simulation_of

BACKENDS, LOAD, STEPS, LARGE = ("batched", "petsc"), fm.compression(0.04), 4, 100


def square(holes):
    return fm.rectangle(holes * SIZE, holes * SIZE)


def solve(holes, backend):
    """The time includes meshing, but not compiling."""
    fm.solve(fm.DNS(default_cell(), RUBBER, backend=backend), square(3), fm.compression(0.0), 1)
    model = fm.DNS(default_cell(), RUBBER, backend=backend)
    return timed(lambda: fm.solve(model, square(holes), LOAD, STEPS))


def whole_runs(holes, rounds):
    turns = [[solve(holes, backend) for backend in BACKENDS] for _ in range(rounds)]
    (fast, condensed), (slow, plain) = (
        min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)
    )
    return [
        f"{holes}×{holes}",
        MPI.COMM_WORLD.size,
        f"{plain.summary['unknowns']:,}",
        f"{fast:.1f} s",
        f"{slow:.1f} s",
        f"{slow / fast:.1f}×",
        f"{np.abs(condensed.stress / plain.stress - 1).max():.0e}",
        f"{abs(condensed.critical_load / plain.critical_load - 1):.0e}",
    ]


def iterations(holes=16):
    """A residual, a stiffness, a factorisation and a solve, from rest."""
    work = Job(square(holes), LOAD, LOAD.loads(1), "newton", MPI.COMM_SELF)

    def iteration(problem):
        gradient = problem.evaluate(0 * problem.generic, 1e-5).gradient
        hessian = problem.hessian()
        hessian.factorise(0.0)
        return hessian.solve(gradient)

    # The rivals have the plain element, and must match us digit for digit.
    models = {b: fm.DNS(default_cell(), RUBBER, backend=b, element="plain") for b in BACKENDS}
    problems = {f"`{b}`": simulation_of(model, work).problem for b, model in models.items()}
    calls = {name: lambda p=problem: iteration(p) for name, problem in problems.items()}
    try:
        import rivals
    except ImportError:
        pass
    else:
        plain = problems["`petsc`"]
        calls |= rivals.iterators(
            plain.mesh, plain.labels, plain.boundary.displacements(1e-5), iteration(plain)
        )
    times = fastest(calls, rounds=5)
    return [[n, f"{1e3 * t:.0f} ms", f"{t / times['`batched`']:.1f}×"] for n, t in times.items()]


def large(holes, path):
    seconds, resolved = solve(holes, "batched")
    memory = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    results, times = {"DNS": resolved}, [seconds]
    for kinematics in ("point", "window"):
        model = fm.Surrogate(fm.Micromorphic(default_cell(), RUBBER, kinematics=kinematics))
        seconds, results[kinematics] = timed(
            lambda m=model: fm.solve(m, square(holes), LOAD, STEPS)
        )
        times.append(seconds)
    if MPI.COMM_WORLD.rank == 0:
        draw(results, holes, SIZE, Path(path))
    return [
        [
            f"DNS, in {memory:.1f} GB" if result is resolved else f"surrogate, `{name}`",
            f"{result.summary['unknowns']:,}",
            f"{seconds:.0f} s",
            f"{result.critical_strain:.3%}",
            f"{result.stress[-1]:.5f}",
            f"{largest_gap(result.stress, resolved.stress):+.1%}" * (name != "DNS"),
        ]
        for (name, result), seconds in zip(results.items(), times, strict=True)
    ]


def report():
    head = ["holes", "ranks", "unknowns", "`batched`", "`petsc`", "ratio"]
    cases = (16, 2, 1), (16, 2, 2), (32, 1, 2)
    rows = [job(whole_runs, holes, rounds, ranks=ranks) for holes, rounds, ranks in cases]
    table([*head, "gap in stress", "in critical load"], rows, "condensed")
    table(["one iteration, 16×16 holes", "time", "ratio"], job(iterations), "dns-iteration")
    path = folder_for("resolved") / "side_bands.png"
    rows = job(large, LARGE, str(path), ranks=2)
    head = ["unknowns", "time", "critical strain", "final stress (MPa)", "largest gap"]
    table([f"{LARGE}×{LARGE} holes", *head], rows, "large-dns")
    picture("side_bands.png", path)
