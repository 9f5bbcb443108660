"""A homogenized specimen along a load path: what it records, and how it resumes."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.macro.problem import MacroProblem
from fenics_micromorph.macro.validity import Validity
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.simulation import Job, Shards, SinglePath, own_rows

# How many whole cells a result keeps, along the specimen's height.
_KEPT_CELLS = 7


class Homogenized(SinglePath):
    """The `Simulation` of a cell model."""

    problem: MacroProblem

    def __init__(self, model: CellModel, job: Job) -> None:
        self._model, self._comm = model, job.comm
        self._extent = np.array(job.specimen.extent(model.cell))
        self._ends = job.loading.path
        self._solved_before = model.solver.linearisations
        super().__init__(MacroProblem(model, job), job.corrector)
        self._validity = Validity(self.problem, self.warnings)
        self._order = np.argsort(np.concatenate(job.comm.allgather(self.problem.labels)))
        self._positions = points = self._everyones(self.problem.positions)
        low, high = points.min(axis=0), points.max(axis=0)
        line = np.linspace(low, high, _KEPT_CELLS)
        line[:, 0] = (low[0] + high[0]) / 2
        self._kept = np.unique([np.linalg.norm(points - at, axis=1).argmin() for at in line])

    def _accepted(self, load: float) -> None:
        self._validity.check_onset()
        self._validity.check_fit(load, self.follower.critical.load, load in self._ends)

    def geometry(self) -> Arrays:
        """See `Simulation.geometry`."""
        model, cell = self._model, self._model.cell
        return super().geometry() | {
            "extent": self._extent,
            "size": np.array(cell.size),
            "gauss_points": self._positions,
            "cell_points": cell.mesh.points,
            "cell_elements": cell.mesh.elements,
            "cell_groups": cell.mesh.groups,
            "lattice": cell.lattice,
            "modes": model.modes,
            "kinematics": np.array(model.kinematics.name),
            "turning": np.array(model.kinematics.turning),
            "fluctuation_rates": model.fluctuation_rates(),
            "kept_cells": self._kept,
        }

    def record(self) -> Arrays:
        """See `Simulation.record`."""
        problem, kinematics = self.problem, self._model.kinematics
        v = problem.nodal_field()[:, kinematics.dimension :]
        q, cell_q = self._everyones(problem.q), self._everyones(problem.cell_q)
        extremes = self._validity.extremes(q)
        w = self._fluctuations(np.concatenate([self._kept, extremes]))
        kept_w, extreme_w = np.split(w, [len(self._kept)])
        self._validity.check(self.follower.load, extremes, cell_q[extremes], extreme_w)
        self._validity.check_rollers(v)
        shapes = self._model.displacements(q[self._kept], kept_w)
        return self.measure() | {
            "amplitude": np.linalg.norm(v, axis=1).max(),
            "v": v,
            "q": q,
            "stresses": self._everyones(problem.responses.stress),
            "energy_density": self._everyones(problem.responses.energy),
            "cell_displacements": shapes.astype(np.float32),
        }

    def report(self) -> dict[str, Any]:
        """See `Simulation.report`."""
        report = super().report() | self.problem.states.report()
        solved = self._model.solver.linearisations - self._solved_before
        report["counts"]["cell_linearisations"] = self._comm.allreduce(solved)
        sizes = {"gauss_points": len(self._positions), "cell_unknowns": self._model.space.size}
        return report | sizes | {"method": dict(self._model.description)}

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `Simulation.identity`."""
        return self._model.identity() | super().identity()

    def export(self) -> Arrays:
        """See `Simulation.export`."""
        states = self.problem.states
        shared = states.export_shared() if self._comm.rank == 0 else {}
        return (
            super().export()
            | {"cells": self.problem.labels}
            | {f"cell_{name}": rows for name, rows in states.export().items()}
            | {f"shared_{name}": array for name, array in shared.items()}
        )

    def restore(self, shards: Shards) -> None:
        """See `Simulation.restore`."""
        first, states = next(shards()), self.problem.states
        shared = [name for name in first if name.startswith("shared_")]
        states.restore_shared({name.removeprefix("shared_"): first[name] for name in shared})
        names = [name for name in first if name.startswith("cell_")]
        rows = own_rows(shards, "cells", self.problem.labels, names)
        states.restore({name.removeprefix("cell_"): rows[name] for name in names})
        super().restore(shards)
        self._validity.check_onset(judge=False)

    def _everyones(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.allgather(rows))[self._order]

    def _fluctuations(self, labels: np.ndarray) -> np.ndarray:
        w = np.zeros((len(labels), self._model.space.size))
        wanted, mine = np.nonzero(labels[:, None] == self.problem.labels)
        w[wanted] = self.problem.states.fluctuations(mine)
        self._comm.Allreduce(MPI.IN_PLACE, w)
        return w
