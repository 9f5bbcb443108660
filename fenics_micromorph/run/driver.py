"""Drive a model of a specimen through the requested loads, and keep each step."""

import contextlib
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.common.errors import ConvergenceError, InputError, choice, listening, warn
from fenics_micromorph.common.fingerprint import fingerprint
from fenics_micromorph.common.progress import counting, doing, note, reporting
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.models.base import Models
from fenics_micromorph.output.record import RESULT_FORMAT, Record, given_rows
from fenics_micromorph.output.store import Store
from fenics_micromorph.run.choice import simulation_of
from fenics_micromorph.run.result import Result
from fenics_micromorph.run.resume import remaining_loads
from fenics_micromorph.run.simulation import Simulation
from fenics_micromorph.solvers.path import CORRECTORS

VERSION = metadata.version("fenics-micromorph")
# The kind of the warnings that were issued while the specimen was meshed and loaded.
_SET_UP = "specimen"


def solve(
    model: Models,
    specimen: Specimen,
    load: Loading,
    steps: int | Sequence[int] = 15,
    *,
    solver: str = "newton",
    out: Location | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Follow the stable path of a specimen. Call it on all ranks.

    Args:
        model: `Micromorphic`, `ClosedForm`, `FirstOrder`, `Surrogate`, `DNS`, `Ensemble` or
            `Solid`; or a dictionary of such models, by the specimen's regions.
        specimen: From `strip`, `rectangle`, `box`, `read_specimen` or `infinite`.
        load: From `compression`, `loading` or `uniform`.
        steps: How many steps to report in each leg of the path, or a count for each leg. The
            solver takes smaller ones where it needs them.
        solver: "newton" for Newton's method over both scales, or "bfgs" for the paper's
            Algorithm 1.
        out: A folder that receives each step as it ends, with a checkpoint.
        resume: Continue the run in `out`, if there is one.
        overwrite: Replace the result in `out`, if there is one.
        progress: Whether rank 0 tells of each step, on stderr: by a bar on a terminal, or else by
            lines. By default a terminal gets the bar, and anything else a line whenever it has
            been silent for 2.5 s.
        comm: The ranks that share the work.

    Raises:
        InputError: The input cannot be solved.
        ConvergenceError: A step failed. Its `result` holds the steps before.
    """
    options = Options(solver, out, resume, overwrite, progress, comm)
    return run(model, specimen, load, steps, options)


@dataclass(frozen=True)
class Options:
    """The keywords of `solve`, and the case file that the run comes from, for its summary."""

    solver: str = "newton"
    out: Location | None = None
    resume: bool = False
    overwrite: bool = False
    progress: bool | None = None
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_WORLD)
    case: dict[str, Any] | None = None


def run(
    model: Models, specimen: Specimen, load: Loading, steps: int | Sequence[int], options: Options
) -> Result:
    """See `solve`."""
    for name, value, kind, example in (
        ("specimen", specimen, Specimen, "strip(...)"),
        ("load", load, Loading, "compression(...)"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name} = {value!r} must be a {name}, such as {example}")
    loads = load.loads(steps)
    solver = choice("solver", options.solver, CORRECTORS)
    if options.resume and options.out is None:
        raise InputError("to resume, give the folder of the run as out")
    with contextlib.ExitStack() as stack:
        stack.enter_context(reporting(options.progress, options.comm))
        # Ranks fill the cores, and threads on top of them only fight.
        stack.enter_context(threadpool_limits(1))
        store = element = None
        if options.out is not None:
            store = Store(options.out, options.resume, options.overwrite, options.comm)
            stack.callback(store.close)
            if store.earlier is not None:
                specimen = replace(specimen, meshing=int(store.earlier.geometry["meshing"]))
                element = store.earlier.summary["method"]["element"]
        started = time.perf_counter()
        # In parallel, PETSc frees what earlier runs left only when all ranks ask for it.
        PETSc.garbage_cleanup(options.comm)
        with doing("setting up the specimen"), listening() as heard:
            job = Job(specimen, load, loads, solver, options.comm)
            simulation = simulation_of(model, job, element, kept=store is not None)
        # Only the first rank may have meshed the specimen.
        if heard := [m for m in options.comm.bcast(heard) if m not in simulation.warnings.values()]:
            simulation.warnings[_SET_UP] = "; ".join(heard)
        summary = {
            "format": RESULT_FORMAT,
            "case": options.case,
            "solver": solver,
            "ranks": options.comm.size,
            "versions": _versions(),
            "fingerprint": fingerprint(simulation.identity()),
            "timings": {"setup": time.perf_counter() - started, "solve": 0.0},
        }
        geometry = simulation.geometry() | {
            "meshing": np.array(specimen.meshing),
            "given": given_rows(load.given),
        }
        return _follow(simulation, loads, geometry, summary, store, options)


def _follow(
    simulation: Simulation,
    loads: np.ndarray,
    geometry: Arrays,
    summary: dict[str, Any],
    store: Store | None,
    options: Options,
) -> Result:
    result = Record(geometry, [], summary | simulation.report())
    draws = options.comm.rank == 0
    if store is not None and store.earlier is not None:
        loads = _resume(simulation, loads, result, store)
    done, warned = len(result.steps), {simulation.warnings.get(_SET_UP)}
    with counting(done, done + len(loads)) as ended:
        for number, load in enumerate(loads, done + 1):
            step = f"step {number} of {done + len(loads)}"
            started = time.perf_counter()
            try:
                with doing(step):
                    simulation.advance(float(load))
            except ConvergenceError as error:
                error.result = Result(result, draws, simulation.models)
                result.summary |= {"complete": False, "error": str(error)}
                if store is not None:
                    store.note_failure(result)
                raise
            note(f"recording {step}")
            record = simulation.record() | {"load": load}
            result.steps.append({name: np.asarray(value) for name, value in record.items()})
            summary["timings"]["solve"] += time.perf_counter() - started
            result.summary = simulation.report() | summary
            result.summary["warnings"] = dict(simulation.warnings)
            result.summary["complete"] = len(result.steps) == done + len(loads)
            if store is not None:
                store.append(result, simulation.export())
            ended(f"{step}: strain {record['strain']:.4g}, stress {record['stress']:.5g}")
            for message in set(simulation.warnings.values()) - warned:
                warned.add(message)
                warn(message)
    return Result(result, draws, simulation.models)


def _resume(simulation: Simulation, loads: np.ndarray, result: Record, store: Store) -> np.ndarray:
    """Take over the earlier steps and their checkpoint. Return the loads that remain."""
    earlier = store.earlier
    assert earlier is not None
    try:
        remaining = remaining_loads(earlier, result, simulation, loads)
    except InputError as error:
        raise InputError(f"cannot resume {store.folder}: {error}") from None
    simulation.warnings.update(earlier.summary["warnings"])
    if earlier.geometry["meshing"] < 2 and any(law.terms.bulk for law in simulation.laws):
        simulation.warnings["locking"] = (
            "the steps that are stored in format 1 are too stiff, since this rubber locked there: "
            "run the case afresh"
        )
    result.summary["timings"]["solve"] = earlier.summary["timings"]["solve"]
    if len(remaining):
        simulation.restore(store.shards)
    result.steps, result.summary = earlier.steps, earlier.summary
    result.summary["complete"] = not len(remaining)
    store.derive(result)
    return remaining


def _versions() -> dict[str, str]:
    return {
        "fenics-micromorph": VERSION,
        "python": sys.version.split()[0],
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
    }
