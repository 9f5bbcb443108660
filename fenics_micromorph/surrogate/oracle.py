"""Full cell solves for a surrogate, each started from the nearest cell solved before."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fenics_micromorph.micro.newton import CONVERGED, TIGHT, Cells, CellSolver, Effort

_ANCHORS = 256


@dataclass
class Samples:
    """Solved states. One that is not `usable` has no stable state, or has buckled within."""

    q: np.ndarray
    condensed: np.ndarray
    usable: np.ndarray
    buckled: np.ndarray


class Oracle:
    """Keeps the most recent of this rank's solved cells as starting points.

    Those depend on the ranks, so cells are solved until they have forgotten them.
    """

    def __init__(self, solver: CellSolver) -> None:
        self._solver = solver
        self._anchors = solver.rest[np.zeros(_ANCHORS, dtype=int)]
        self._kept = 0
        self.unknowns = solver.space.size

    def solve(self, q: np.ndarray, accuracy: float = TIGHT) -> tuple[Cells, np.ndarray, np.ndarray]:
        """See `CellSolver.reach`. No fit could follow a snap, so that slow search is spared."""
        gaps = (q[:, None] - self._anchors.q) * self._solver.units
        start = self._anchors[(gaps**2).sum(axis=2).argmin(axis=1)]
        cells, status, buckled = self._solver.reach(start, q, accuracy, Effort(snaps=False))
        smooth = np.flatnonzero((status == CONVERGED) & ~buckled)
        # The first anchor stays at rest.
        self._anchors[1 + (self._kept + np.arange(len(smooth))) % (_ANCHORS - 1)] = cells[smooth]
        self._kept += len(smooth)
        return cells, status, buckled

    def find(self, q: np.ndarray) -> tuple[Cells, np.ndarray, np.ndarray]:
        """As `solve`, but a cell that fails is brought from rest, and may snap on the way."""
        cells, status, buckled = self.solve(q)
        if len(lost := np.flatnonzero(status)):
            found = self._solver.reach(self._solver.rest[0 * lost], q[lost], TIGHT)
            cells[lost], status[lost], buckled[lost] = found
        return cells, status, buckled

    def sample(self, q: np.ndarray, comm: MPI.Comm) -> Samples:
        """Solve the same states on all ranks together."""
        cells, status, buckled = self.solve(np.array_split(q, comm.size)[comm.rank])
        parts = comm.allgather((cells.condensed, (status == CONVERGED) & ~buckled, buckled))
        return Samples(q, *map(np.concatenate, zip(*parts, strict=True)))
