"""Follow the stable path of a problem through given loads, with steps of its own choice."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fenics_micromorph.common.errors import ConvergenceError, InputError
from fenics_micromorph.solvers.bfgs import bfgs
from fenics_micromorph.solvers.critical import CLUSTER, CriticalSearch, summit
from fenics_micromorph.solvers.leaps import Stride, stride_of
from fenics_micromorph.solvers.lookout import LEAP, Hasty, Lookout
from fenics_micromorph.solvers.newton import Minimum, Unstable, newton
from fenics_micromorph.solvers.predictor import SPIKE, Branch
from fenics_micromorph.solvers.problem import Problem, StepFailure

Corrector = Callable[[Problem, np.ndarray, float, bool], Minimum]
CORRECTORS: dict[str, Corrector] = {"newton": newton, "bfgs": bfgs}

# Bounds on a step's change of the deformation gradient: before anything is known, and later.
_FIRST_DISTANCE, _DISTANCE = 0.005, 0.06
# A step that multiplies the speed by more than this may have jumped a rounded bifurcation.
_JUMP = 2.0
# Steps of this share of the load are short enough to have jumped no first bifurcation.
_SHORT = 0.015
_SHORTEST = 1e-5
_REPEATS = 30
# As a share of the energy. A smaller loss may be round-off.
_LEAST_LOSS = 1e-9
# A step of this many iterations, or fewer, doubles the next.
_EASY = 10


class PathFollower:
    """Predicts, corrects and accepts only stable states.

    Attributes:
        branch: This rank's unknowns at the load reached, and what led there.
        lost: The energy that the last step lost, if it was a snap. Such a step keeps its load.
        counts: Accepted and rejected steps, and the corrector's iterations.
    """

    def __init__(self, problem: Problem, corrector: Corrector = newton) -> None:
        self.problem, self._correct = problem, corrector
        rest = np.zeros_like(problem.generic)
        self.branch, self._lookout = Branch(rest, 0.0, rest), Lookout()
        self._mode = problem.generic
        self._stride: float | None = None
        self.lost: float | None = None
        self._watching = True
        self.counts: Counter[str] = Counter(steps=0, rejected_steps=0, iterations=0)
        self._energy = problem.evaluate(rest, 0.0).energy
        self._hessian = problem.hessian()
        if not self._hessian.factorise(0.0):
            raise InputError("the specimen can move without straining: its stiffness is singular")
        problem.commit()

    @property
    def load(self) -> float:
        """The load reached."""
        return self.branch.load

    @property
    def critical(self) -> CriticalSearch:
        """The bifurcations and snaps on the way."""
        return self._lookout.critical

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
        problem, lookout, critical = self.problem, self._lookout, self.critical
        start, first, direction = self.load, length, float(np.sign(target - self.load))
        shortest = _SHORTEST * max(abs(start), length)
        short, tidy = max(_SHORT * abs(start), 100 * shortest), critical.load is not None
        lookout.begin(start, length, speed)
        forced = False
        while True:
            unwatched = forced or not self._watching
            longest, free = (length, True) if unwatched else lookout.allowed(start, direction)
            load = self._towards(target, min(length, longest))
            predicted = self.branch.predict(problem, rate, load)
            guess = problem.coherent(predicted) if tidy and not lookout.abrupt else predicted
            problem.aim(self.branch.x, (load - start) * rate, start, load)
            try:
                minimum = self._solve(guess, load, free)
                back, _, new_speed = self._tangent(start, load)
                stride = stride_of(problem, minimum.x - self.branch.x, (rate, back), start, load)
                # A tidied guess has left the branch on purpose.
                judged = self._watching and guess is predicted
                snaps = judged and lookout.judge(start, load, stride, minimum, forced)
                hurried = critical.load is None and new_speed > _JUMP * speed > 0
                if hurried and abs(load - start) > short and not forced:
                    raise Hasty("the step may have jumped a bifurcation")
                self.lost = None
                if snaps:
                    minimum, load = self._landed(minimum, load, back)
                break
            except StepFailure as failure:
                problem.rollback()
                self.counts["rejected_steps"] += 1
                unstable = isinstance(failure, Unstable)
                if unstable and (critical.load is not None or lookout.abrupt):
                    lookout.ceiling = load
                elif isinstance(failure, Hasty):
                    length = abs(load - start) / 2
                elif guess is not predicted:
                    tidy = False
                elif unstable and length < 100 * shortest:
                    # The loss of stability came with no warning from the eigenvalue.
                    critical.found((start + load) / 2)
                elif (length := abs(load - start) / 2) < shortest or (
                    free and lookout.abrupt and not forced
                ):
                    if forced or lookout.landing is None:
                        raise ConvergenceError(
                            f"no stable state found past load {start:.6g}: {failure}"
                        ) from None
                    # No short step finds the way down from the branch's end, but a longer one has.
                    forced, length = True, abs(lookout.landing - start)
        problem.commit()
        self.counts["steps"] += 1
        lookout.speed = new_speed
        if length < first or self._stride is None:
            self._stride = length
        if len(minimum.decrements) <= _EASY or self._correct is not newton:
            self._stride = max(self._stride, 2 * length)
        self._remember(minimum, load, rate)
        if self._watching:
            if problem.dot(rate, back) < 0:
                critical.turn()
            self._watch(minimum, start, new_speed, stride)

    def _landed(self, leapt: Minimum, load: float, back: np.ndarray) -> tuple[Minimum, float]:
        """Go back to the old load. If the new branch is there too, and lower, it was a snap.

        Returns:
            The state to accept, and its load.
        """
        problem, start = self.problem, self.load
        with contextlib.suppress(StepFailure):
            landed = self._solve(leapt.x + (start - load) * back, start, True)
            lost = self._energy - landed.state.energy
            apart = stride_of(problem, landed.x - self.branch.x, (back, back), start, start).leap
            if lost > _LEAST_LOSS * landed.state.scale and apart > LEAP:
                self.lost = float(lost)
                return landed, start
        again = self._solve(leapt.x, load, True)
        return replace(again, switched=leapt.switched, concave=leapt.concave), load

    def _watch(self, minimum: Minimum, start: float, speed: float, stride: Stride) -> None:
        """Look for an event in the step from `start` that has just been accepted."""
        lookout, critical = self._lookout, self.critical
        if self.lost:
            lookout.note_snap(start)
            self._stride = max(self._stride or 0.0, _SHORT * lookout.scale)
        elif critical.load is not None:
            lookout.note_later(start, self.load, stride, minimum)
        else:
            lookout.reached(start, self.load)
            critical.add(self.load, self._margin(), speed)
            if critical.load is not None:
                self._stride = CLUSTER * abs(critical.load)
            elif peak := critical.peak():
                self._place_first(peak)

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

        self._watching = False
        self.critical.found(peak[1][0])
        self.critical.load = summit(peak, speed_at)
        speed_at(end)
        self._watching = True

    def _solve(self, x: np.ndarray, load: float, may_switch: bool) -> Minimum:
        switched = concave = False
        before = self.counts["iterations"]
        for _ in range(_REPEATS):
            minimum = self._correct(self.problem, x, load, may_switch)
            self.counts["iterations"] += len(minimum.decrements)
            x = minimum.x
            switched, concave = switched or minimum.switched, concave or minimum.concave
            if self.problem.confirm():
                minimum.switched, minimum.concave = switched, concave
                minimum.iterations = self.counts["iterations"] - before
                self._hessian = minimum.hessian
                return minimum
        raise StepFailure("the cell model did not reach its tolerance")

    def _remember(self, minimum: Minimum, load: float, rate: np.ndarray) -> None:
        old, critical, self._energy = self.branch, self.critical.load, minimum.state.energy
        crossed = critical is not None and (critical - old.load) * (load - critical) > 0
        if self.lost:
            self.branch = Branch(minimum.x, load, old.x)
        elif critical is not None and crossed and self.critical.sharp and abs(load) > abs(old.load):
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
            **self._lookout.export(),
        }
        vectors = np.column_stack([branch.x, branch.previous, self._mode])
        return vectors, {"progress": progress, "counts": dict(self.counts)}

    def restore(self, vectors: np.ndarray, saved: dict[str, Any]) -> None:
        """Return to an exported state."""
        x, previous, self._mode = np.ascontiguousarray(vectors.T)
        progress, self.counts = saved["progress"], Counter(saved["counts"])
        self._stride, self._lookout = progress["stride"], Lookout.restored(progress)
        try:
            self.problem.evaluate(x, progress["load"], exact=True)
            minimum = newton(self.problem, x, progress["load"])
        except StepFailure as failure:
            raise ConvergenceError(f"the checkpoint is no equilibrium: {failure}") from None
        self.problem.commit()
        history = progress["previous_load"], progress["origin"]
        self.branch = Branch(minimum.x, progress["load"], previous, *history)
        self._hessian, self._energy = minimum.hessian, minimum.state.energy
