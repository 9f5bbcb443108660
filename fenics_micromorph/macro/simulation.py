"""A homogenized specimen along a load path: what it records, and when it warns."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.geometry.walls import Outline
from fenics_micromorph.loads import Loading
from fenics_micromorph.macro.problem import MacroProblem
from fenics_micromorph.micro.models import CellModel
from fenics_micromorph.simulation import Arrays, Shards, SinglePath, own_rows
from fenics_micromorph.solvers.path import Corrector

# How many whole cells a result keeps, along the specimen's height.
_KEPT_CELLS = 7
_LEAST_OVERLAP = 0.9
# As a share of that at rest.
_LEAST_GRADIENT_STIFFNESS = 0.05


class Homogenized(SinglePath):
    """The `Simulation` of a cell model."""

    problem: MacroProblem

    def __init__(
        self,
        model: CellModel,
        specimen: Specimen,
        loading: Loading,
        corrector: Corrector,
        comm: MPI.Comm,
    ) -> None:
        self._model, self._comm = model, comm
        self._extent = np.array(specimen.extent(model.cell))
        self._solved_before = model._solver.linearisations
        super().__init__(MacroProblem(model, specimen, loading, comm), corrector)
        self._outline = Outline(model.cell.mesh)
        self._order = np.argsort(np.concatenate(comm.allgather(self.problem.labels)))
        self._positions = points = self._everyones(self.problem.positions)
        low, high = points.min(axis=0), points.max(axis=0)
        line = np.linspace(low, high, _KEPT_CELLS)
        line[:, 0] = (low[0] + high[0]) / 2
        self._kept = np.unique([np.linalg.norm(points - at, axis=1).argmin() for at in line])
        self._modes_checked = not len(model._modes) or model._name == "closed-form"

    def geometry(self) -> Arrays:
        """See `Simulation.geometry`."""
        model, cell = self._model, self._model.cell
        linear = model._space.at_nodes(model._solver.rest.steps[0, :-1].astype(float))
        return super().geometry() | {
            "extent": self._extent,
            "size": np.array(cell.size),
            "gauss_points": self._positions,
            "cell_points": cell.mesh.points,
            "cell_elements": cell.mesh.elements,
            "cell_groups": cell.mesh.groups,
            "lattice": cell.lattice,
            "modes": model._modes,
            "turning": np.array(model._turning),
            "fluctuation_rates": (model._name != "closed-form") * linear,
            "kept_cells": self._kept,
        }

    def record(self) -> Arrays:
        """See `Simulation.record`."""
        problem = self.problem
        v = problem.nodal_field()[:, 2:]
        q, cell_q = self._everyones(problem.q), self._everyones(problem.cell_q)
        F = np.eye(2) + cell_q[:, :4].reshape(-1, 2, 2)
        amplitudes = np.linalg.norm(cell_q[:, 4::3], axis=1)
        # Holes close first where the pattern is largest, or the cell is squeezed most.
        extremes = [
            amplitudes.argmax(),
            np.linalg.det(F).argmin(),
            np.linalg.norm(F, -2, (1, 2)).argmin(),
        ]
        labels = np.concatenate([self._kept, extremes])
        w = self._fluctuations(labels)
        shapes = self._model._displacements(cell_q[labels], w)
        self._check_holes(np.array(extremes), shapes[-3:], F)
        self._check_gradient_stiffness()
        self._check_shear_stiffness()
        self._check_modes(cell_q[extremes[0]], w[-3])

        # Where the modes turn, the cells were solved without their rotation.
        X, kept = self._model.cell.mesh.points, self._kept
        rotation = (np.eye(2) + q[kept, :4].reshape(-1, 2, 2)) @ np.linalg.inv(F[kept])
        turned = (X + shapes[:-3]) @ rotation.transpose(0, 2, 1) - X
        return problem.measure() | {
            "amplitude": np.linalg.norm(v, axis=1).max(),
            "v": v,
            "q": q,
            "stresses": self._everyones(problem.responses.stress),
            "energy_density": self._everyones(problem.responses.energy),
            "cell_displacements": turned.astype(np.float32),
        }

    def report(self) -> dict[str, Any]:
        """See `Simulation.report`."""
        report = super().report() | self.problem.states.report()
        solved = self._model._solver.linearisations - self._solved_before
        report["counts"]["cell_linearisations"] = self._comm.allreduce(solved)
        sizes = {"gauss_points": len(self._positions), "cell_unknowns": self._model._space.size}
        return report | sizes | {"method": {"name": self._model._name, **self._model._options}}

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `Simulation.identity`."""
        return self._model._identity() | super().identity()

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

    def _everyones(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.allgather(rows))[self._order]

    def _fluctuations(self, labels: np.ndarray) -> np.ndarray:
        w = np.zeros((len(labels), self._model._space.size))
        wanted, mine = np.nonzero(labels[:, None] == self.problem.labels)
        w[wanted] = self.problem.states.fluctuations(mine)
        self._comm.Allreduce(MPI.IN_PLACE, w)
        return w

    def _check_holes(self, labels: np.ndarray, shapes: np.ndarray, F: np.ndarray) -> None:
        for label, shape in dict(zip(labels, shapes, strict=True)).items():
            if "contact" not in self.warnings and self._outline.crossing(
                shape, self._model.cell.lattice, F[label]
            ):
                self.warnings["contact"] = (
                    f"a hole has closed at Gauss point {label} by load "
                    f"{self.follower.progress.load:.6g}; with no self-contact, "
                    "the results mean nothing from there on"
                )

    def _check_gradient_stiffness(self) -> None:
        """Without stiffness against ∇v, the pattern can ripple from node to node."""
        tangents = self.problem.responses.tangent, self._model._solver.rest.condensed[:, :-1, :-1]
        soft = False
        for first in (6,) if self.problem.mesh.shape == "interval" else (5, 6):
            now, at_rest = (np.linalg.eigvalsh(A[:, first::3, first::3])[:, :1] for A in tangents)
            soft |= bool((now < _LEAST_GRADIENT_STIFFNESS * at_rest).any())
        if self._comm.allreduce(soft, MPI.LOR):
            self.warnings.setdefault(
                "gradient",
                f"by load {self.follower.progress.load:.6g} a cell has lost its stiffness against "
                '∇v, so the result may depend on the macro mesh; try orthogonality="moments"',
            )

    def _check_shear_stiffness(self) -> None:
        """A strip that is held sideways could hide a kink."""
        soft = self.problem.held_sideways and (self.problem.responses.tangent[:, 1, 1] <= 0).any()
        if self._comm.allreduce(soft, MPI.LOR):
            self.warnings.setdefault(
                "shear",
                f"by load {self.follower.progress.load:.6g} the strip may kink sideways, which "
                'orthogonality="moments" does not follow on a strip; use "mode", or a DNS',
            )

    def _check_modes(self, q: np.ndarray, w: np.ndarray) -> None:
        """Warn if w, which is orthogonal to the modes, has to supply much of the pattern."""
        model, v = self._model, q[4::3]
        advice = 'the modes do not match the cell\'s buckling modes ({}); try modes="auto"'
        if len(v) and self._comm.allreduce(self.problem.states.ever_branched, MPI.LOR):
            self.warnings.setdefault("modes", advice.format("it buckles in a pattern outside them"))
        pattern = np.einsum("k,kni->ni", v, model._modes)
        if self._modes_checked or np.abs(pattern).max() < 1e-3 * model.cell.size:
            return
        self._modes_checked = True
        rates = model._solver.backend.linearise(q[None], w[None]).steps[0, 4:-1:3]
        given = model._space.centred(pattern[None])
        whole = given + model._space.at_nodes((v @ rates)[None])
        overlap = np.sqrt(
            model._space.inner(given, given) / model._space.inner(whole, whole)
        ).item()
        if overlap < _LEAST_OVERLAP:
            self.warnings.setdefault("modes", advice.format(f"they overlap by {overlap:.2f}"))
