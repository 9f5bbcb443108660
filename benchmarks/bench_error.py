"""The time to 1 % error, against FElupe and stock DOLFINx with their best elements and meshes."""

from functools import partial
from importlib.util import find_spec

from mpi4py import MPI

import error_for_cost
import numpy as np
from error_for_cost import TOLERANCE, converged_loads, linearisation
from harness import RUBBER, job, largest_gap, least_cpu, table
from peer_meshes import DIAMETER, SPACING

import fenics_micromorph as fm
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.models.base import core_of
from fenics_micromorph.run.choice import simulation_of

OURS = "ours"
CELLS, HOLES, SMALL_STRAIN = 64, 16, 1e-3
CELL_AIM, DNS_AIM = 25, 10
# How many cells a peer takes in one system, and its solver.
SETTINGS = (1, "PARDISO"), (8, "PARDISO"), (CELLS, "PARDISO"), (8, "MUMPS")
# So many of each peer's fastest elements on the cell go on to the DNS.
FINALISTS = 4


def default_cell():
    return fm.square_cell(SPACING, DIAMETER)


def _uniform_error(model):
    found, exact = [], []
    for load, strains, stresses in converged_loads():
        across = {"equibiaxial": {"H11": -strains[-1]}, "uniaxial stress": {"P11": 0}}.get(load, {})
        loading = fm.uniform(H22=-strains[-1], **across)
        found += list(fm.solve(model, fm.infinite(), loading, len(strains)).P[:, 1, 1])
        exact += list(stresses)
    return largest_gap(found, exact)


def _junction_error():
    """Of the default DNS on one junction between rollers, which cannot leave the width free."""
    model, found, exact = fm.DNS(default_cell(), RUBBER, shift=(SPACING / 2,) * 2), [], []
    for load, strains, stresses in converged_loads():
        if load == "uniaxial stress":
            continue
        travel = -SPACING * strains[-1]
        rollers = fm.loading(
            fm.displacement("bottom", y=0),
            fm.displacement("left", x=0),
            fm.displacement("top", y=travel),
            fm.displacement("right", x=travel * (load == "equibiaxial")),
        )
        result = fm.solve(model, fm.rectangle(SPACING, SPACING), rollers, len(strains))
        found += list(result.P[:, 1, 1])
        exact += list(stresses)
    return largest_gap(found, exact)


def _row(code, element, grid, solver, unknowns, error, **more):
    return {
        "names": [code, str(element), str(grid), solver, f"{unknowns:,}"],
        "error": error,
    } | more


def _fastest_of_each(rows, seconds):
    """For each code and element, the row of its fastest setting. Keys start with those two."""
    best = {}
    for key in sorted(rows, key=seconds.get):
        best.setdefault(key[:2], rows[key] | {"seconds": seconds[key]})
    return list(best.values())


def cells():
    """Time one linearisation of the cell of two holes, for each element that is within 1 %."""
    from peer_search import CHOICES, errors
    from peers import Cells

    model = fm.Micromorphic(default_cell(), RUBBER)
    size, key = core_of(model).space.size, (OURS, None, CELLS)
    rows = {key: _row(OURS, "default", "default", f"{CELLS} at once", size, _uniform_error(model))}
    calls = {key: linearisation(model, CELLS)}
    for library, choices in CHOICES.items():
        for number, (element, grid) in enumerate(choices.items()):
            one = Cells(library, element, grid)
            expected = one.linearise(one.solver("PARDISO"))[1][0]
            found = np.array(list(errors(one)))
            if not (abs(found) <= TOLERANCE).all():
                raise RuntimeError(f"{library.name}, {element}, has the errors {found}.")
            systems = {n: Cells(library, element, grid, n) for n in {n for n, _ in SETTINGS}}
            for copies, solver in SETTINGS:
                key, system = (library.name, element, copies, solver), systems[copies]
                calls[key] = partial(system.linearise, system.solver(solver))
                np.testing.assert_allclose(calls[key]()[1][-1], expected, atol=1e-7)
                described = element, grid, f"{solver}, {copies} at once", one.T.shape[1]
                rows[key] = _row(*key[:1], *described, max(found, key=abs), number=number)

    def each(keys, rounds):
        # Every call does at least eight cells, so that none is timed with a cold cache alone.
        repeats = {key: max(8 // key[2], 1) for key in keys}
        turns = {key: lambda k=key: [calls[k]() for _ in range(repeats[k])] for key in keys}
        return {key: t / repeats[key] / key[2] for key, t in least_cpu(turns, rounds).items()}

    seconds = each(calls, rounds=2)
    # The leaders decide the ratio, so they get more rounds.
    leaders = each(sorted(seconds, key=seconds.get)[:24], rounds=12)
    seconds |= {key: min(seconds[key], leaders[key]) for key in leaders}
    return _fastest_of_each(rows, seconds)


def specimens(finalists, holes=HOLES):
    """Time one iteration of Newton's method. The "error" is the gap to our stress."""
    from peer_search import CHOICES
    from peers import SOLVERS, Specimen

    model, square = fm.DNS(default_cell(), RUBBER), fm.rectangle(holes * SPACING, holes * SPACING)
    load = fm.compression(SMALL_STRAIN)
    result = fm.solve(model, square, load, 1)
    problem = simulation_of(
        model, Job(square, load, load.loads(1), "newton", MPI.COMM_SELF)
    ).problem

    def iteration():
        gradient = problem.evaluate(0 * problem.generic, 1e-5).gradient
        hessian = problem.hessian()
        hessian.factorise(0.0)
        return hessian.solve(gradient)

    key = OURS, None
    rows = {key: _row(OURS, "default", "default", "", result.summary["unknowns"], 0.0)}
    calls = {key: iteration}
    for library, choices in CHOICES.items():
        for number in finalists[library.name]:
            element, grid = list(choices.items())[number]
            specimen = Specimen(library, element, grid, holes)
            solvers = {name: specimen.solver(name) for name in SOLVERS}
            gap = largest_gap(specimen.stress(solvers["PARDISO"], SMALL_STRAIN), result.stress[0])
            # Each code may be off by the tolerance, in either direction.
            if abs(gap) > 2 * TOLERANCE:
                raise RuntimeError(f"{library.name}, {element}, differs from us by {gap:.1%}.")
            for name, solver in solvers.items():
                key = library.name, element, name
                calls[key] = partial(specimen.iteration, solver)
                rows[key] = _row(library.name, element, grid, name, specimen.T.shape[1], gap)
    return _fastest_of_each(rows, least_cpu(calls, rounds=6)), _junction_error()


# How many of the fastest go into the manual.
SHOWN = 10


def _verdict(met):
    return "met" if met else "missed"


def _compare(rows, error, digits, aim, name):
    ours = next(row["seconds"] for row in rows if row["names"][0] == OURS)

    def figures(row):
        seconds = row["seconds"]
        return (
            f"{100 * row['error']:+.2f} %",
            f"{1e3 * seconds:.{digits}f} ms",
            f"{seconds / ours:.1f}×",
        )

    head = ["code", "element", "mesh", "solver", "unknowns", error, "time", "ratio"]
    lines = [[*row["names"], *figures(row)] for row in rows]
    table(head, lines[:SHOWN], name)
    if lines[SHOWN:]:
        table(head, lines[SHOWN:])
    ratio = min(row["seconds"] for row in rows if row["names"][0] != OURS) / ours
    print(f"The best peer takes {ratio:.1f} times as long. Aim: {aim}, {_verdict(ratio >= aim)}.\n")


def report_peers():
    rows = job(cells)
    print("One linearisation of the cell of two holes:\n")
    _compare(rows, "error", 3, CELL_AIM, "peers-cell")
    finalists = {
        name: [row["number"] for row in rows if row["names"][0] == name][:FINALISTS]
        for name in {row["names"][0] for row in rows} - {OURS}
    }
    rows, error = job(specimens, finalists)
    print(f"One iteration on {HOLES}×{HOLES} holes:\n")
    _compare(rows, "gap to our stress", 1, DNS_AIM, "peers-dns")
    print(f"The error of our default DNS on one junction is {100 * error:+.2f} %.\n", flush=True)


def report():
    table(error_for_cost.HEAD, job(error_for_cost.measure), "error-for-cost")
    if all(map(find_spec, ("felupe", "pypardiso"))):
        report_peers()
    else:
        print("For the peers: ./run pip install -r benchmarks/requirements.txt\n")
