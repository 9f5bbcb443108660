"""Find the first critical load from the lowest eigenvalue μ, which is 1 at rest.

On a perfect path μ falls almost linearly through zero. An imperfection turns it back just before,
with no change of sign. So the search nears the zero from below, and extrapolates the last bit.
"""

from dataclasses import dataclass, field

import numpy as np

# How near the last two samples must be to the zero, as shares of the load.
_NEAR = np.array([0.005, 0.08])
# A minimum of μ below this is a bifurcation rounded off by an imperfection.
_SOFT = 0.25


@dataclass
class CriticalSearch:
    """The last few (load, μ) on the path, and the critical load once it is known."""

    samples: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 1.0)])
    load: float | None = None
    sharp: bool = False

    def add(self, load: float, margin: float) -> None:
        """Take in an accepted state."""
        loads = [sample[0] for sample in self.samples[-2:]]
        if len(loads) == 2 and (load - loads[1]) * (loads[1] - loads[0]) < 0:
            self.samples = self.samples[-1:]
        self.samples = [*self.samples[-2:], (load, margin)]
        zero = self._zero()
        gaps = np.abs(np.subtract(zero or np.inf, [load, self.samples[-2][0]]))
        if (gaps < _NEAR * abs(load)).all():
            self.load, self.sharp = zero, True
        elif len(self.samples) == 3:
            at, margins = np.array(self.samples).T
            if margins[1] < min(margins[0], margins[2], _SOFT):
                a, b, _ = np.polyfit(at / at[1] - 1, margins, 2)
                self.load = float(at[1] * (1 - b / (2 * a)))

    def longest_step(self, direction: float) -> float:
        """How far the next step may go without passing the critical load."""
        zero = self._zero()
        if self.load is not None or zero is None:
            return np.inf
        ahead = (zero - self.samples[-1][0]) * direction
        return 0.9 * ahead if ahead > 0 else np.inf

    def _zero(self) -> float | None:
        if len(self.samples) < 2:
            return None
        (before, higher), (last, lower) = self.samples[-2:]
        return last + lower * (last - before) / (higher - lower) if lower < higher else None
