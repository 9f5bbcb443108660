"""The DNS with condensed blocks: against plain PETSc and FElupe, and on 100×100 holes."""

import resource
from pathlib import Path

from mpi4py import MPI

import numpy as np
from harness import RUBBER, SIZE, fastest, job, paper_cell, table, timed
from matplotlib.figure import Figure

import fenics_micromorph as fm
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.run.choice import simulation_of

BACKENDS, LOAD, STEPS, LARGE = ("batched", "petsc"), fm.compression(0.04), 4, 100
PICTURE = Path("results/side_bands.png")


def square(holes):
    return fm.rectangle(holes * SIZE, holes * SIZE)


def solve(holes, backend):
    """The time includes meshing, but not compiling."""
    fm.solve(fm.DNS(paper_cell(), RUBBER, backend=backend), square(3), fm.compression(0.0), 1)
    model = fm.DNS(paper_cell(), RUBBER, backend=backend)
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
    models = {b: fm.DNS(paper_cell(), RUBBER, backend=b, element="plain") for b in BACKENDS}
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


def turns(result, holes):
    """The pattern around each hole at the last step: how far its junctions turn in alternation."""
    points, u = result.points / SIZE, result.displacement[-1] / SIZE
    nearest = np.rint(points).astype(int)
    arms = points - nearest
    core = np.linalg.norm(arms, axis=1) < 0.25
    junctions, arms, u = nearest[core] @ [holes + 1, 1], arms[core], u[core]

    def centred(values):
        means = [np.bincount(junctions, column) / np.bincount(junctions) for column in values.T]
        return values - np.transpose(means)[junctions]

    arms, moved = centred(arms), centred(arms + u)
    sine = np.bincount(junctions, arms[:, 0] * moved[:, 1] - arms[:, 1] * moved[:, 0])
    angles = np.arctan2(sine, np.bincount(junctions, (arms * moved).sum(axis=1)))
    angles = angles.reshape(holes + 1, -1) * (-1.0) ** np.indices((holes + 1,) * 2).sum(axis=0)
    return np.abs(angles[:-1, :-1] + angles[1:, :-1] + angles[:-1, 1:] + angles[1:, 1:]) / 4


def large(holes, picture):
    seconds, resolved = solve(holes, "batched")
    memory = MPI.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    results, times = {"DNS": resolved}, [seconds]
    for kinematics in ("point", "window"):
        model = fm.Surrogate(fm.Micromorphic(paper_cell(), RUBBER, kinematics=kinematics))
        seconds, results[kinematics] = timed(
            lambda m=model: fm.solve(m, square(holes), LOAD, STEPS)
        )
        times.append(seconds)
    if MPI.COMM_WORLD.rank == 0:
        draw(results, holes, Path(picture))
    rows = [
        [
            name,
            f"{result.summary['unknowns']:,}",
            f"{seconds:.0f} s",
            f"{result.critical_strain:.5f}",
            f"{result.stress[-1]:.5f}",
            f"{max(result.stress / resolved.stress - 1, key=abs):+.1%}",
        ]
        for (name, result), seconds in zip(results.items(), times, strict=True)
    ]
    return rows, memory


def draw(results, holes, picture):
    """The size of the pattern, relative to that in the middle."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (name, result) in zip(figure.subplots(1, 3), results.items(), strict=True):
        if name == "DNS":
            points, size = (
                np.indices((holes, holes)).reshape(2, -1).T + 0.5,
                turns(result, holes).ravel(),
            )
        else:
            points, size = result.points / SIZE, np.abs(result.v[-1, :, 0])
        size = size / size[np.linalg.norm(points - holes / 2, axis=1).argmin()]
        shown = axes.tripcolor(*points.T, size, shading="gouraud", vmin=0, vmax=2, cmap="magma")
        axes.set(title=name, aspect="equal", xlim=(0, holes), ylim=(0, holes), xlabel="X1 / ℓ")
    figure.colorbar(shown, label="pattern, over that in the middle")
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=110)


def report():
    head = ["holes", "ranks", "unknowns", "`batched`", "`petsc`", "ratio"]
    cases = (16, 2, 1), (16, 2, 2), (32, 1, 2)
    rows = [job(whole_runs, holes, rounds, ranks=ranks) for holes, rounds, ranks in cases]
    table([*head, "gap in stress", "in critical load"], rows)
    table(["one iteration, 16×16 holes", "time", "ratio"], job(iterations))
    report_large()


def report_large():
    rows, memory = job(large, LARGE, str(PICTURE.absolute()), ranks=2)
    head = ["unknowns", "time", "critical strain", "final stress (MPa)", "largest gap"]
    table([f"{LARGE}×{LARGE} holes", *head], rows)
    print(f"The DNS took {memory:.1f} GB at most. The patterns are in {PICTURE}.\n")
