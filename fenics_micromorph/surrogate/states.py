"""Gauss points that ask the polynomial for as long as it serves, and then cells of their own."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.micro.newton import CAUSES, LOOSE, Cells, CellSolver
from fenics_micromorph.micro.solved_states import chunks_of
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses
from fenics_micromorph.surrogate.cubics import Cubics
from fenics_micromorph.surrogate.fit import Fit
from fenics_micromorph.surrogate.fitted_points import FittedPoints
from fenics_micromorph.surrogate.local_states import LocalStates
from fenics_micromorph.surrogate.oracle import Oracle, Samples
from fenics_micromorph.surrogate.reduced_cells import ReducedCells


class SurrogateStates(CellStates):
    """`update`, `confirm`, `commit` and `restore` are collective."""

    def __init__(self, solver: CellSolver, fit: Fit, count: int, comm: MPI.Comm) -> None:
        self._solver, self._fit, self._comm = solver, fit, comm
        self._reduced = reduced = ReducedCells(solver, fit.measure, fit.tolerance, comm)
        self._oracle = Oracle(solver, reduced.note)
        self._fitted = FittedPoints(fit, self._oracle, count, comm)
        self._local = LocalStates(
            reduced.solver, reduced.editions, fit.measure, fit.tolerance, comm
        )
        self._count = self._fitted.total
        self._q = self._committed_q = np.zeros((count, len(solver.units)))
        self._stress = 0 * self._q
        self._error = self._largest_error = 0.0
        # What fails every update until the step is taken back.
        self._refuted: CellFailure | None = None

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`."""
        self._q, fitted, local = q, self._fitted, self._local
        responses, failure = Responses.zeros(*q.shape), self._refuted
        if fitted.step_begins and fitted.total:
            fitted.begin_step(q)
            if fitted.total < self._count:
                local.dismiss(fitted.take_back(*local.smooth(), q, local.typical))
        try:
            if fitted.total:
                responses.assign(*fitted.update(q))
        except CellFailure as own:
            failure = own
        if self._reduced.possible and fitted.is_outgrown():
            fitted.release(np.arange(len(q)))
            # The step may have followed errors of the polynomial, so it starts afresh.
            if len(q):
                failure = self._refuted = CellFailure(0, "the polynomial has lost the path")
        if fitted.total < self._count:
            self._reduced.prepare()
            failure = failure or self._admit()
        if (answers := local.update(q, failure)) is None:
            return responses
        responses.assign(local.points, answers[0])
        self.revised = np.full(len(q), np.inf if fitted.revised else 0.0)
        self.revised[local.points] += answers[1]
        fitted.revised = False
        self.branched, self._stress = local.branched, responses.stress
        return responses

    def confirm(self) -> bool:
        """See `CellStates.confirm`."""
        self._local.typical = typical = self._typical()
        self._error = self._fitted.check(self._q, typical) if self._fitted.total else 0.0
        return self._error <= self._fit.tolerance and self._local.confirm() and self._is_as_full()

    def sharpen(self) -> bool:
        """See `CellStates.sharpen`."""
        return self._local.sharpen()

    def commit(self) -> None:
        """See `CellStates.commit`."""
        self._fitted.commit()
        self._local.commit()
        self._local.typical = self._typical()
        self.branched, self.ever_branched = False, self._local.ever_branched
        self._committed_q = self._q
        self._largest_error = max(self._largest_error, self._error, self._reduced.error)
        self._reduced.commit()

    def rollback(self) -> None:
        """See `CellStates.rollback`."""
        self._fitted.rollback()
        self._local.rollback()
        self.branched, self._refuted = False, None

    def margin(self) -> float:
        """See `CellStates.margin`."""
        return self._local.margin()

    def movement(self, change: np.ndarray) -> np.ndarray:
        """See `CellStates.movement`."""
        return self._local.movement(change)

    def fluctuations(self, indices: np.ndarray) -> np.ndarray:
        """See `CellStates.fluctuations`."""
        w, own = np.empty((len(indices), self._solver.space.size)), self._has_cell()[indices]
        if own.any():
            w[own] = self._local.fluctuations(indices[own])
        if not own.all():
            w[~own] = self._oracle.solve(self._committed_q[indices[~own]], LOOSE)[0].w
        return w

    def report(self) -> dict[str, Any]:
        """See `CellStates.report`."""
        own = self._count - self._fitted.total
        return self._fit.report(self._largest_error, own, self._reduced.size)

    def export(self) -> dict[str, np.ndarray]:
        """See `CellStates.export`. The rows of points with no cell are zero."""
        rows = {"q": self._committed_q, "full": ~self._fitted.served}
        if self._fitted.total < self._count:
            for name, own in self._local.export().items():
                rows[f"own_{name}"] = np.zeros((len(self._q), *own.shape[1:]), own.dtype)
                rows[f"own_{name}"][self._local.points] = own
        return rows

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore`. If no cells were saved, they are found anew."""
        self._q = self._committed_q = saved["q"]
        points = np.flatnonzero(saved["full"])
        self._fitted.resume(points)
        # The saved state has passed its checks, so no cell need be solved again for it.
        self._local.typical = np.inf
        if own := _named(saved, "own_"):
            self._local.restore(points, {n: a[points] for n, a in own.items()}, self._q[points])

    def export_shared(self) -> dict[str, np.ndarray]:
        """See `CellStates.export_shared`."""
        passed = {} if self._fitted.passed is None else vars(self._fitted.passed)
        shared = self._fit.export() | {"error": np.array(self._largest_error)}
        return shared | {f"passed_{name}": array for name, array in passed.items()}

    def restore_shared(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore_shared`."""
        self._fit.restore(saved)
        self._largest_error = float(saved["error"])
        passed = _named(saved, "passed_")
        self._fitted.passed = Samples(**passed) if passed else None

    def _typical(self) -> float:
        """The root mean square of the stresses' norms."""
        norms = self._fit.measure.stress_norms(self._stress)
        squares, count = self._comm.allreduce(np.array([norms @ norms, len(norms)]))
        return float(np.sqrt(squares / max(count, 1)))

    def _has_cell(self) -> np.ndarray:
        has = np.zeros(len(self._q), dtype=bool)
        has[self._local.points] = True
        return has

    def _is_as_full(self) -> bool:
        """Whether the points' own cells pass their check. If not, the next update acts on it."""
        local = self._local
        outdated = np.zeros(len(local.points), dtype=bool)
        try:
            outdated = self._reduced.check(local.points, local.centres, local.cell, local.typical)
        except CellFailure as failure:
            self._refuted = failure
        local.outdate(outdated)
        return not self._comm.allreduce(outdated.any() or self._refuted is not None, MPI.LOR)

    def _admit(self) -> CellFailure | None:
        """Give the points that the polynomial has let go a cell each, in its committed state."""
        new = np.flatnonzero(~self._fitted.served & ~self._has_cell())
        if not len(new):
            return None
        # In this order, most cells can start from a neighbour that has just been solved.
        new = new[np.argsort(np.arange(len(new)) % 4, kind="stable")]
        cells: list[Cells] = []
        matrices, buckled = [], []
        for chunk in chunks_of(new):
            q = self._committed_q[chunk]
            solved, status, switched = self._oracle.find(q, self._reduced.solver)
            if status.any():
                return CellFailure(int(chunk[status.argmax()]), CAUSES[status.max()])
            cells += solved.each()
            matrices.append(solved.condensed)
            buckled.append(switched)
        q = self._committed_q[new]
        cubics = Cubics.about(q, np.concatenate(matrices))
        self._local.admit(new, cells, np.concatenate(buckled), cubics, q)
        return None


def _named(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
