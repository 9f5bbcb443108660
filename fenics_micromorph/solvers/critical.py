"""Find the first critical load from the lowest eigenvalue μ, which is 1 at rest.

On a perfect path μ falls through zero. An imperfection turns it back just before, with no change
of sign. So the search nears the zero from below, and extrapolates the last bit. If the
imperfection is too large for that, the critical load is where the deformation grows fastest.
"""

from dataclasses import dataclass, field

import numpy as np

# How near the last two samples must be to the zero, as shares of the load.
_NEAR = np.array([0.005, 0.08])
# Below this μ, steps are at most this share of the load, so that none jumps a rounded bifurcation.
_SOFT, _CAUTIOUS = 0.1, 0.06
# A peak of the speed counts if it is this many times the speed at the start.
_SURGE = 2.0


@dataclass
class CriticalSearch:
    """The last few (load, μ, speed) on the path, and the critical load once it is known.

    Attributes:
        sharp: Whether the pattern grows as a square root from the critical load.
    """

    samples: list[tuple[float, float, float]] = field(default_factory=lambda: [(0.0, 1.0, 0.0)])
    first_speed: float = 0.0
    load: float | None = None
    sharp: bool = False

    def add(self, load: float, margin: float, speed: float = 0.0) -> None:
        """Take in an accepted state, its μ, and the rate at which it deforms with the load."""
        loads = [sample[0] for sample in self.samples[-2:]]
        if len(loads) == 2 and (load - loads[1]) * (loads[1] - loads[0]) < 0:
            self.samples = self.samples[-1:]
        self.samples = [*self.samples[-2:], (load, margin, speed)]
        self.first_speed = self.first_speed or speed
        at, margins, speeds = np.array(self.samples).T
        zero = self._zero()
        peak = len(at) == 3 and speeds[1] > max(speeds[0], speeds[2], _SURGE * self.first_speed)
        if peak and margins[1] < _SOFT:
            # The peak is too lopsided for a parabola.
            self.load = float(np.average(at, weights=speeds**4))
        elif zero is not None and (np.abs(zero - at[[-1, -2]]) < _NEAR * abs(load)).all():
            self.load, self.sharp = zero, True

    def longest_step(self, direction: float) -> float:
        """How far the next step may go without passing the critical load."""
        zero, (load, margin, _) = self._zero(), self.samples[-1]
        if self.load is not None or zero is None or (zero - load) * direction <= 0:
            return np.inf
        return min(0.9 * abs(zero - load), _CAUTIOUS * abs(load) if margin < _SOFT else np.inf)

    def _zero(self) -> float | None:
        if len(self.samples) < 2:
            return None
        (before, higher, _), (last, lower, _) = self.samples[-2:]
        return last + lower * (last - before) / (higher - lower) if lower < higher else None
