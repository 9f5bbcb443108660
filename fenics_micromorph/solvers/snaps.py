"""Tell from the curve of force against load where a path snaps, and close in on that load.

On a smooth path, a step changes the force as the stiffnesses at its two ends say. What they leave
unexplained is an error that halves the step. A snap is what no halving removes.
"""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.solvers.critical import NEAR

# As a share of the largest force: the least jump that shows on a curve.
VISIBLE = 0.03
# A step goes this share of the way to a fold.
_APPROACH = 0.9


@dataclass(frozen=True)
class Tangent:
    """How an equilibrium changes with the load, in the direction of one step.

    Attributes:
        push: The gradient's derivative at fixed x.
        rate: dx/dload.
        force: The potential's derivative along the path.
        stiffness: The force's.
        pace: The rate at which the specimen deforms with the load.
        speed: That with the conditions, however the load sets them.
    """

    push: np.ndarray
    rate: np.ndarray
    force: float
    stiffness: float
    pace: float
    speed: float


@dataclass
class Snaps:
    """What is known of the next jump.

    Attributes:
        largest: The size of the largest force so far.
        ceiling: The nearest load ahead to which a step has jumped.
        beyond: The force and the stiffness there.
        fold: The load that is left until the branch turns back, if it goes on as it has.
    """

    largest: float = 0.0
    ceiling: float | None = None
    beyond: tuple[float, float] = 0.0, 0.0
    fold: float = np.inf

    def miss(self, start: Tangent, force: float, stiffness: float, step: float) -> float:
        """The unexplained change of force in a step, over the least that is visible."""
        visible = VISIBLE * max(self.largest, abs(force), 1e-300)
        gap = abs(force - start.force - step * (start.stiffness + stiffness) / 2)
        # A kink explains as much as lies between the two tangents, but might hide a jump.
        return gap / visible - min(abs(step * (stiffness - start.stiffness)) / visible / 2, 2)

    def passed(self, start: float, load: float, before: Tangent, after: Tangent) -> None:
        """Take in an accepted step. Before a fold, the pace grows as one over a square root."""
        self.largest = max(self.largest, abs(after.force))
        growth = (after.pace / (before.pace or np.inf)) ** 2 - 1
        self.fold = abs(load - start) / growth if growth > 0 else np.inf
        left = 0.0 if self.ceiling is None else self.ceiling - load
        if left * (load - start) <= 0 or self.miss(after, *self.beyond, left) < 1 / 2:
            self.ceiling = None

    def longest_step(self, start: float, stiffness: float, scale: float) -> tuple[float, bool]:
        """How long the next step may be, and whether it is to cross a snap.

        Loads are placed to a share of `scale`.
        """
        if self.ceiling is None:
            return np.inf, False
        bracket = abs(self.ceiling - start)
        gap = min(bracket, self.fold)
        # The force that the branch has yet to gain, if it ends in a fold.
        placed = gap < NEAR * scale and 2 * gap * abs(stiffness) < VISIBLE / 8 * self.largest
        if placed or gap < 1e-6 * scale:
            # Right at the end of a branch, the energy is too flat to descend.
            return gap + NEAR / 2 * scale, True
        return _APPROACH * gap if self.fold < bracket else bracket / 2, False
