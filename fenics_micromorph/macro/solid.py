"""A region with no microstructure: its law, evaluated at the macro Gauss points."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.fem.element import ElementEnergy, element_energy
from fenics_micromorph.fem.law import PLAIN, Law
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses

# In shear moduli. A stiffer bulk modulus says nothing of how large stresses are.
_STIFFEST = 100


class SolidModel:
    """The `PointModel` of a law.

    Args:
        law: The material.
        tile: A cell with no holes. Nothing is solved on it.
        kept: How many shear moduli of bulk stay at the points. By default all of it does.
    """

    def __init__(self, law: Law, tile: Cell, kept: float = np.inf) -> None:
        self.law, self.laws, self.cell, self._kept = law, [law], tile, kept
        self.kinematics: Kinematics = Window(tile.dimension, 0, tile.size)
        self.modes: np.ndarray = np.zeros((0, *tile.mesh.points.shape))
        self.description: dict[str, Any] = {"name": "solid", "element": law.element}

    @property
    def energy(self) -> ElementEnergy:
        """The law, as the macro elements take it."""
        return element_energy(self.law, self._kept)

    @property
    def modulus(self) -> float:
        """See `PointModel.modulus`."""
        at_rest = self._whole_tangent(np.zeros((1, self.kinematics.size)))
        return min(float(np.abs(at_rest).max()), _STIFFEST * self.law.shear)

    def states(self, count: int, comm: MPI.Comm) -> CellStates:
        """See `PointModel.states`."""
        return SolidStates(self.energy, count)

    def pressurised(self) -> "SolidModel":
        """See `PointModel.pressurised`. There are no holes."""
        return self

    def spare_stiffness(self, q: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """See `PointModel.spare_stiffness`. The points' own tangent lacks most of the bulk."""
        return self._whole_tangent(q)

    def _whole_tangent(self, q: np.ndarray) -> np.ndarray:
        return self.law.program(q + np.eye(self.law.dimension).ravel())[2]

    def fluctuation_rates(self) -> np.ndarray:
        """See `PointModel.fluctuation_rates`."""
        return np.zeros((self.kinematics.size, *self.cell.mesh.points.shape))

    def doubts(self) -> dict[str, str]:
        """See `PointModel.doubts`."""
        return dict(self.law.warnings)

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `PointModel.identity`."""
        material, mesh = {"material": [self.law.signature()]}, self.cell.mesh
        if self.law.element != PLAIN:
            return material
        # Stored fingerprints of the plain element describe a solid as its tile, with w = 0.
        return material | {
            "cell": [mesh.points, mesh.elements, mesh.groups, self.cell.lattice],
            "modes": [self.modes],
            "method": [np.array([1, 0, 0])],
        }


class SolidStates(CellStates):
    """Points that have no state of their own.

    Attributes:
        means: For each point, the pressure and the remainder of `Means`. Set them before `update`.
    """

    def __init__(self, energy: ElementEnergy, count: int) -> None:
        self._program, self._identity = energy.program, np.eye(energy.law.dimension).ravel()
        self.means = np.zeros((count, 2))

    def update(self, q: np.ndarray, exact: bool = False) -> Responses:
        """See `CellStates.update`. The tangent lacks the term that `Means.squares` gives."""
        pressure, remainder = self.means.T
        energy, stress, tangent = self._program(np.column_stack([q + self._identity, pressure]))
        failed = ~np.isfinite(energy + remainder + tangent.sum(axis=(1, 2)))
        if failed.any():
            cause = "the solid turned inside out (J ≤ 0), or left its material's range"
            raise CellFailure(int(failed.argmax()), cause)
        return Responses(energy + remainder, stress, tangent, np.zeros(len(q)))

    def fluctuations(self, indices: np.ndarray) -> np.ndarray:
        """See `CellStates.fluctuations`."""
        return np.zeros((len(indices), 0))
