"""A specimen on its way along a load path: what `solve` drives, records and checkpoints."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.field_problem import FieldProblem
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.loads import Loading
from fenics_micromorph.solvers.path import Corrector, PathFollower

Shards = Callable[[], Iterator[Mapping[str, np.ndarray]]]


@dataclass(frozen=True)
class Job:
    """What a model is asked to solve, how, and on which ranks."""

    specimen: Specimen
    loading: Loading
    corrector: Corrector
    comm: MPI.Comm


class Simulation(ABC):
    """All methods are collective, and all but `export` return the same on every rank.

    Attributes:
        warnings: What casts doubt on the steps recorded so far, by kind.
    """

    warnings: dict[str, str]

    @abstractmethod
    def advance(self, load: float) -> None:
        """Go to a load, or raise `ConvergenceError`."""

    @abstractmethod
    def geometry(self) -> Arrays:
        """The result's arrays that do not change with the load."""

    @abstractmethod
    def record(self) -> Arrays:
        """The result's arrays at the load reached."""

    @abstractmethod
    def report(self) -> dict[str, Any]:
        """The critical load and strain, sizes and counts, as plain data."""

    @abstractmethod
    def identity(self) -> dict[str, list[np.ndarray]]:
        """By name, the arrays that tell this case from another."""

    @abstractmethod
    def export(self) -> Arrays:
        """This rank's shard of a checkpoint."""

    @abstractmethod
    def restore(self, shards: Shards) -> None:
        """Continue from the shards that any number of ranks exported."""


class SinglePath(Simulation):
    """A simulation of one problem that is spread over all ranks."""

    def __init__(self, problem: FieldProblem, corrector: Corrector) -> None:
        self.problem = problem
        self.follower = PathFollower(problem, corrector)
        self.warnings = {}
        self._critical_strain: float | None = None

    def advance(self, load: float) -> None:
        """See `Simulation.advance`."""
        for reached in self.follower.steps_to(load):
            critical = self.follower.progress.critical.load
            if critical is not None and self._critical_strain is None:
                self._critical_strain = self.problem.measure()["strain"] * critical / reached
            self._accepted(reached)

    def _accepted(self, load: float) -> None:
        """Look at a state that the solver has accepted, whether it was requested or not."""

    def geometry(self) -> Arrays:
        """See `Simulation.geometry`."""
        return mesh_arrays(self.problem.mesh, self.problem.boundary)

    def report(self) -> dict[str, Any]:
        """See `Simulation.report`."""
        return {
            "critical_load": self.follower.progress.critical.load,
            "critical_strain": self._critical_strain,
            "unknowns": self.problem.unknowns.total,
            "counts": dict(self.follower.counts),
        }

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `Simulation.identity`."""
        mesh, boundary = self.problem.mesh, self.problem.boundary
        loads = (1e-3, -2e-3, 0.06)
        return {
            "specimen": [mesh.points, mesh.elements, boundary.master],
            "load": [
                boundary.held,
                *map(boundary.displacements, loads),
                *map(boundary.forces, loads),
            ],
        }

    def export(self) -> Arrays:
        """See `Simulation.export`."""
        vectors, progress = self.follower.export()
        plain = json.dumps(progress | {"critical_strain": self._critical_strain})
        return {"labels": self.problem.unknowns.labels, "vectors": vectors, "path": np.array(plain)}

    def restore(self, shards: Shards) -> None:
        """See `Simulation.restore`."""
        saved = json.loads(str(next(shards())["path"]))
        self._critical_strain = saved["critical_strain"]
        rows = own_rows(shards, "labels", self.problem.unknowns.labels, ["vectors"])
        self.follower.restore(rows["vectors"], saved)


def mesh_arrays(mesh: Mesh, boundary: Boundary) -> Arrays:
    """What every result says about its mesh."""
    return {
        "points": mesh.points,
        "elements": mesh.elements,
        "shape": np.array(mesh.shape),
        "groups": mesh.groups,
        "supports": np.array(boundary.support_names),
    }


def own_rows(shards: Shards, key: str, labels: np.ndarray, names: list[str]) -> Arrays:
    """Collect the rows with given labels from shards that list their own labels under `key`."""
    first = next(shards())
    rows = {name: np.empty((len(labels), *first[name].shape[1:])) for name in names}
    found = 0
    for shard in shards():
        _, mine, theirs = np.intersect1d(labels, shard[key], return_indices=True)
        found += len(mine)
        for name in names if len(mine) else ():
            rows[name][mine] = shard[name][theirs]
    if found != len(labels):
        raise InputError("the checkpoint is incomplete")
    return rows
