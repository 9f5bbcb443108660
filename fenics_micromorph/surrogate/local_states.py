"""Gauss points with cells of their own, which are solved again only once they have moved far."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fenics_micromorph.micro.newton import (
    CAUSES,
    CONVERGED,
    LOOSE,
    TIGHT,
    Cells,
    CellSolver,
    Effort,
)
from fenics_micromorph.micro.solved_states import chunks_of
from fenics_micromorph.micro.states import CellFailure, Responses
from fenics_micromorph.surrogate.cubics import Cubics
from fenics_micromorph.surrogate.measure import ErrorMeasure

# A cell that has moved by this strain is solved again, however small its expected error.
_RADIUS = 0.03
# A shorter step is cheaper than more iterations, which keep a whole batch waiting for one cell.
_HASTY = Effort(iterations=8, halvings=2, snaps=False)
_BATCH = 256
# As a strain. A smaller pattern is none.
_FADED = 1e-7
# Strains: how far a cell near contact moves at a time; how far behind a trial state any may
# answer for it; and the move of one that is stuck, short enough for a snap.
_NEAR_WALLS, _WILD, _STUCK = 0.01, 0.1, 9e-4
# A cell whose walls would touch if q grew by this share is about to.
_NEAR_CONTACT = 0.1
# The edition of a cell that must be solved again, wherever it is.
_OUTDATED = -1


class LocalStates:
    """The members among one rank's Gauss points. Each answers from a cubic about its last solve.

    Arguments with a row for each point have them for all the rank's points.

    Args:
        solver: That of the members' cells.
        editions: For rows of q, a number that changes whenever the solver's energy there does.
        measure: What errors are weighed by.
        tolerance: See `Surrogate`.
        comm: The ranks.

    Attributes:
        points: The members.
        typical: The norm of stress that small stresses' errors are relative to.
        branched: See `CellStates.branched`.
        ever_branched: See `CellStates.ever_branched`.
    """

    def __init__(
        self,
        solver: CellSolver,
        editions: Callable[[np.ndarray], np.ndarray],
        measure: ErrorMeasure,
        tolerance: float,
        comm: MPI.Comm,
    ) -> None:
        self._solver, self._measure, self._tolerance, self._comm = solver, measure, tolerance, comm
        # A tangent's error is the root of Newton's decrement.
        self._accuracy = self._usual_accuracy = min(tolerance / 10, 1e-3) ** 2
        self.points, self.typical = np.zeros(0, dtype=int), 0.0
        self.branched = self.ever_branched = False
        self._trial = self._committed = Cubics.about(solver.rest.q[:0], solver.rest.condensed[:0])
        # Cells are large and never changed, so the trial and the committed state share them.
        self._cells: list[Cells] = []
        self._committed_cells: list[Cells] = []
        self._q = self._committed_q = self._trial.q
        self._buckled = self._committed_buckled = np.zeros(0, dtype=bool)
        self._editions_at, self._strict = editions, False
        self._editions = self._committed_editions = np.zeros(0, dtype=int)

    @property
    def centres(self) -> np.ndarray:
        """The q at which each member was last solved."""
        return self._trial.q

    def cell(self, member: int) -> Cells:
        """A member's last solve."""
        return self._cells[member]

    def outdate(self, members: np.ndarray) -> None:
        """Have some members solved again, since the solver has changed."""
        self._editions[members] = _OUTDATED

    def sharpen(self) -> bool:
        """See `CellStates.sharpen`. Solves stay exact until the next commit or rollback."""
        self.outdate(self._all)
        self._accuracy = TIGHT
        return bool(len(self.points))

    def admit(
        self,
        points: np.ndarray,
        cells: list[Cells],
        buckled: np.ndarray,
        cubics: Cubics,
        q: np.ndarray,
    ) -> None:
        """Add members in their committed states."""
        self.points = np.append(self.points, points)
        self._cells, self._committed_cells = self._cells + cells, self._committed_cells + cells
        self._trial, self._committed = self._trial.joined(cubics), self._committed.joined(cubics)
        self._q, self._committed_q = np.vstack([self._q, q]), np.vstack([self._committed_q, q])
        self._buckled = np.append(self._buckled, buckled)
        self._committed_buckled = np.append(self._committed_buckled, buckled)
        self._editions = np.append(self._editions, editions := self._editions_at(cubics.q))
        self._committed_editions = np.append(self._committed_editions, editions)
        self.ever_branched |= bool(buckled.any())

    def smooth(self) -> tuple[np.ndarray, Cubics]:
        """The members that are near no kink of Ψ, and their last solves."""
        members = np.setdiff1d(self._all, self._may_buckle())
        near = [self._near_contact(self._stacked(chunk)) for chunk in chunks_of(members)]
        members = members[~np.concatenate([np.zeros(0, dtype=bool), *near])]
        return self.points[members], self._committed[members]

    def dismiss(self, points: np.ndarray) -> None:
        """Drop some members, before the first update of a step."""
        kept = np.flatnonzero(~np.isin(self.points, points))
        self.points, self._committed = self.points[kept], self._committed[kept]
        self._committed_cells = [self._committed_cells[member] for member in kept]
        self._committed_q = self._committed_q[kept]
        self._committed_buckled = self._committed_buckled[kept]
        self._committed_editions = self._committed_editions[kept]
        self.rollback()

    def update(
        self, q: np.ndarray, failure: CellFailure | None
    ) -> tuple[Responses, np.ndarray] | None:
        """Move the members, or none if there is a failure on any rank. It is collective.

        Returns:
            Their responses, and by how much the energy of each may have been revised. None
            means that another rank has raised its failure.
        """
        q = q[self.points]
        stale, solved = np.flatnonzero(self._stale(q)), []
        try:
            for chunk in chunks_of(stale, _BATCH) if failure is None else ():
                solved.append((chunk, *self._solve(chunk, q[chunk])))
        except CellFailure as own:
            failure = own
        if self._comm.allreduce(failure is not None, MPI.LOR):
            if failure is not None:
                raise failure
            return None
        revised = np.zeros(len(q))
        for chunk, cells, switched in solved:
            revised[chunk] = self._adopt(chunk, q[chunk], cells, switched)
        self._q = q
        return self._trial.responses(q), revised

    def confirm(self) -> bool:
        """Whether all members are near enough to their solves. If not, updates now keep them so.

        It is collective.
        """
        self._strict = True
        return not self._comm.allreduce(self._stale(self._q).any(), MPI.LOR)

    def commit(self) -> None:
        """See `CellStates.commit`."""
        self._committed, self._committed_cells = self._trial[self._all], list(self._cells)
        self._committed_q, self._committed_buckled = self._q, self._buckled.copy()
        self._committed_editions = self._editions.copy()
        self.ever_branched |= self.branched
        self._accuracy = self._usual_accuracy
        self.branched = self._strict = False

    def rollback(self) -> None:
        """See `CellStates.rollback`."""
        self._trial, self._cells = self._committed[self._all], list(self._committed_cells)
        self._q, self._buckled = self._committed_q, self._committed_buckled.copy()
        self._editions, self._accuracy = self._committed_editions.copy(), self._usual_accuracy
        self.branched = self._strict = False

    def margin(self) -> float:
        """See `CellStates.margin`."""
        chunks = chunks_of(self._may_buckle())
        return min((self._solver.margin(self._stacked(c)) for c in chunks), default=np.inf)

    def movement(self, change: np.ndarray) -> np.ndarray:
        """See `CellStates.movement`."""
        found = np.zeros(len(change))
        for chunk in chunks_of(self._may_buckle()):
            points = self.points[chunk]
            found[points] = self._solver.movement(self._stacked(chunk).steps, change[points])
        return found

    def fluctuations(self, points: np.ndarray) -> np.ndarray:
        """The unknowns w of some members, just after a commit."""
        members = (self.points == points[:, None]).argmax(axis=1)
        return self._solver.reach(self._stacked(members), self._q[members], LOOSE)[0].w

    def export(self) -> dict[str, np.ndarray]:
        """The committed states, with a row for each member."""
        w = np.array([cell.w[0] for cell in self._committed_cells], dtype=np.float32)
        w = w.reshape(len(self.points), self._solver.space.size)
        return vars(self._committed) | {"w": w, "buckled": self._committed_buckled}

    def restore(self, points: np.ndarray, saved: dict[str, np.ndarray], q: np.ndarray) -> None:
        """Admit exported members. Their cubics are as they were, so they answer as they did."""
        cubics = Cubics(**{name: saved[name] for name in vars(self._trial)})
        cells: list[Cells] = []
        for chunk in chunks_of(np.arange(len(points))):
            start = self._solver.rest[0 * chunk]
            start.q, start.w, start.steps[:] = cubics.q[chunk], saved["w"][chunk], 0
            cells += self._solver.move(start, start.q, self._accuracy)[0].each()
        self.admit(points, cells, saved["buckled"] > 0, cubics, q)

    @property
    def _all(self) -> np.ndarray:
        return np.arange(len(self.points))

    def _may_buckle(self) -> np.ndarray:
        return np.flatnonzero(self._buckled | (not self._solver.space.modes))

    def _stacked(self, members: np.ndarray) -> Cells:
        return Cells.joined([self._cells[member] for member in members])

    def _stale(self, q: np.ndarray) -> np.ndarray:
        """Whether each member has to be solved again at its row of q."""
        measure, cubics = self._measure, self._trial
        distance, stress, tangent = cubics.expected_errors(q, measure)
        reference = measure.references(cubics.condensed[:, -1, :-1], self.typical)
        # Past buckling only the stress counts, since a tangent jumps where walls touch. Before,
        # even trial states need the tangent, or later bifurcations are misplaced.
        shares = measure.tangent_shares(q, 0.0) * ~self._buckled
        errors = np.maximum(stress / reference, shares * tangent)
        if self._strict:
            # Nothing announces that walls will touch, so the whole stiffness may have jumped.
            errors = np.maximum(2 * errors, distance / reference)
        stale = (errors > self._tolerance) | (distance > _RADIUS)
        stale |= self._editions == _OUTDATED
        if self._strict:
            # A cubic about a pattern that has since faded would act as an imperfection.
            then, now = (
                np.linalg.norm((x * measure.scales)[:, self._solver.kinematics.modal], axis=1)
                for x in (cubics.q, q)
            )
            stale |= then > 2 * now + _FADED
        if not self._solver.space.modes:
            # With no modes it is w that buckles, which only a solve can tell.
            strain = np.linalg.norm(q * measure.scales * self._solver.kinematics.state, axis=1)
            stale |= ~self._buckled & (distance > self._tolerance / 10 * strain)
        return stale

    def _solve(self, members: np.ndarray, q: np.ndarray) -> tuple[Cells, np.ndarray]:
        """Cells go only as far towards q as they easily can, and are stale until they are there.

        A trial state may press walls far into each other. A cell that has just touched is stiff
        enough to turn it back, at a small part of the cost.
        """
        start, solver = self._stacked(members), self._solver
        # A trial state that is taken back may have left a cell where it finds no way out.
        back = self._gaps(self._committed.q[members], q) < self._gaps(start.q, q) / 2
        for i in np.flatnonzero(back & (self._buckled == self._committed_buckled)[members]):
            start[i : i + 1] = self._committed_cells[members[i]]
        pressed = (self._gaps(start.q, q) > _NEAR_WALLS) & solver.touch(start, q)
        farthest = np.where(pressed & self._near_contact(start), _NEAR_WALLS, 1.0)
        target = self._towards(start.q, q, farthest)
        cells, status, switched = solver.reach(start, target, self._accuracy, _HASTY)
        stuck = (status != CONVERGED) & (cells.q == start.q).all(axis=1)
        for i in np.flatnonzero(stuck & self._strict)[:, None]:
            near = self._towards(start.q[i], q[i], _STUCK)
            cells[i], status[i], switched[i] = solver.move(start[i], near, self._accuracy)
            if status[i] != CONVERGED:
                raise CellFailure(int(self.points[members[i[0]]]), CAUSES[status[i[0]]])
        if (lags := self._gaps(cells.q, q)).max() > _WILD:
            cause = CAUSES.get(status[lags.argmax()], "the state is too far from the cell's last")
            raise CellFailure(int(self.points[members[lags.argmax()]]), cause)
        return cells, switched

    def _near_contact(self, cells: Cells) -> np.ndarray:
        return self._solver.touch(cells, self._solver.kinematics.times(1 + _NEAR_CONTACT, cells.q))

    def _gaps(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.abs((end - start) * self._solver.units).max(axis=1)

    def _towards(self, start: np.ndarray, end: np.ndarray, most: np.ndarray | float) -> np.ndarray:
        left = 1 - most / np.maximum(self._gaps(start, end), most)
        return end - left[:, None] * (end - start)

    def _adopt(
        self, members: np.ndarray, q: np.ndarray, cells: Cells, switched: np.ndarray
    ) -> np.ndarray:
        """Centre the cubics on solved cells, and bound the errors of the energies they gave."""
        old, measure = self._trial[members], self._measure
        new = old.moved(cells.q, cells.condensed, measure)
        new.third[switched | (self._gaps(cells.q, q) > 0)] = 0
        # What an outdated cubic misses says nothing of how fast Ψ changes.
        renewed = self._editions[members] == _OUTDATED
        new[renewed] = replace(old, q=new.q, condensed=new.condensed)[renewed]
        editions = self._editions_at(cells.q)
        changed, self._editions[members] = self._editions[members] != editions, editions
        self._trial[members] = new
        for member, cell in zip(members, cells.each(), strict=True):
            self._cells[member] = cell
        self._buckled[members] |= switched
        self.branched |= bool(switched.any())
        distance = np.linalg.norm((self._q[members] - old.q) * measure.scales, axis=1)
        moved = np.linalg.norm((new.q - old.q) * measure.scales, axis=1)
        missed = np.abs(old.responses(new.q).energy - new.condensed[:, -1, -1] / 2)
        # The error of an energy grows as the cube of the distance.
        before, ratio = self._q[members], distance / (moved + 1e-300)
        expected = measure.modulus * distance * old.expected_errors(before, measure)[1]
        # If the step is taken back, the new cubic may answer for where it began.
        jump = np.abs(new.responses(before).energy - old.responses(before).energy)
        jump *= ~self._stale(self._q)[members]
        shares = np.where(changed, 1.0, ratio.clip(max=1) ** 3)
        return np.max([expected / 3, missed * shares, jump], axis=0)
