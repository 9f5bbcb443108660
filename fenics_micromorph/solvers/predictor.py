"""Guess the next state of a path from its tangent and the state before."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.solvers.problem import Problem

# How much farther than the last step, in proportion, a prediction may go.
_SPIKE = 1.3


@dataclass
class Branch:
    """The stretch of a path that leads to the state x at a load.

    Attributes:
        previous: An earlier state.
        previous_load: Its load, or None if it says nothing of the way ahead.
        origin: The load at which the branch began, if it grows as a square root from there.
        smooth: Whether the two states lie on one smooth curve.
        fastest: The pace that a prediction may have. Where a pattern spreads behind a front, or a
            wall is about to crease, the tangent has spikes that do not last.
    """

    x: np.ndarray
    load: float
    previous: np.ndarray
    previous_load: float | None = None
    origin: float | None = None
    smooth: bool = True
    fastest: float = np.inf

    def predict(self, problem: Problem, rate: np.ndarray, load: float) -> np.ndarray:
        """Follow the tangent `rate`, bent through the previous state."""
        start, before, move = self.load, self.previous_load, (load - self.load) * rate
        if before is None or (load - start) * (start - before) < 0:
            return self.x + move
        if self.smooth and (load - start) / (start - before) < 8:
            loads, speed = np.array([before, start, load]), 1.0
            if self.origin is not None:
                loads = np.sqrt(np.abs(loads - self.origin))
                speed = 2 * (start - self.origin) / loads[1]
            back, _, ahead = loads - loads[1]
            bend = (self.previous - self.x - back * speed * rate) / back**2
            move = ahead * speed * rate + ahead**2 * bend
        if problem.distance(move, start, load) < self.fastest * abs(load - start):
            return self.x + move
        return self.x + (self.x - self.previous) * (load - start) / (start - before)

    def continued(self, problem: Problem, x: np.ndarray, load: float, smooth: bool) -> "Branch":
        """The branch after a step."""
        before, step = self.previous_load, load - self.load
        onward = smooth and (before is None or step * (self.load - before) > 0)
        pace = problem.distance(x - self.x, self.load, load) / abs(step)
        origin = self.origin if onward else None
        return Branch(x, load, self.x, self.load, origin, smooth, _SPIKE * pace)
