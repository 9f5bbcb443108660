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
    """What a model is asked to solve, at which loads, how, and on which ranks."""

    specimen: Specimen
    loading: Loading
    loads: np.ndarray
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
    def applied(self, step: Arrays) -> bool:
        """Whether an earlier run's step was taken under this one's conditions."""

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
        self._critical_strains: list[float] = []
        # The last accepted loads, with their nominal strains.
        self._trail = [[0.0, 0.0]]
        self._visited: list[float] = []

    def advance(self, load: float) -> None:
        """See `Simulation.advance`."""
        for reached in self.follower.steps_to(load):
            self._trail = [*self._trail[-2:], [reached, self.problem.nominal_strain()]]
            for critical in self.follower.critical.loads[len(self._critical_strains) :]:
                (a, first), (b, second) = sorted(self._trail, key=lambda t: abs(t[0] - critical))[
                    :2
                ]
                slope = (second - first) / (b - a) if a != b else 0.0
                self._critical_strains.append(first + slope * (critical - a))
            self._visited.append(reached)
            self._accepted(reached)

    def _accepted(self, load: float) -> None:
        """Look at a state that the solver has accepted, whether it was requested or not."""

    def geometry(self) -> Arrays:
        """See `Simulation.geometry`."""
        return mesh_arrays(self.problem.mesh, self.problem.boundary)

    def report(self) -> dict[str, Any]:
        """See `Simulation.report`."""
        return {
            **bifurcations(self.follower.critical.loads, self._critical_strains),
            "unknowns": self.problem.unknowns.total,
            "counts": dict(self.follower.counts),
        }

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `Simulation.identity`."""
        mesh, boundary = self.problem.mesh, self.problem.boundary
        return {"specimen": [mesh.points, mesh.elements, boundary.master], "load": [boundary.held]}

    def applied(self, step: Arrays) -> bool:
        """See `Simulation.applied`."""
        return self.problem.boundary.applied(step)

    def measure(self) -> Arrays:
        """What every record holds, with the conditions at the loads visited since the last."""
        visited, self._visited = self._visited, []
        return self.problem.measure() | {"conditions": self.problem.boundary.marks(visited)}

    def export(self) -> Arrays:
        """See `Simulation.export`."""
        vectors, progress = self.follower.export()
        plain = json.dumps(progress | {"strains": self._critical_strains, "trail": self._trail})
        return {"labels": self.problem.unknowns.labels, "vectors": vectors, "path": np.array(plain)}

    def restore(self, shards: Shards) -> None:
        """See `Simulation.restore`."""
        saved = json.loads(str(next(shards())["path"]))
        rows = own_rows(shards, "labels", self.problem.unknowns.labels, ["vectors"])
        self.follower.restore(rows["vectors"], saved)
        # Format 1 has the first critical strain alone, and no trail.
        first = [saved["critical_strain"]] if saved.get("critical_strain") is not None else []
        self._critical_strains = saved.get("strains", first)
        self._trail = saved.get("trail", [[self.follower.load, self.problem.nominal_strain()]])


def bifurcations(loads: list[float], strains: list[float]) -> dict[str, Any]:
    """What a summary says of a path's bifurcations."""
    return {
        "critical_load": next(iter(loads), None),
        "critical_strain": next(iter(strains), None),
        "critical_loads": list(loads),
        "critical_strains": list(strains),
    }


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
