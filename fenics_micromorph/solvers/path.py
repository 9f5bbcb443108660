"""Follow the stable path of a problem through given loads, with steps of its own choice."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fenics_micromorph.common.errors import ConvergenceError, InputError
from fenics_micromorph.solvers.bfgs import bfgs
from fenics_micromorph.solvers.critical import CLUSTER, CriticalSearch, summit
from fenics_micromorph.solvers.newton import Minimum, Unstable, newton
from fenics_micromorph.solvers.predictor import SPIKE, Branch
from fenics_micromorph.solvers.problem import Problem, StepFailure

Corrector = Callable[[Problem, np.ndarray, float, bool], Minimum]
CORRECTORS: dict[str, Corrector] = {"newton": newton, "bfgs": bfgs}

# Bounds on a step's change of the deformation gradient: before anything is known, and later.
_FIRST_DISTANCE, _DISTANCE = 0.005, 0.06
# A step that multiplies the speed by more than this may have jumped a rounded bifurcation.
_JUMP = 2.0
# Steps of this share of the load are short enough to place a bifurcation.
_FINE = 0.015
# How many bifurcations are placed so. Where a specimen localises, they come in hundreds.
_PLACED = 4
_SHORTEST = 1e-5
_REPEATS = 30
# A step of this many iterations, or fewer, doubles the next.
_EASY = 10


class PathFollower:
    """Predicts, corrects and accepts only stable states.

    Attributes:
        branch: This rank's unknowns at the load reached, and what led there.
        critical: The bifurcations on the way.
        counts: Accepted and rejected steps, and the corrector's iterations.
    """

    def __init__(self, problem: Problem, corrector: Corrector = newton) -> None:
        self.problem, self._correct = problem, corrector
        rest = np.zeros_like(problem.generic)
        self.branch, self.critical = Branch(rest, 0.0, rest), CriticalSearch()
        self._mode = problem.generic
        self._stride: float | None = None
        # A load at which the present branch is known to be unstable.
        self._ceiling: float | None = None
        self._watching = True
        self.counts: Counter[str] = Counter(steps=0, rejected_steps=0, iterations=0)
        problem.evaluate(rest, 0.0)
        self._hessian = problem.hessian()
        if not self._hessian.factorise(0.0):
            raise InputError("the specimen can move without straining: its stiffness is singular")
        problem.commit()

    @property
    def load(self) -> float:
        """The load reached."""
        return self.branch.load

    def steps_to(self, target: float) -> Iterator[float]:
        """Go to a load, and yield each load accepted on the way, or raise `ConvergenceError`."""
        while self.load != target:
            remaining, direction = abs(target - self.load), float(np.sign(target - self.load))
            rate, pace, speed = self._tangent(self._towards(target, self._stride or np.inf))
            pace = min(pace, SPIKE * self.branch.last_speed(self.problem))
            bound = _DISTANCE if self._stride else _FIRST_DISTANCE
            safe = min(bound / pace if pace else np.inf, self.critical.longest_step(direction))
            length = min(safe, self._stride or np.inf)
            # Equal steps to the target leave no tiny last one.
            self._step(rate, speed, target, remaining / max(np.ceil(remaining / length - 0.05), 1))
            yield self.load

    def _towards(self, target: float, length: float) -> float:
        """The load after a step. Round-off never takes it past the target."""
        reaches = length >= abs(target - self.load)
        return target if reaches else self.load + length * float(np.sign(target - self.load))

    def _tangent(self, other: float, load: float | None = None) -> tuple[np.ndarray, float, float]:
        """The tangent towards another load, from the load of the last Hessian.

        Returns:
            dx/dload; the rate at which the specimen deforms with the load; and its speed, the
            rate at which it and its cells deform with the conditions, however the load sets them.
        """
        problem, loads = self.problem, (self.load if load is None else load, other)
        change = -self._hessian.solve(problem.gradient_change(*loads))
        distance, size = problem.distance(change, *loads), problem.load_change(*loads)
        speed = np.hypot(distance, problem.inner_distance(change, *loads)) / size if size else 0.0
        return change / (other - loads[0]), distance / abs(other - loads[0]), float(speed)

    def _step(self, rate: np.ndarray, speed: float, target: float, length: float) -> None:
        """Take one step of this length, or as long a one as converges and jumps nothing."""
        critical, start, first = self.critical, self.load, length
        shortest = _SHORTEST * max(abs(start), length)
        fine = max(_FINE * abs(start), 100 * shortest)
        tidy = critical.load is not None
        while True:
            load, free = self._next_load(target, length, fine)
            predicted = self.branch.predict(self.problem, rate, load)
            guess = self.problem.coherent(predicted) if tidy else predicted
            try:
                minimum = self._solve(guess, load, free)
                self._hessian = minimum.hessian
                back, _, new_speed = self._tangent(start, load)
                if critical.load is None and length > fine and new_speed > _JUMP * speed > 0:
                    raise StepFailure("the step may have jumped a bifurcation")
                break
            except StepFailure as failure:
                self.problem.rollback()
                self.counts["rejected_steps"] += 1
                if isinstance(failure, Unstable) and critical.load is not None:
                    self._ceiling = load
                elif guess is not predicted:
                    tidy = False
                elif isinstance(failure, Unstable) and length < 100 * shortest:
                    # The loss of stability came with no warning from the eigenvalue.
                    critical.found((start + load) / 2)
                elif (length := abs(load - start) / 2) < shortest:
                    raise ConvergenceError(
                        f"no stable state found past load {start:.6g}: {failure}"
                    ) from None
        self.problem.commit()
        self.counts["steps"] += 1
        if length < first or self._stride is None:
            self._stride = length
        if len(minimum.decrements) <= _EASY or self._correct is not newton:
            self._stride = max(self._stride, 2 * length)
        self._remember(minimum, load, rate)
        if self._watching:
            if self.problem.dot(rate, back) < 0:
                critical.turn()
            self._watch(minimum, start, new_speed)

    def _next_load(self, target: float, length: float, fine: float) -> tuple[float, bool]:
        """The load to try, and whether the step may leave its branch."""
        load, critical = self._towards(target, length), self.critical
        if critical.load is None:
            return load, False
        if not self._watching or critical.is_near(self.load) or len(critical.loads) >= _PLACED:
            return load, True
        gap = (self._ceiling or self.load) - self.load
        if gap * (target - self.load) <= 0:
            return load, False
        if abs(gap) <= fine:
            return load, True
        return self._towards(target, min(length, abs(gap) / 2)), False

    def _watch(self, minimum: Minimum, start: float, speed: float) -> None:
        """Look for a bifurcation in the step from `start` that has just been accepted."""
        critical, ceiling = self.critical, self._ceiling
        if critical.load is None:
            critical.add(self.load, self._margin(), speed)
            if critical.load is not None:
                self._stride = CLUSTER * abs(critical.load)
            elif peak := critical.peak():
                self._place_first(peak)
            return
        critical.add(self.load, speed=speed)
        passed = ceiling is not None and (self.load - ceiling) * (ceiling - start) >= 0
        self._ceiling = None if passed else ceiling
        if (minimum.switched or (passed and minimum.concave)) and not critical.is_near(start):
            critical.found((start + (ceiling if ceiling and passed else self.load)) / 2)
        elif peak := critical.peak():
            critical.found(summit(peak, None))

    def _margin(self) -> float:
        # The last mode is a good start, but may be orthogonal to one that has overtaken it.
        starts = [z / np.sqrt(self.problem.dot(z, z)) for z in (self._mode, self.problem.generic)]
        margin, self._mode = self._hessian.lowest_mode(starts[0] + 0.1 * starts[1], 3e-3)
        return min(margin, self.problem.inner_margin())

    def _place_first(self, peak: list[tuple[float, float]]) -> None:
        """Go back and forth over a rounded bifurcation. The path is elastic, so that is safe."""
        end, stride = self.load, self._stride

        def speed_at(load: float) -> float:
            self._stride = stride
            list(self.steps_to(load))
            return self._tangent(peak[0][0])[2]

        self._watching, self.critical.load = False, peak[1][0]
        self.critical.load, self.critical.least_speed = summit(peak, speed_at), 0.0
        speed_at(end)
        self._watching = True

    def _solve(self, x: np.ndarray, load: float, may_switch: bool) -> Minimum:
        switched = concave = False
        for _ in range(_REPEATS):
            minimum = self._correct(self.problem, x, load, may_switch)
            self.counts["iterations"] += len(minimum.decrements)
            x = minimum.x
            switched, concave = switched or minimum.switched, concave or minimum.concave
            if self.problem.confirm():
                minimum.switched, minimum.concave = switched, concave
                return minimum
        raise StepFailure("the cell model did not reach its tolerance")

    def _remember(self, minimum: Minimum, load: float, rate: np.ndarray) -> None:
        old, critical = self.branch, self.critical.load
        crossed = critical is not None and (critical - old.load) * (load - critical) > 0
        if critical is not None and crossed and self.critical.sharp and abs(load) > abs(old.load):
            at_origin = old.x + (critical - old.load) * rate
            self.branch = Branch(minimum.x, load, at_origin, critical, critical)
        elif crossed or minimum.switched:
            self.branch = Branch(minimum.x, load, old.x)
        else:
            self.branch = old.continued(minimum.x, load)

    def export(self) -> tuple[np.ndarray, dict[str, Any]]:
        """This rank's vectors as columns, and the rest as plain data."""
        branch = self.branch
        progress = {
            "load": branch.load,
            "previous_load": branch.previous_load,
            "origin": branch.origin,
            "stride": self._stride,
            "ceiling": self._ceiling,
            "critical": asdict(self.critical),
        }
        vectors = np.column_stack([branch.x, branch.previous, self._mode])
        return vectors, {"progress": progress, "counts": dict(self.counts)}

    def restore(self, vectors: np.ndarray, saved: dict[str, Any]) -> None:
        """Return to an exported state."""
        x, previous, self._mode = np.ascontiguousarray(vectors.T)
        progress, search = saved["progress"], dict(saved["progress"]["critical"])
        if search.pop("first_speed", None) is not None:
            # Format 1 measured speeds in another way.
            search["samples"] = [(load, margin, 0.0) for load, margin, _ in search["samples"]]
        self.critical, self.counts = CriticalSearch(**search), Counter(saved["counts"])
        self._stride, self._ceiling = progress["stride"], progress.get("ceiling")
        try:
            minimum = newton(self.problem, x, progress["load"])
        except StepFailure as failure:
            raise ConvergenceError(f"the checkpoint is no equilibrium: {failure}") from None
        self.problem.commit()
        history = progress["previous_load"], progress["origin"]
        self.branch = Branch(minimum.x, progress["load"], previous, *history)
        self._hessian = minimum.hessian
