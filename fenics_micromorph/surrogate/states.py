"""Gauss points that ask the fit, check it after each step, and fall back on full solves."""

from typing import Any

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.micro.newton import CAUSES, LOOSE, CellSolver
from fenics_micromorph.micro.solved_states import SolvedStates, chunks_of
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses
from fenics_micromorph.surrogate.fit import Fit
from fenics_micromorph.surrogate.oracle import Oracle, Samples

# Each check solves this many of the least certain states, and of those farthest from any sample.
_UNCERTAIN, _REMOTE = 6, 2
# In units of the samples' box: past the first, the fit learns before it answers; past the second,
# a trial state is refused.
_TRUSTED, _FARTHEST = 1.5, 3.0
# Such a trial state may lie far off the path, so its sample counts for little.
_SCOUTED = 0.02
# After this many failed checks in a row, every Gauss point gets its own cell. A step that fails
# on refused states counts for several.
_PATIENCE, _REFUSED_STEP = 20, 5


class SurrogateStates(CellStates):
    """`update` and `confirm` are collective, and all ranks hold the same fit."""

    def __init__(self, solver: CellSolver, fit: Fit, count: int, comm: MPI.Comm) -> None:
        self._fit, self._comm, self._oracle = fit, comm, Oracle(solver)
        self._solver = solver
        self._q = self._committed_q = np.zeros((count, len(solver.units)))
        self._full = SolvedStates(solver, 0)
        self._members = np.zeros(0, dtype=int)
        self._wants_cell = np.zeros(count, dtype=bool)
        self._passed: Samples | None = None
        self._step_begins, self._refused, self._failed_checks = False, False, 0
        self._error = self._largest_error = 0.0

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`."""
        self._q, self.revised = q, False
        if self._step_begins and self._passed is not None:
            # A passed check is learnt only now, so that the accepted state was an equilibrium.
            self._learn(self._passed)
            self._passed = None
        self._step_begins = False
        responses, reach = self._fit.responses(q)
        reach[self._wants_cell] = 0
        farthest = self._comm.allreduce(reach.max(initial=0), MPI.MAX)
        if _TRUSTED < farthest < _FARTHEST:
            beyond = np.maximum(reach - 1, 0)
            samples = self._oracle.sample(self._pick([beyond] * (_UNCERTAIN + _REMOTE)), self._comm)
            if samples.usable.all() or samples.buckled.any():
                self._learn(samples, _SCOUTED)
                responses, farthest, self.revised = self._fit.responses(q)[0], 0, True
        self._refused |= farthest > _TRUSTED
        if farthest > _TRUSTED and (reach > _TRUSTED).any():
            raise CellFailure(int(reach.argmax()), "the state is beyond what the cell can reach")

        self._admit()
        try:
            solved = self._full.update(q[self._members], exact)
        except CellFailure as failure:
            raise CellFailure(int(self._members[failure.index]), str(failure)) from None
        self.branched = self._full.branched
        responses.assign(self._members, solved)
        self._stress = responses.stress
        return responses

    def confirm(self) -> bool:
        """See `CellStates.confirm`."""
        fit, comm = self._fit, self._comm
        z = fit.coordinates(self._q)
        distance, nearest = self._nearest_samples(z)
        unfit = ~self._wants_cell & (np.append(fit.shares, 1)[nearest] == 0)
        if comm.allreduce(unfit.any(), MPI.LOR):
            self._wants_cell |= unfit
            return False

        unseen = ~self._wants_cell & (distance > 1e-9 * np.linalg.norm(z, axis=1))
        scores = [fit.uncertainty(z) * unseen] * _UNCERTAIN + [distance * unseen] * _REMOTE
        samples = self._oracle.sample(self._pick(scores), comm)
        squares = comm.allreduce(np.array([(fit.stress_norms(self._stress) ** 2).sum(), len(z)]))
        errors = fit.errors(samples.q, samples.condensed, np.sqrt(squares[0] / squares[1]))
        self._error = comm.bcast(float(errors.max(initial=0)))
        if samples.usable.all() and self._error <= fit.tolerance:
            self._passed = samples
            return True
        self._learn(samples)
        self._lose_patience(1)
        return False

    def commit(self) -> None:
        """See `CellStates.commit`."""
        self._full.commit()
        self.branched, self.ever_branched = False, self._full.ever_branched
        self._committed_q, self._step_begins, self._failed_checks = self._q, True, 0
        self._refused = False
        self._largest_error = max(self._largest_error, self._error)

    def rollback(self) -> None:
        """See `CellStates.rollback`."""
        self._full.rollback()
        self._lose_patience(_REFUSED_STEP * self._refused)
        self.branched = self._refused = False

    def margin(self) -> float:
        """See `CellStates.margin`."""
        return self._full.margin() if len(self._members) else np.inf

    def movement(self, change: np.ndarray) -> float:
        """See `CellStates.movement`."""
        return self._full.movement(change[self._members])

    def fluctuations(self, indices: np.ndarray) -> np.ndarray:
        """See `CellStates.fluctuations`."""
        return self._oracle.solve(self._committed_q[indices], LOOSE)[0].w

    def report(self) -> dict[str, Any]:
        """See `CellStates.report`."""
        fit, total = self._fit, self._comm.allreduce
        facts = {
            "error": self._largest_error,
            "tolerance": fit.tolerance,
            "samples": len(fit.q),
            "terms": fit.terms,
            "symmetries": len(fit.symmetries),
            "full_gauss_points": total(len(self._members)),
        }
        return {"surrogate": facts}

    def export(self) -> dict[str, np.ndarray]:
        """See `CellStates.export`."""
        return {"q": self._committed_q, "full": self._wants_cell}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore`."""
        self._q = self._committed_q = saved["q"]
        self._wants_cell, self._step_begins = saved["full"] > 0, False

    def export_shared(self) -> dict[str, np.ndarray]:
        """See `CellStates.export_shared`."""
        passed = {} if self._passed is None else vars(self._passed)
        shared = self._fit.export() | {"error": np.array(self._largest_error)}
        return shared | {f"passed_{name}": array for name, array in passed.items()}

    def restore_shared(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore_shared`."""
        self._fit.restore(saved)
        self._largest_error = float(saved["error"])
        passed = {n.removeprefix("passed_"): saved[n] for n in saved if n.startswith("passed_")}
        self._passed = Samples(**passed) if passed else None

    def _lose_patience(self, failed_checks: int) -> None:
        self._failed_checks += failed_checks
        self._wants_cell |= self._failed_checks >= _PATIENCE

    def _learn(self, samples: Samples, share: float = 1.0) -> None:
        self._fit.add(samples.q, samples.condensed, share * samples.usable)
        # Where w itself buckles, Ψ has a kink that no sample can locate.
        self._wants_cell |= samples.buckled.any()

    def _admit(self) -> None:
        """Give the Gauss points that now need one a cell of their own, in its committed state."""
        new = np.setdiff1d(np.flatnonzero(self._wants_cell), self._members)
        for chunk in chunks_of(new):
            cells, status, _ = self._solver.reach(
                self._solver.rest[0 * chunk], self._committed_q[chunk], LOOSE
            )
            if status.any():
                raise CellFailure(int(chunk[status.argmax()]), CAUSES[status.max()])
            self._full.extend(cells)
            self._members = np.concatenate([self._members, chunk])

    def _nearest_samples(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the nearest sample or image of one, and its index. Rest comes last."""
        known = np.vstack([self._fit.coordinates(self._fit.q), np.zeros(z.shape[1])])
        images = (self._fit.symmetries[:, None] * known).reshape(-1, z.shape[1])
        distance, nearest = scipy.spatial.KDTree(images).query(z)
        return distance, nearest % len(known)

    def _pick(self, scores: list[np.ndarray]) -> np.ndarray:
        """For each score, the state of any rank that leads it, away from those picked before."""
        z, picked = self._fit.coordinates(self._q), []
        novelty = np.ones(len(z))
        for score in scores:
            best = (score * novelty).argmax() if len(z) else None
            offer = None if best is None else (score[best] * novelty[best], self._q[best], z[best])
            value, q, at = max(filter(None, self._comm.allgather(offer)), key=lambda o: o[0])
            if value > 0:
                picked.append(q)
                gap = np.min([((z - image) ** 2).sum(1) for image in self._fit.symmetries * at], 0)
                novelty = np.minimum(novelty, np.sqrt(gap / (at @ at)) - 1e-6)
        return np.array(picked).reshape(-1, z.shape[1])
