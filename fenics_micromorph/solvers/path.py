"""Follow the stable path of a problem through given loads, with steps of its own choice."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fenics_micromorph.errors import ConvergenceError, InputError
from fenics_micromorph.solvers.bfgs import bfgs
from fenics_micromorph.solvers.critical import CriticalSearch
from fenics_micromorph.solvers.newton import Minimum, Unstable, newton
from fenics_micromorph.solvers.problem import Problem, StepFailure

Corrector = Callable[[Problem, np.ndarray, float, bool], Minimum]
CORRECTORS: dict[str, Corrector] = {"newton": newton, "bfgs": bfgs}

# Bounds on a step's change of the deformation gradient. The first step must not jump a
# bifurcation before anything is known of it.
_FIRST_DISTANCE, _DISTANCE = 0.005, 0.06
# The first step past the critical load, as a share of it.
_PAST_CRITICAL = 0.05
# How much farther than the last step, in proportion, a prediction may go.
_SPIKE = 1.3
_SHORTEST = 1e-5
_REPEATS = 30
# A step of this many iterations, or fewer, doubles the next.
_EASY = 10


@dataclass
class Progress:
    """What the follower knows besides vectors. A checkpoint stores it.

    Attributes:
        load: The load reached.
        stride: The length of the next step.
        previous_load: The load of an earlier state on the same smooth branch, if there is one.
        origin: The load at which that branch began, if it grows as a square root from there.
    """

    load: float = 0.0
    stride: float | None = None
    previous_load: float | None = None
    origin: float | None = None
    critical: CriticalSearch = field(default_factory=CriticalSearch)


class PathFollower:
    """Predicts, corrects and accepts only stable states.

    Attributes:
        x: This rank's unknowns at the load reached.
        counts: Accepted and rejected steps, and the corrector's iterations.
    """

    def __init__(self, problem: Problem, corrector: Corrector = newton) -> None:
        self.problem, self._correct = problem, corrector
        self.x = np.zeros_like(problem.generic)
        self._previous = self.x
        self._mode = problem.generic
        self.progress = Progress()
        self.counts: Counter[str] = Counter(steps=0, rejected_steps=0, iterations=0)
        problem.evaluate(self.x, 0.0)
        self._hessian = problem.hessian()
        if not self._hessian.factorise(0.0):
            raise InputError("the specimen can move without straining: its stiffness is singular")
        problem.commit()

    def steps_to(self, target: float) -> Iterator[float]:
        """Go to a load, and yield each load accepted on the way, or raise `ConvergenceError`."""
        progress = self.progress
        while progress.load != target:
            remaining = abs(target - progress.load)
            direction = float(np.sign(target - progress.load))
            probe = direction * min(remaining, progress.stride or np.inf)
            rate, speed = self._tangent(probe)
            speed = min(speed, _SPIKE * self._last_speed())
            bound = _DISTANCE if progress.stride else _FIRST_DISTANCE
            safe = min(
                bound / speed if speed else np.inf, progress.critical.longest_step(direction)
            )
            length = min(safe, progress.stride or np.inf)
            # Equal steps to the target leave no tiny last one.
            self._step(rate, target, remaining / max(np.ceil(remaining / length - 0.05), 1))
            yield progress.load

    def _tangent(self, probe: float) -> tuple[np.ndarray, float]:
        """dx/dload over a change of the load, and the rate at which the specimen then deforms."""
        loads = (self.progress.load, self.progress.load + probe)
        change = -self._hessian.solve(self.problem.gradient_change(*loads))
        return change / probe, self.problem.distance(change, *loads) / abs(probe)

    def _last_speed(self) -> float:
        """The rate at which the specimen deformed in the last step, if that stayed on a branch."""
        start, before = self.progress.load, self.progress.previous_load
        if before is None:
            return np.inf
        return self.problem.distance(self.x - self._previous, before, start) / abs(start - before)

    def _step(self, rate: np.ndarray, target: float, length: float) -> None:
        """Take one step of this length, or as long a one as converges."""
        progress, critical = self.progress, self.progress.critical
        start, first = progress.load, length
        shortest = _SHORTEST * max(abs(start), length)
        tidy = critical.load is not None
        while True:
            reaches = length >= abs(target - start)
            load = target if reaches else start + length * float(np.sign(target - start))
            predicted = self._predict(rate, load)
            guess = self.problem.coherent(predicted) if tidy else predicted
            try:
                minimum = self._solve(guess, load)
                break
            except StepFailure as failure:
                self.problem.rollback()
                self.counts["rejected_steps"] += 1
                if guess is not predicted:
                    tidy = False
                    continue
                if isinstance(failure, Unstable) and length < 100 * shortest:
                    # The loss of stability came with no warning from the eigenvalue.
                    critical.load = (start + load) / 2
                    continue
                length /= 2
                if length < shortest:
                    raise ConvergenceError(
                        f"no stable state found past load {start:.6g}: {failure}"
                    ) from None
        self.problem.commit()
        self.counts["steps"] += 1
        self._remember(minimum, load, rate)
        easy = len(minimum.decrements) <= _EASY or self._correct is not newton
        if length < first or progress.stride is None:
            progress.stride = length
        if easy:
            progress.stride = max(progress.stride, 2 * length)
        if critical.load is None:
            # The last mode is a good start, but may be orthogonal to one that has overtaken it.
            starts = [
                z / np.sqrt(self.problem.dot(z, z)) for z in (self._mode, self.problem.generic)
            ]
            margin, self._mode = self._hessian.lowest_mode(starts[0] + 0.1 * starts[1], 3e-3)
            _, speed = self._tangent(start - load)
            critical.add(load, min(margin, self.problem.inner_margin()), speed)
            if critical.load is not None:
                progress.stride = _PAST_CRITICAL * abs(critical.load)

    def _solve(self, x: np.ndarray, load: float) -> Minimum:
        may_switch, switched = self.progress.critical.load is not None, False
        for _ in range(_REPEATS):
            minimum = self._correct(self.problem, x, load, may_switch)
            self.counts["iterations"] += len(minimum.decrements)
            x, switched = minimum.x, switched or minimum.switched
            if self.problem.confirm():
                minimum.switched = switched
                return minimum
        raise StepFailure("the cell model did not reach its tolerance")

    def _predict(self, rate: np.ndarray, load: float) -> np.ndarray:
        """Follow the tangent, bent through the previous state where that is on the same branch."""
        start, before, origin = (
            self.progress.load,
            self.progress.previous_load,
            self.progress.origin,
        )
        if before is None or not 0 < (load - start) / (start - before) < 8:
            return self.x + (load - start) * rate
        loads, speed = np.array([before, start, load]), 1.0
        if origin is not None:
            loads = np.sqrt(np.abs(loads - origin))
            speed = 2 * (start - origin) / loads[1]
        back, _, ahead = loads - loads[1]
        bend = (self._previous - self.x - back * speed * rate) / back**2
        curved = ahead * speed * rate + ahead**2 * bend
        # Where a pattern spreads behind a front, the tangent has spikes that do not last.
        if self.problem.distance(curved, start, load) < _SPIKE * self._last_speed() * abs(
            load - start
        ):
            return self.x + curved
        return self.x + (self.x - self._previous) * (load - start) / (start - before)

    def _remember(self, minimum: Minimum, load: float, rate: np.ndarray) -> None:
        progress, critical = self.progress, self.progress.critical
        start, before = progress.load, progress.previous_load
        self._previous, progress.previous_load = self.x, start
        if critical.load is not None and (critical.load - start) * (load - critical.load) > 0:
            if critical.sharp and abs(load) > abs(start):
                self._previous = self.x + (critical.load - start) * rate
                progress.previous_load = progress.origin = critical.load
            else:
                progress.previous_load = progress.origin = None
        elif minimum.switched:
            progress.previous_load = progress.origin = None
        elif before is not None and (load - start) * (start - before) < 0:
            progress.origin = None
        self.x, self._hessian, progress.load = minimum.x, minimum.hessian, load

    def export(self) -> tuple[np.ndarray, dict[str, Any]]:
        """This rank's vectors as columns, and the rest as plain data."""
        vectors = np.column_stack([self.x, self._previous, self._mode])
        return vectors, {"progress": asdict(self.progress), "counts": dict(self.counts)}

    def restore(self, vectors: np.ndarray, saved: dict[str, Any]) -> None:
        """Return to an exported state."""
        x, self._previous, self._mode = np.ascontiguousarray(vectors.T)
        critical = CriticalSearch(**saved["progress"]["critical"])
        self.progress = Progress(**saved["progress"] | {"critical": critical})
        self.counts = Counter(saved["counts"])
        try:
            minimum = newton(self.problem, x, self.progress.load)
        except StepFailure as failure:
            raise ConvergenceError(f"the checkpoint is no equilibrium: {failure}") from None
        self.problem.commit()
        self.x, self._hessian = minimum.x, minimum.hessian
