"""Minimise a dear function within bounds and limits, with SciPy's SLSQP.

SLSQP starts from a unit Hessian, and learns the true one slowly. So its variables are scaled to
make that start a good one. For a sum of squares, that is Gauss and Newton's Hessian, damped to
keep the step short, and it is renewed at each step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy

from fenics_micromorph.design.objective import size_of

# The longest first step of any variable, and how many trials in a row may bring nothing.
_RADIUS, _PATIENCE = 0.5, 6
# What SLSQP is told of a trial that failed, in units of `Search.stake`.
_FAILED = 1e3
# The share of the first misses that is still far from their target.
_FAR = 0.1
# By this share a limit may be passed, and within it a limit is reached.
AT_LIMIT = 1e-3


@dataclass(frozen=True)
class Point:
    """A trial that has been solved.

    Attributes:
        x: Its variables.
        value: One number, or a row of misses.
        slopes: Their derivatives by x, as rows.
        slack: The limits that are not linear. They must not be negative.
        slack_slopes: Their derivatives, as rows.
    """

    x: np.ndarray
    value: np.ndarray
    slopes: np.ndarray
    slack: np.ndarray
    slack_slopes: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """That of `size_of` its value."""
        return 2 * self.value @ self.slopes if self.value.ndim else self.slopes[0]


class Stop(Exception):
    """The search is over, for this reason."""

    def __init__(self, reason: str, converged: bool) -> None:
        super().__init__(reason)
        self.converged = converged


class Search:
    """It runs until it raises `Stop`.

    Args:
        solve: Gives the `Point` at x, or None if that fails. It may raise `Stop` too.
        rows: The matrix A of the limits |A x| ≤ 1.
        tolerance: The change of x, and the share of the `stake`, that are too small to go on for.
        agree: Makes an array the same on all ranks, whatever their round-off.
    """

    def __init__(
        self,
        solve: Callable[[np.ndarray], Point | None],
        rows: np.ndarray,
        tolerance: float,
        agree: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._solve, self._rows, self._tolerance, self._agree = solve, rows, tolerance, agree
        self._misses, self._radius = 0, _RADIUS

    def begin(self, start: Point, first: float) -> None:
        """Take the point to go on from, and the objective with which the search once began."""
        self._start = self._lowest = self._last = start
        self._first = first

    def stake(self, size: float) -> float:
        """What to measure a change of the objective by, where that has this size.

        It is what the search has gained, or what the start's steepest slope promised. A constant
        in the objective changes neither. Misses cannot gain more than is left of them.
        """
        span = max(abs(self._first - size), float(np.abs(self._start.gradient).max()))
        return min(span, size) if self._start.value.ndim else span

    def is_far(self, size: float) -> bool:
        """Whether the objective has a target, and much of its first misses is left."""
        # A search may have started at its target.
        unresolved = (self._tolerance * self._start.slopes).ravel()
        near = max(_FAR**2 * self._first, size_of(unresolved))
        return bool(self._start.value.ndim) and size > near

    def run(self) -> NoReturn:
        """Search."""
        point = self._start
        if not point.slopes.any() and self.allows(point):
            hit = bool(point.value.ndim) and not point.value.any()
            raise Stop("no value changes the objective", hit)
        while True:
            before, point = point, self._round(point)
            met = point.value.ndim and size_of(point.value) <= self._tolerance**2 * self._first
            if met and self.allows(point):
                raise Stop("the misses have all but gone", True)
            gain = size_of(before.value) - size_of(point.value)
            slight = gain <= self._tolerance * self.stake(size_of(before.value))
            settled = slight and self.allows(before)
            if point is before or (settled and gain >= 0 and not self._shortened):
                raise Stop("the objective no longer falls", self.allows(point))

    def allows(self, point: Point) -> bool:
        """Whether a point keeps to the limits."""
        slack = np.append(point.slack, 1 - np.abs(self._rows @ point.x))
        return bool((slack > -AT_LIMIT).all())

    def _round(self, start: Point) -> Point:
        """One step of a sum of squares, or as many as SLSQP takes on another objective."""
        base = size_of(start.value)
        scale = self.stake(base) or 1.0
        T, known = self._scaling(start, scale), {np.zeros(len(start.x)).tobytes(): start}
        failed: set[bytes] = set()

        def at(z: np.ndarray) -> Point | None:
            if (key := (z + 0.0).tobytes()) not in known and key not in failed:
                point = self._tried(self._agree((start.x + T @ z).clip(-1, 1)))
                known.update({key: point}) if point else failed.add(key)
            return known.get(key)

        def size(z: np.ndarray) -> float:
            return (size_of(point.value) - base) / scale if (point := at(z)) else _FAILED

        linear = np.vstack([np.eye(len(T)), self._rows])
        matrix = np.vstack([linear, -linear]) @ T
        offset = np.append(linear @ start.x, -linear @ start.x)
        limits = {
            "type": "ineq",
            "fun": lambda z: np.append(1 + offset + matrix @ z, (at(z) or start).slack),
            "jac": lambda z: np.vstack([matrix, (at(z) or start).slack_slopes @ T]),
        }
        found = scipy.optimize.minimize(
            size,
            np.zeros(len(T)),
            jac=lambda z: (at(z) or start).gradient @ T / scale,
            method="SLSQP",
            constraints=limits,
            options={"maxiter": 1 if start.value.ndim else 1000, "ftol": self._tolerance / 10},
        )
        end = at(found.x) or start
        self._shortened = len(known) + len(failed) > 2 and bool(start.value.ndim)
        length = np.abs(end.x - start.x).max()
        self._radius = (
            max(length, self._radius / 20) if self._shortened else min(2 * self._radius, 2)
        )
        return end

    def _scaling(self, start: Point, scale: float) -> np.ndarray:
        """T, with x = start + T z. A unit Hessian in z gives a step within the radius."""
        gradient = start.gradient / scale
        curvatures, axes = np.zeros(len(gradient)), np.eye(len(gradient))
        if start.value.ndim:
            curvatures, axes = np.linalg.eigh(2 * start.slopes.T @ start.slopes / scale)
        # What presses against a bound does not move.
        pressed = (np.abs(start.x) > 1 - 1e-6) & (gradient * start.x < 0)
        along, curvatures = (gradient * ~pressed) @ axes, curvatures.clip(0)
        damping = max(np.linalg.norm(along) / self._radius, 1e-6)
        least = 1e-8 * max(curvatures.max(), damping)
        while damping > least:
            if np.abs(axes @ (along / (curvatures + damping / 1.2))).max() > self._radius:
                break
            damping /= 1.2
        return axes / np.sqrt(curvatures + damping)

    def _tried(self, x: np.ndarray) -> Point | None:
        if self.allows(self._last) and np.abs(x - self._last.x).max() < self._tolerance:
            raise Stop("the values no longer change", True)
        if self._misses >= _PATIENCE:
            raise Stop(f"{_PATIENCE} trials in a row brought nothing", False)
        point, lowest = self._solve(x), self._lowest
        self._misses += 1
        if point:
            self._last = point
            if not self.allows(lowest) or size_of(point.value) < size_of(lowest.value):
                self._lowest, self._misses = point, 0
        return point
