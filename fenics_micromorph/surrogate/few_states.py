"""Gauss points so few that their own cells cost less than any stand-in."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.micro.newton import CellSolver
from fenics_micromorph.micro.solved_states import SolvedStates
from fenics_micromorph.micro.states import Responses
from fenics_micromorph.surrogate.fit import Fit

# How many cells of each step are kept for later runs, and the least strain between them.
_NOTED, _APART = 8, 5e-4


class FewStates(SolvedStates):
    """Full cells, of which the fit takes note. `confirm` is collective."""

    def __init__(self, solver: CellSolver, fit: Fit, count: int, comm: MPI.Comm) -> None:
        super().__init__(solver, count)
        self._cell_solver, self._fit, self._comm = solver, fit, comm
        self._count, self._error = comm.allreduce(count), 0.0
        self._last = solver.rest.q[:0], solver.rest.condensed[:0]

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`."""
        responses = super().update(q, exact)
        self._last = q, responses.packed()
        return responses

    def confirm(self) -> bool:
        """See `CellStates.confirm`. No polynomial follows a w that has buckled."""
        own = *self._last, self.branched or self.ever_branched
        q, condensed, branched = zip(*self._comm.allgather(own), strict=True)
        if not any(branched):
            with_rest = np.pad(self._fit.q, ((0, 1), (0, 0)))
            novel = self._fit.measure.farthest(np.concatenate(q), with_rest, _NOTED, _APART)
            self._fit.note(np.concatenate(q)[novel], np.concatenate(condensed)[novel])
        return True

    def report(self) -> dict[str, Any]:
        """See `CellStates.report`."""
        return self._fit.report(self._error, self._count)

    def export_shared(self) -> dict[str, np.ndarray]:
        """See `CellStates.export_shared`."""
        return self._fit.export() | {"error": np.array(self._error)}

    def restore_shared(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore_shared`."""
        self._fit.restore(saved)
        self._error = float(saved["error"])
