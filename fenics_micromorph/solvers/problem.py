"""The seam under the solvers: all that the path follower knows of a problem."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class StepFailure(Exception):
    """A trial state, or a whole step, is rejected. It is raised on all ranks alike."""


@dataclass
class Evaluation:
    """A trial state.

    Attributes:
        energy: The total potential energy.
        gradient: This rank's rows of its gradient.
        scale: The energy that tolerances are relative to.
        error: Twice the energy that unknowns condensed out of the problem could still free.
        branched: Whether those unknowns have buckled during this step.
        revised: How far the problem may just have changed its energy. At inf, earlier values are
            void.
        lag: Twice the energy of the gap between the pressure and the one that the Hessian takes.
        excess: The part of the energy that a line search leaves out: see `fem/carried.py`.
    """

    energy: float
    gradient: np.ndarray
    scale: float
    error: float = 0.0
    branched: bool = False
    revised: float = 0.0
    lag: float = 0.0
    excess: float = 0.0

    def merit(self, share: float) -> float:
        """What a line search lowers, if it leaves out this share of the excess."""
        return self.energy - share * self.excess


class Hessian(Protocol):
    """The Hessian H at a trial state. Its metric M is the Hessian at rest."""

    def factorise(self, shift: float) -> bool:
        """Factorise H + shift M, or M for an infinite shift. Say whether it is positive."""

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """Solve with the last factorisation."""

    def lowest_mode(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """The lowest μ of H z = μ M z and its z, with z·M z = 1, once the factors are positive."""


class Problem(Protocol):
    """An energy of distributed unknowns x and a load. All methods are collective.

    Attributes:
        generic: A vector with no symmetry, the same for any number of ranks. It starts
            eigenvalue iterations, and settles the sign of a buckling mode.
    """

    generic: np.ndarray

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """The inner product over all ranks."""

    def evaluate(self, x: np.ndarray, load: float, exact: bool = False) -> Evaluation:
        """Move the trial state, or raise `StepFailure`. With `exact`, it has no error or lag."""

    def aim(self, x: np.ndarray, change: np.ndarray, load: float, new_load: float) -> float:
        """Carry the pressure that a step foresees. If x is the trial state, return its excess."""
        return 0.0

    def settle(self, share: float) -> None:
        """Only this share of that step has been taken."""
        return

    def relief(self, change: np.ndarray) -> float:
        """The change of the trial state's excess with x, to first order."""
        return 0.0

    def hessian(self) -> Hessian:
        """The Hessian at the trial state."""

    def gradient_change(self, load: float, new_load: float) -> np.ndarray:
        """The change of the gradient with the load at fixed x, to first order."""

    def distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """A mean of how much the deformation gradient changes in a step."""

    def inner_distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """The same for the condensed unknowns, if they may buckle on their own."""

    def spread(self, change: np.ndarray, load: float, new_load: float) -> float:
        """As `distance`, but the root mean square, in which small places count for little."""

    def inner_stride(self) -> np.ndarray:
        """The same for the condensed unknowns since the last commit: see `CellSolver.stride`."""

    def load_change(self, load: float, new_load: float) -> float:
        """How much the conditions change between two loads, whatever the state."""

    def perturbed(self, x: np.ndarray) -> np.ndarray:
        """x with a small pattern, if it has none: the start for BFGS."""

    def coherent(self, x: np.ndarray) -> np.ndarray:
        """A predicted x cleared of what would grow into false patterns, or x itself."""

    def inner_margin(self) -> float:
        """The lowest stiffness of the condensed unknowns, relative to that at rest."""

    def note_equilibrium(self) -> None:
        """The trial state is an equilibrium, but an unstable one, and is about to be left."""

    def confirm(self) -> bool:
        """Whether the trial state may be committed. If not, the problem has improved itself."""

    def commit(self) -> None:
        """Accept the trial state."""

    def rollback(self) -> None:
        """Return to the committed state."""
