"""The cell that points get once the polynomial lets them go: reduced, and checked by full ones."""

from collections import deque

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.common.progress import doing
from fenics_micromorph.micro.backends.batched import BatchedBackend
from fenics_micromorph.micro.backends.reduced import ReducedBackend
from fenics_micromorph.micro.newton import CAUSES, Cells, CellSolver, Effort
from fenics_micromorph.micro.states import CellFailure, Responses
from fenics_micromorph.surrogate.measure import ErrorMeasure
from fenics_micromorph.surrogate.oracle import SPARING
from fenics_micromorph.surrogate.reduction import MEMORY, Learner, affordable_sizes

# How many full cells a check solves, and how many are needed before any is reduced.
_CHECKED, _FEWEST = 8, 24
# Of so many cells that it has learnt last, a reduction must meet most to a share of the tolerance.
_RECENT, _MOST, _WELL = 16, 0.75, 0.5
# A check sees only some cells, so they must meet this share of the tolerance.
_SAMPLED = 0.8
# A reduced cell is a true energy, so its tangent only decides where it buckles.
_TANGENT_SHARE = 0.1


class ReducedCells:
    """All methods are collective, and all ranks hold the same reduction.

    Cells that are small, or have no modes, stay full: with no modes it is w that buckles, and no
    basis knows the pattern beforehand. So do those of a design, whose constraints move.

    Attributes:
        solver: What solves the points' own cells.
        error: The largest that the last check found.
    """

    def __init__(
        self, full: CellSolver, measure: ErrorMeasure, tolerance: float, comm: MPI.Comm
    ) -> None:
        self._full, self._measure, self._tolerance, self._comm = full, measure, tolerance, comm
        self.solver, self.error, self._edition = full, 0.0, 0
        self._sizes: list[int] = []
        self._backend: ReducedBackend | None = None
        fixed = not full.kinematics.design
        if isinstance(full.backend, BatchedBackend) and full.space.modes and fixed:
            self._sizes = affordable_sizes(full.backend)
            if self._sizes:
                self._backend = ReducedBackend(full.backend, self._covers)
                self.solver = CellSolver(full.space, full.kinematics, self._backend)
        self._learner: Learner | None = None
        self._waiting: deque[Cells] = deque(maxlen=MEMORY)
        self._recent: deque[Cells] = deque(maxlen=_RECENT)
        self._known, self._met = full.rest.q, np.ones(1, dtype=bool)

    @property
    def possible(self) -> bool:
        """Whether the cell is worth reducing."""
        return self._backend is not None

    @property
    def size(self) -> int:
        """That of the basis in use, or zero while cells are full."""
        return self._backend.size if self._backend else 0

    def editions(self, q: np.ndarray) -> np.ndarray:
        """For each row, the number of the reduction that serves it, or zero for the full cell."""
        return self._edition * self._covers(q) if self.size else np.zeros(len(q), dtype=int)

    def note(self, cells: Cells) -> None:
        """Keep this rank's share of some full cells, to learn them when that is needed."""
        if self._backend:
            for part in self._comm.allgather(cells):
                self._waiting.extend(part.each())

    def prepare(self) -> None:
        """Reduce the cell, once enough full ones are known."""
        if not self.size and len(self._waiting) >= _FEWEST:
            self._learn()

    def check(self, points: np.ndarray, cells: Cells, typical: float) -> bool:
        """Solve in full the cells that are farthest from those learnt. Say whether one was missed.

        It has then been learnt.

        Args:
            points: This rank's points with cells.
            cells: Their cells.
            typical: See `ErrorMeasure.references`.

        Raises:
            CellFailure: On the rank of a cell that has no full counterpart.
        """
        self.error, comm, q = 0.0, self._comm, cells.q
        if not self._backend:
            return False
        each = comm.allgather(q)
        first = sum(map(len, each[: comm.rank]))
        farthest = self._measure.farthest(np.concatenate(each), self._known, _CHECKED, 0.0)
        picked = [row - first for row in farthest]
        offered = [(comm.rank, points[i], cells[i : i + 1]) for i in picked if 0 <= i < len(q)]
        if not (offered := comm.allreduce(offered)):
            return False
        reduced = Cells.joined([cell for *_, cell in offered])
        if not self.size:
            self._waiting.extend(reduced.each())
            return False
        full, status, buckled = self._in_full(reduced)
        errors = self._errors(reduced.condensed, full, typical)
        missed = (status > 0) | buckled | ~(errors <= _SAMPLED * self._tolerance)
        self._waiting.extend(full[status == 0].each())
        self.error = float(errors[~missed].max(initial=0))
        if missed.any():
            self._learn()
            # However well its stress was met, the reduced cell was unstable there.
            self._met[len(self._met) - (status == 0).sum() :] &= ~buckled[status == 0]
        for (rank, point, _), cause in zip(offered, status, strict=True):
            if cause and rank == comm.rank:
                raise CellFailure(int(point), CAUSES[cause])
        return bool(missed.any())

    def commit(self) -> None:
        """End a step: count its work, and learn the checks of a reduction that nearly missed."""
        if self.possible:
            self._full.linearisations += self.solver.linearisations
            self.solver.linearisations = 0
        if self.size and self.error > _WELL * self._tolerance:
            self._learn()

    def _in_full(self, reduced: Cells) -> tuple[Cells, np.ndarray, np.ndarray]:
        """See `CellSolver.move`. The ranks share the cells."""
        own = reduced[np.array_split(np.arange(len(reduced.q)), self._comm.size)[self._comm.rank]]
        found = None
        if len(own.q):
            full, effort = self._full, Effort(halvings=4, snaps=False)
            found = solved, codes, switched = full.move(own, own.q, SPARING, effort)
            # A reduced w may turn an element inside out that its cubature leaves out.
            if len(lost := np.flatnonzero(codes)):
                starts = Cells.joined([full.rest, *self._recent, *self._waiting])
                gaps = scipy.spatial.distance.cdist(own.q[lost] * full.units, starts.q * full.units)
                again = full.reach(starts[gaps.argmin(axis=1)], own.q[lost], SPARING, effort)
                solved[lost], codes[lost], switched[lost] = again
        cells, status, buckled = zip(*filter(None, self._comm.allgather(found)), strict=True)
        return Cells.joined(list(cells)), np.concatenate(status), np.concatenate(buckled)

    @doing("reducing the cell")
    def _learn(self) -> None:
        """Take in the waiting cells, and use the smallest reduction that meets the last ones."""
        full, backend = self._full, self._backend
        assert backend and isinstance(full.backend, BatchedBackend)
        if not self._waiting:
            return
        if self._learner is None:
            self._learner = Learner(full.backend, full.rest, self._measure, self._sizes[-1])
        new = Cells.joined(list(self._waiting))
        self._recent.extend(self._waiting)
        self._waiting.clear()
        self._edition += 1
        self._known = np.vstack([self._known, new.q])[-MEMORY:]
        sizes = [size for size in self._sizes if size >= self.size]
        self._learner.learn(new, sizes[0], self._comm)
        recent = Cells.joined(list(self._recent))
        typical = float(np.median(self._measure.stress_norms(recent.condensed[:, -1, :-1])))
        for size in sizes:
            backend.use(self._learner.reduction(size))
            errors = self._errors(backend.in_basis(recent.q, recent.w).condensed, recent, typical)
            if (errors <= _WELL * self._tolerance).mean() >= _MOST:
                break
        self._met = np.append(self._met, np.ones(len(new.q), dtype=bool))[-MEMORY:]
        self._met[-len(errors) :] = errors <= self._tolerance

    def _covers(self, q: np.ndarray) -> np.ndarray:
        """Whether each q is nearer to a cell that the reduction has met than to one it has not."""
        known, met = self._known, self._met
        return self._measure.distances(q, known[met]) <= self._measure.distances(q, known[~met])

    def _errors(self, answered: np.ndarray, full: Cells, typical: float) -> np.ndarray:
        both = [
            Responses.unpack(condensed, full.decrement) for condensed in (answered, full.condensed)
        ]
        shares = _TANGENT_SHARE * self._measure.tangent_shares(full.q, 0.0)
        return self._comm.bcast(self._measure.errors(both[0], both[1], typical, shares))
