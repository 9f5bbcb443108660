"""Cell states for the models that integrate over the cell: with w solved for, or held at zero."""

import numpy as np

from fenics_micromorph.micro.backends.base import Backend
from fenics_micromorph.micro.newton import CAUSES, CONVERGED, INVERTED, LOOSE, TIGHT, CellSolver
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses

# Cells are handled in chunks, so that temporary arrays stay small and in cache.
_CHUNK = 256
# A cell that moves by less energy than this, relative to its own, keeps its quadratic model.
_STILL = 1e-13


def chunks_of(indices: np.ndarray, size: int = _CHUNK) -> list[np.ndarray]:
    """Split cells' indices into batches."""
    return [indices[start : start + size] for start in range(0, len(indices), size)]


class SolvedStates(CellStates):
    """Each cell keeps its w and dw/dq, and nothing else of any size."""

    def __init__(self, solver: CellSolver, count: int) -> None:
        self._solver = solver
        self._trial, self._committed = (solver.rest[np.zeros(count, dtype=int)] for _ in range(2))
        self._may_buckle = not solver.kinematics.modes

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`."""
        trial, solver = self._trial, self._solver
        move = solver.modulus * (((q - trial.q) * solver.units) ** 2).sum(axis=1) + trial.decrement
        moved = move >= (TIGHT if exact else _STILL) * solver.energy_scale(trial.condensed)
        for chunk in chunks_of(np.flatnonzero(moved)):
            self._move(chunk, q[chunk], TIGHT if exact else LOOSE)

        at = Responses.unpack(trial.condensed, np.where(moved, trial.decrement, 0.0))
        change = q - trial.q
        stress = at.stress + np.einsum("cij,cj->ci", at.tangent, change)
        energy = at.energy + np.einsum("ci,ci->c", at.stress + stress, change) / 2
        return Responses(energy, stress, at.tangent.copy(), at.error)

    def _move(self, chunk: np.ndarray, q: np.ndarray, tolerance: float) -> None:
        cells, status, switched = self._solver.move(self._trial[chunk], q, tolerance)
        if status.any():
            first = np.flatnonzero(status)[0]
            raise CellFailure(int(chunk[first]), CAUSES[status[first]])
        if switched.any():
            self.branched = self._may_buckle = True
        self._trial[chunk] = cells

    def fluctuations(self, indices: np.ndarray) -> np.ndarray:
        """See `CellStates.fluctuations`."""
        return self._committed.w[indices]

    def settled(self, indices: np.ndarray) -> Responses:
        """See `CellStates.settled`. A cell that cannot be solved so answers as it is."""
        found = Responses.unpack(self._trial.condensed[indices], self._trial.decrement[indices])
        for rows in chunks_of(np.arange(len(indices))):
            rough = self._trial[indices[rows]]
            cells, status, _ = self._solver.move(rough, rough.q, TIGHT)
            solved = cells[status == CONVERGED]
            exact = Responses.unpack(solved.condensed, solved.decrement)
            found.assign(rows[status == CONVERGED], exact)
        return found

    def commit(self) -> None:
        """See `CellStates.commit`."""
        self.ever_branched |= self.branched
        self._committed[:], self.branched = self._trial, False

    def rollback(self) -> None:
        """See `CellStates.rollback`."""
        self._trial[:], self.branched = self._committed, False

    def margin(self) -> float:
        """See `CellStates.margin`. With good modes, the macro problem buckles and w never does."""
        chunks = chunks_of(np.arange(len(self._trial.q) * self._may_buckle))
        return min((self._solver.margin(self._trial[c]) for c in chunks), default=np.inf)

    def movement(self, change: np.ndarray) -> np.ndarray:
        """See `CellStates.movement`."""
        found = super().movement(change)
        for chunk in chunks_of(np.arange(len(change) * self._may_buckle)):
            found[chunk] = self._solver.movement(self._trial.steps[chunk], change[chunk])
        return found

    def export(self) -> dict[str, np.ndarray]:
        """See `CellStates.export`. Newton's method regains the digits that are dropped."""
        return {"q": self._committed.q, "w": self._committed.w.astype(np.float32)}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """See `CellStates.restore`."""
        self._trial.q[:], self._trial.w[:], self._trial.steps[:] = saved["q"], saved["w"], 0
        for chunk in chunks_of(np.arange(len(self._trial.q))):
            self._move(chunk, saved["q"][chunk], TIGHT)
        self.commit()


class AveragedStates(CellStates):
    """Cells with w = 0, which need no solve."""

    def __init__(self, backend: Backend, unknowns: int) -> None:
        self._backend, self._unknowns = backend, unknowns

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`."""
        condensed = self._backend.average(q)
        inverted = ~np.isfinite(condensed).all(axis=(1, 2))
        if inverted.any():
            raise CellFailure(int(inverted.argmax()), CAUSES[INVERTED])
        return Responses.unpack(condensed, np.zeros(len(q)))

    def fluctuations(self, indices: np.ndarray) -> np.ndarray:
        """See `CellStates.fluctuations`."""
        return np.zeros((len(indices), self._unknowns))
