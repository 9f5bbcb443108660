"""The pressure as an unknown of Newton's method, which each element eliminates.

A straight step changes the volume to second order, and a stiff bulk modulus makes a huge false
pressure of that. So the stiffness takes the pressure that the step foresaw, and the line search
counts the departure from it at a moderate bulk modulus. In equilibrium both pressures are one.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from fenics_micromorph.element.energy import ElementEnergy

# In shear moduli: the bulk modulus that the line search sees.
_MODERATE = 20


class Carried(ABC):
    """The pressures of some elements, as their coefficients.

    Args:
        energies: That of each group.
        groups: That of each coefficient.

    Attributes:
        found: Those of the trial state.
        used: Those that its stiffness takes.
    """

    def __init__(self, energies: Sequence[ElementEnergy], groups: np.ndarray) -> None:
        self.found, self.used, self._before = np.zeros((3, *groups.shape))
        laws = [energy.law for energy in energies]
        bulk = np.array([law.terms.bulk or np.inf for law in laws])
        self._compliance = (1 / bulk)[groups]
        self._relief = (
            (1 - _MODERATE * np.array([law.shear for law in laws]) / bulk).clip(0) / bulk
        )[groups]

    @abstractmethod
    def foreseen(self, start: tuple[np.ndarray, ...], change: tuple[np.ndarray, ...]) -> np.ndarray:
        """The pressures after a change, to first order. Each is a field and the given entries."""

    def aim(self, pressures: np.ndarray) -> None:
        """Begin a step that is to end at these."""
        self._before, self.used = self.used, pressures

    def settle(self, share: float) -> None:
        """Only this share of the step has been taken."""
        self.used = self._before + share * (self.used - self._before)

    def lags(self) -> np.ndarray:
        """See `Evaluation.lag` and `Evaluation.excess`."""
        squares = (self.found - self.used) ** 2
        return np.array([np.vdot(squares, self._compliance), np.vdot(squares, self._relief) / 2])
