"""Keep steps short where the path may bifurcate or snap, and note the events that it passes."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from fenics_micromorph.solvers.critical import CriticalSearch, summit
from fenics_micromorph.solvers.leaps import Stride
from fenics_micromorph.solvers.newton import Minimum
from fenics_micromorph.solvers.problem import StepFailure

# Shares of the load to which events are placed. Before a snap the state moves as the load's root.
_FINE, _SHARP = 0.01, 5e-5
# The share in which a snap is then passed. Right at its start the energy is too flat to descend.
_ACROSS = 1e-3
# How many events are placed, if they are no snaps. Where a specimen localises, there are hundreds.
_PLACED = 4
# Changes of F: a leap for which a step is shortened, and the least that counts as a snap.
LEAP, _SNAP = 0.0075, 0.015
# A later bifurcation may lie in a step whose tangent turns by this angle, or by half of it while
# its speed rises by this factor. Such a step is shortened to this share of the load.
_TURN, _RISE, _WARY = 0.45, 1.15, 0.03
# At one state, speeds differ by this share only under different changes of the conditions.
_KINK = 0.1
# A crease that moves along a large specimen is a small leap, and a descent of many iterations. That
# is not made again, to place it better, after a step of up to this share of the load.
_LOCAL, _COSTLY, _ROUGH = 0.04, 25, 0.08
# Round-off must not make a step of an allowed length too long.
_SLACK = 1.001


class Hasty(StepFailure):
    """A step has converged, but is too long to tell what happened in it."""


@dataclass
class Lookout:
    """What is known of the path ahead.

    Attributes:
        critical: The bifurcations and snaps so far.
        ceiling: A load by which the present branch is known to be unstable, or to have ended.
        abrupt: Whether even a fine step to there leapt.
        landing: The nearest load ahead to which a step has leapt, and converged.
        scale: The load that shares are taken of.
        speed: That at the end of the last step.
        farthest: The largest size of the load so far.
    """

    critical: CriticalSearch = field(default_factory=CriticalSearch)
    ceiling: float | None = None
    abrupt: bool = False
    landing: float | None = None
    scale: float = 0.0
    speed: float = 0.0
    farthest: float = 0.0

    def begin(self, start: float, length: float, speed: float) -> None:
        """Prepare for a step, whose tangent has this speed."""
        if abs(speed - self.speed) > _KINK * self.speed > 0:
            # The conditions take another course from here, so a rise of speed would be no peak.
            self.critical.forget_speeds()
        # A path may come back to zero, so the start alone is no measure.
        self.farthest = max(self.farthest, abs(start))
        self.scale = max(abs(start), self.farthest / 4, length / 10)

    def allowed(self, start: float, direction: float) -> tuple[float, bool]:
        """How long the next step may be, and whether it may leave its branch."""
        critical, gap = self.critical, self._gap(start, direction)
        if gap <= 0:
            return np.inf, critical.is_near(start) or len(critical.loads) >= _PLACED
        if gap > (_SHARP if self.abrupt else _FINE):
            return self.scale * gap / 2, False
        if self.abrupt:
            return _ACROSS * self.scale, True
        return _FINE * self.scale, critical.load is not None

    def _gap(self, start: float, direction: float) -> float:
        """The share of the load that is left to the ceiling."""
        return 0.0 if self.ceiling is None else (self.ceiling - start) * direction / self.scale

    def judge(
        self, start: float, load: float, stride: Stride, minimum: Minimum, forced: bool
    ) -> bool:
        """Whether a converged step may be a snap. Unless `forced`, one too long raises `Hasty`."""
        share, critical = abs(load - start) / (_SLACK * self.scale), self.critical
        large = stride.leap + max(stride.slowed, 0) > _SNAP
        at_end = self.abrupt and 0 < self._gap(start, np.sign(load - start)) <= _SHARP
        costly = stride.leap < _LOCAL and minimum.iterations > _COSTLY and share <= _ROUGH
        if forced or at_end or costly or share <= _SHARP:
            return large
        if stride.leap > LEAP and (large or share > _FINE):
            self.landing = load
            if stride.leap > _SNAP or minimum.concave or minimum.switched or share <= _FINE:
                self.ceiling, self.abrupt = load, share <= _FINE
            raise Hasty("the step may have passed a snap")
        *_, before, last = 0.0, *(speed for *_, speed in critical.samples)
        if stride.slowed > _SNAP and last > _RISE * before > 0:
            raise Hasty("so steep a tangent, as just before a snap, could explain a whole leap")
        placing = 0 < len(critical.loads) < _PLACED and not critical.is_near(start)
        changed = stride.turn > _TURN / (1 + (stride.speed > _RISE * last > 0))
        if placing and share > _WARY and changed and stride.bent > LEAP / 2:
            raise Hasty("the step may have passed a bifurcation")
        return False

    def reached(self, start: float, load: float) -> float | None:
        """Take in an accepted step. Return the ceiling, if the step has passed it."""
        ceiling = self.ceiling
        if self.landing is not None and (self.landing - load) * (load - start) <= 0:
            self.landing = None
        if ceiling is None or (ceiling - load) * (load - start) > 0:
            return None
        self.ceiling, self.abrupt = None, False
        return ceiling if (ceiling - start) * (load - start) > 0 else None

    def note_snap(self, start: float) -> None:
        """The step from this load was one."""
        self.ceiling, self.landing, self.abrupt = None, None, False
        self.critical.snapped(start, _FINE * self.scale)

    def note_later(self, start: float, load: float, stride: Stride, minimum: Minimum) -> None:
        """Look for a further bifurcation in an accepted step, in the whole specimen's speed."""
        critical, passed = self.critical, self.reached(start, load)
        critical.add(load, speed=stride.speed)
        left = minimum.switched or (passed is not None and minimum.concave)
        if left and not critical.is_near(start):
            critical.found((start + (load if passed is None else passed)) / 2)
        elif peak := critical.peak():
            critical.found(summit(peak, None))

    def export(self) -> dict[str, Any]:
        """As plain data."""
        return asdict(self)

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Lookout":
        """From what `export` gave."""
        own = {field.name: saved[field.name] for field in fields(cls)[1:]}
        return cls(CriticalSearch(**saved["critical"]), **own)
