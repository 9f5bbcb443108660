"""Find the loads at which a path bifurcates.

The first comes from the lowest eigenvalue μ, which is 1 at rest. On a perfect path μ falls through
zero. An imperfection turns it back just before, with no change of sign. So the search nears the
zero from below, and extrapolates the last bit. If the imperfection is too large for that, the
critical load is where the deformation grows fastest: in a pitchfork, that is the perfect one's.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

# How near the last two samples must be to the zero, as shares of the load.
_NEAR = np.array([0.005, 0.08])
# Below this μ, steps are at most this share of the load.
_SOFT, _CAUTIOUS = 0.1, 0.06
# A peak counts once μ has been below this, if its speed is this many times the least before it.
_SOFTENED, _SURGE, _LATER_SURGE = 0.9, 1.2, 1.3
# On the way to such a peak, steps are at most this share of the load.
_SURGING = 0.4
# A peak is narrowed down to this share of the load, or until its speeds differ by this little.
_NARROW, _FLAT = 0.02, 0.01
# Bifurcations within this share of the load of each other count as one.
CLUSTER = 0.05


@dataclass
class CriticalSearch:
    """The last few (load, μ, speed) on the path, and the critical loads that are known.

    Attributes:
        least_speed: The lowest speed since the last bifurcation.
        least_margin: The lowest μ so far.
        load: The first critical load.
        sharp: Whether the pattern grows as a square root from there.
        later: The others, in the order of the path.
        open: Whether the last one may yet turn out to be a snap.
    """

    samples: list[tuple[float, float, float]] = field(default_factory=lambda: [(0.0, 1.0, 0.0)])
    least_speed: float = 0.0
    least_margin: float = 1.0
    load: float | None = None
    sharp: bool = False
    later: list[float] = field(default_factory=list)
    open: bool = False

    @property
    def loads(self) -> list[float]:
        """All critical loads."""
        return [] if self.load is None else [self.load, *self.later]

    def add(self, load: float, margin: float = 0.0, speed: float = 0.0) -> None:
        """Take in an accepted state, its μ, and the rate at which it deforms. Zero is unknown."""
        loads = [sample[0] for sample in self.samples[-2:]]
        if len(loads) == 2 and (load - loads[1]) * (loads[1] - loads[0]) < 0:
            self.turn()
        self.samples = [*self.samples[-2:], (load, margin, speed)]
        self.least_speed = min(self.least_speed or speed, speed or self.least_speed)
        self.least_margin = min(self.least_margin, margin)
        zero, at = self._zero(), np.array(self.samples)[:, 0]
        if zero is not None and (np.abs(zero - at[[-1, -2]]) < _NEAR * abs(load)).all():
            self.found(zero)
            self.sharp = True

    def turn(self) -> None:
        """The path has reversed, so earlier samples say nothing of what lies ahead."""
        self.samples = self.samples[-1:]

    def forget_speeds(self) -> None:
        """Those so far cannot be compared with those to come."""
        self.samples = [(load, margin, 0.0) for load, margin, _ in self.samples]
        self.least_speed = 0.0

    def found(self, load: float) -> None:
        """Note a critical load, unless it is known."""
        if self.load is None:
            self.load, self.open = load, True
            self.forget_speeds()
        elif not self.is_near(load):
            self.later, self.open = [*self.later, load], True
        self.least_speed = 0.0

    def snapped(self, load: float, reach: float) -> None:
        """Note a snap. A critical load that was found within reach, just before, was this one."""
        loads = self.loads
        if self.open and abs(loads[-1] - load) <= reach:
            loads.pop()
        self.load, *self.later = *loads, load
        self.samples, self.least_speed, self.sharp = [(load, 0.0, 0.0)], 0.0, False
        self.open = False

    def is_near(self, load: float) -> bool:
        """Whether a load belongs to a known bifurcation."""
        return any(abs(load - known) <= CLUSTER * abs(known) for known in self.loads)

    def peak(self) -> list[tuple[float, float]] | None:
        """The three (load, speed) around a rounded bifurcation, if the path has just passed one."""
        at, _, speeds = np.array(self.samples).T
        surge = _SURGE if self.load is None else _LATER_SURGE
        if len(at) < 3 or not (speeds.all() and self.least_speed):
            return None
        fastest = speeds[1] > max(speeds[0], speeds[2], surge * self.least_speed)
        return (
            list(zip(at, speeds, strict=True))
            if fastest and self.least_margin < _SOFTENED
            else None
        )

    def longest_step(self, direction: float) -> float:
        """How far the next step may go without passing the first critical load."""
        zero, (load, margin, speed) = self._zero(), self.samples[-1]
        surging = (
            self.load is None
            and self.least_margin < _SOFTENED
            and speed > _SURGE * self.least_speed > 0
        )
        longest = _SURGING * abs(load) if surging and load else np.inf
        if zero is None or (zero - load) * direction <= 0:
            return longest
        return min(
            longest, 0.9 * abs(zero - load), _CAUTIOUS * abs(load) if margin < _SOFT else np.inf
        )

    def _zero(self) -> float | None:
        if self.load is not None or len(self.samples) < 2:
            return None
        (before, higher, _), (last, lower, _) = self.samples[-2:]
        return last + lower * (last - before) / (higher - lower) if lower < higher else None


def summit(peak: list[tuple[float, float]], speed_at: Callable[[float], float] | None) -> float:
    """The load of the largest speed. With a way to get more speeds, it does not depend on steps."""
    at, speeds = np.array(sorted(peak)).T
    while speed_at and np.ptp(at) > _NARROW * abs(at[1]) and np.ptp(speeds) > _FLAT * speeds[1]:
        side = int(np.diff(at).argmax())
        load = float(at[side : side + 2].mean())
        at, speeds = np.insert(at, side + 1, load), np.insert(speeds, side + 1, speed_at(load))
        best = speeds[1:3].argmax()
        at, speeds = at[best : best + 3], speeds[best : best + 3]
    curvature, slope, _ = np.polyfit(at / at[1] - 1, speeds, 2)
    return float(at[1] * (1 - slope / (2 * curvature)))
