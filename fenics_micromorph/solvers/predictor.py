"""Guess the next state of a path from its tangent and the state before."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.solvers.problem import Problem

# How much farther than the last step, in proportion, a prediction may go.
SPIKE = 1.3


@dataclass
class Branch:
    """The smooth stretch of a path that leads to the state x at a load.

    Attributes:
        previous: An earlier state on it.
        previous_load: That state's load, or None if there is no such state.
        origin: The load at which it began, if it grows as a square root from there.
    """

    x: np.ndarray
    load: float
    previous: np.ndarray
    previous_load: float | None = None
    origin: float | None = None

    def last_speed(self, problem: Problem) -> float:
        """The rate at which the specimen deformed in the last step, if that stayed on a branch."""
        if (before := self.previous_load) is None:
            return np.inf
        return problem.distance(self.x - self.previous, before, self.load) / abs(self.load - before)

    def predict(self, problem: Problem, rate: np.ndarray, load: float) -> np.ndarray:
        """Follow the tangent `rate`, bent through the previous state."""
        start, before = self.load, self.previous_load
        if before is None or not 0 < (load - start) / (start - before) < 8:
            return self.x + (load - start) * rate
        loads, speed = np.array([before, start, load]), 1.0
        if self.origin is not None:
            loads = np.sqrt(np.abs(loads - self.origin))
            speed = 2 * (start - self.origin) / loads[1]
        back, _, ahead = loads - loads[1]
        bend = (self.previous - self.x - back * speed * rate) / back**2
        curved = ahead * speed * rate + ahead**2 * bend
        # Where a pattern spreads behind a front, the tangent has spikes that do not last.
        farthest = SPIKE * self.last_speed(problem) * abs(load - start)
        if problem.distance(curved, start, load) < farthest:
            return self.x + curved
        return self.x + (self.x - self.previous) * (load - start) / (start - before)

    def continued(self, x: np.ndarray, load: float) -> "Branch":
        """The branch after a smooth step."""
        before = self.previous_load
        reverses = before is not None and (load - self.load) * (self.load - before) < 0
        return Branch(x, load, self.x, self.load, None if reverses else self.origin)
