"""Drive a model of a specimen through the requested loads on given meshes, and keep each step."""

import sys
import time
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from fenics_micromorph.common.errors import ConvergenceError, InputError, listening, warn
from fenics_micromorph.common.fingerprint import fingerprint
from fenics_micromorph.common.progress import counting, doing, note
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.models.base import Models
from fenics_micromorph.output.record import RESULT_FORMAT, Record, given_rows
from fenics_micromorph.output.store import Store
from fenics_micromorph.run.choice import simulation_of
from fenics_micromorph.run.meshes import Meshes
from fenics_micromorph.run.result import Result
from fenics_micromorph.run.resume import remaining_loads
from fenics_micromorph.run.simulation import Simulation

VERSION = metadata.version("fenics-micromorph")
# The kind of the warnings that were issued while the specimen was meshed and loaded.
_SET_UP = "specimen"


@dataclass
class Pass:
    """The whole path, on one choice of meshes."""

    meshes: Meshes
    simulation: Simulation
    record: Record


class Passes:
    """Solves one job as often as it is asked to. Each pass replaces the last in the store.

    Attributes:
        first: The meshes to start with: the user's, or those of the run that is resumed.
    """

    def __init__(
        self, models: Models, job: Job, store: Store | None, case: dict[str, Any] | None
    ) -> None:
        self.job, self.store, self._models, self._case = job, store, models, case
        self._earlier = earlier = store.earlier if store else None
        self._method = earlier.summary["method"] if earlier else None
        self.first = Meshes.stored(earlier.geometry) if earlier else Meshes(bool(job.accuracy))
        self._timings = {"setup": 0.0, "solve": 0.0}
        self._said: set[str | None] = set()

    def solve(self, meshes: Meshes) -> Pass:
        """Follow the path, or raise `ConvergenceError`."""
        started, comm = time.perf_counter(), self.job.comm
        given = self.job.specimen
        specimen = replace(
            given, coarse=given.coarse or meshes.coarse, splits=given.splits + meshes.splits
        )
        job = replace(self.job, specimen=specimen, fineness=meshes.fineness)
        # In parallel, PETSc frees what earlier runs left only when all ranks ask for it.
        PETSc.garbage_cleanup(comm)
        with doing("setting up the specimen"), listening() as heard:
            simulation = simulation_of(self._models, job, self._method, self.store is not None)
        # Only the first rank may have meshed the specimen.
        if heard := [m for m in comm.bcast(heard) if m not in simulation.warnings.values()]:
            simulation.warnings[_SET_UP] = "; ".join(heard)
        self._said.add(simulation.warnings.get(_SET_UP))
        self._timings["setup"] += time.perf_counter() - started
        summary = {
            "format": RESULT_FORMAT,
            "case": self._case,
            "solver": job.solver,
            "ranks": comm.size,
            "versions": _versions(),
            "fingerprint": fingerprint(simulation.identity()),
            "timings": self._timings,
        }
        geometry = simulation.geometry() | meshes.arrays()
        geometry |= {"given": given_rows(job.loading.given)}
        current = Pass(meshes, simulation, Record(geometry, [], summary | simulation.report()))
        self._follow(current, self._resumed(current) if self._earlier else job.loads, summary)
        return current

    def result(self, done: Pass) -> Result:
        """What the user gets."""
        return Result(done.record, self.job.comm.rank == 0, done.simulation.models)

    def say(self, warnings: dict[str, str]) -> None:
        """Issue those that are new."""
        for message in set(warnings.values()) - self._said:
            self._said.add(message)
            warn(message)

    def _follow(self, current: Pass, loads: np.ndarray, summary: dict[str, Any]) -> None:
        simulation, record, done = current.simulation, current.record, len(current.record.steps)
        with counting(done, done + len(loads)) as ended:
            for number, load in enumerate(loads, done + 1):
                step = f"step {number} of {done + len(loads)}"
                started = time.perf_counter()
                try:
                    with doing(step):
                        simulation.advance(float(load))
                except ConvergenceError as error:
                    error.result = self.result(current)
                    record.summary |= {"complete": False, "error": str(error)}
                    if self.store is not None:
                        self.store.note_failure(record)
                    raise
                note(f"recording {step}")
                arrays = simulation.record() | {"load": load}
                record.steps.append({name: np.asarray(value) for name, value in arrays.items()})
                self._timings["solve"] += time.perf_counter() - started
                record.summary = simulation.report() | summary
                record.summary["warnings"] = dict(simulation.warnings)
                # With an accuracy, the run is complete only once its meshes have been judged.
                last = len(record.steps) == done + len(loads)
                record.summary["complete"] = last and not self.job.accuracy
                if self.store is not None:
                    self.store.append(record, simulation.export())
                ended(f"{step}: strain {arrays['strain']:.4g}, stress {arrays['stress']:.5g}")
                # What a mesh says that is then refined may be false.
                self.say({} if self.job.accuracy else simulation.warnings)

    def _resumed(self, current: Pass) -> np.ndarray:
        """Take over the earlier steps and their checkpoint. Return the loads that remain."""
        simulation, record, store = current.simulation, current.record, self.store
        earlier, self._earlier = self._earlier, None
        assert earlier is not None and store is not None
        try:
            remaining = remaining_loads(earlier, record, simulation, self.job.loads)
        except InputError as error:
            raise InputError(f"cannot resume {store.folder}: {error}") from None
        simulation.warnings.update(earlier.summary["warnings"])
        if self.job.accuracy:
            for judged_again in ("accuracy", "resolution"):
                simulation.warnings.pop(judged_again, None)
        self._timings["solve"] = earlier.summary["timings"]["solve"]
        if len(remaining):
            simulation.restore(store.shards)
        record.steps, record.summary = earlier.steps, earlier.summary
        record.summary["complete"] = not (len(remaining) or self.job.accuracy)
        store.derive(record)
        return remaining


def _versions() -> dict[str, str]:
    return {
        "fenics-micromorph": VERSION,
        "python": sys.version.split()[0],
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
    }
