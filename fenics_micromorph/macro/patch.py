"""The Gauss points of one rank that share a model."""

from typing import Any, TypeGuard

import numpy as np

from fenics_micromorph.macro.ellipticity import is_elliptic
from fenics_micromorph.macro.model import PointModel
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.states import CellStates, Responses
from fenics_micromorph.micro.substitution import Turning


class Patch[Model: PointModel]:
    """Cells of one model.

    Attributes:
        states: The cells.
        points: Their indices among this rank's Gauss points.
        matrix: M, with the model's own q = the macro field's q @ M, but for a design's entries.
        entries: Those, by point.
        q: The model's own, at the trial state.
        cell_q: The same as the cells see them, that is, without rotation if the modes turn.
        responses: The energies, and their derivatives by `q`.
    """

    def __init__(
        self,
        model: Model,
        states: CellStates,
        points: np.ndarray,
        matrix: np.ndarray,
        entries: np.ndarray,
    ) -> None:
        self.model, self.states, self.points, self.matrix = model, states, points, matrix
        self.entries = entries

    def update(self, q: np.ndarray, exact: bool) -> Responses:
        """As `CellStates.update`, but in the macro field's q at all the rank's points."""
        M = self.matrix
        self.q = self.model.kinematics.filled(q[self.points] @ M, self.entries)
        turning = Turning(self.model.kinematics, self.q)
        self.cell_q = turning.z
        self.responses = own = turning.to_q(self.states.update(self.cell_q, exact))
        if np.array_equal(M, np.eye(len(M))):
            return own
        return Responses(own.energy, own.stress @ M.T, M @ own.tangent @ M.T, own.error)

    def not_elliptic(self, normals: np.ndarray, held: list[int]) -> np.ndarray:
        """The points that no longer resist some plane wave of the components that are not held."""
        lost = np.flatnonzero(~self._elliptic(self.q, self.responses.tangent, normals, held))
        # Where w has just buckled, an error too small to show in the energy spoils the tangent.
        if len(lost) and (settled := self.states.settled(lost)):
            tangent = Turning(self.model.kinematics, self.q[lost]).to_q(settled).tangent
            lost = lost[~self._elliptic(self.q[lost], tangent, normals, held)]
        return self.points[lost]

    def _elliptic(
        self, q: np.ndarray, tangent: np.ndarray, normals: np.ndarray, held: list[int]
    ) -> np.ndarray:
        kinematics, spare = self.model.kinematics, self.model.spare_stiffness(q, tangent)
        free = ~np.isin(np.arange(kinematics.components), held)
        at_rest = self.model.solver.rest.condensed[0] if isinstance(self.model, CellModel) else None
        return is_elliptic(kinematics, spare, normals, free, at_rest)


def has_cells(patch: Patch[Any]) -> TypeGuard[Patch[CellModel]]:
    """Whether there is a microstructure at the patch's points."""
    return isinstance(patch.model, CellModel)
