"""Newton's method for a stable minimum: downhill where the energy is concave, off any saddle."""

from dataclasses import dataclass, field, replace

import numpy as np

from fenics_micromorph.common.progress import note
from fenics_micromorph.solvers.problem import Evaluation, Hessian, Problem, StepFailure, TooFar

# Bounds on Newton's decrement relative to the energy, which is the square of the relative error:
# for a state that is reported, and for one that is only passed.
REPORTED, PASSED = 1e-18, 1e-8
# Condensed unknowns enter the gradient corrected to first order, so they may be rougher.
_INNER = 1e-12
ENERGY_NOISE = 1e-11
# Decrements: above the first, contact forces are false; below the second, a saddle is looked for;
# below the third, the Hessian has settled, so its factors serve on, and round-off may stall it.
_FAR, _NEAR_SADDLE, _SETTLED = 1e-4, 1e-6, 1e-10
# An eigenvalue that is smaller than this cannot be told from zero.
_NEUTRAL = 1e-7
_ITERATIONS = 300
# After this many inadmissible trial states, the minimum is taken to lie beyond them, once a step
# that they shorten gains less than this share of what the best such step did.
_OBSTACLES, _HEADWAY = 20, 0.25
# On one rank. Factors for more take seconds, in a call during which nothing can be said.
_MANY_UNKNOWNS = 300_000


class Unstable(StepFailure):
    """The step passed a bifurcation, and was not allowed to leave its branch."""


@dataclass
class Minimum:
    """A stable equilibrium, with the positive factors of its Hessian.

    Attributes:
        saddle: The first that the way there left, and the mode along which it did.
        concave: Whether that way passed where the energy is concave, or made a cell buckle.
    """

    x: np.ndarray
    state: Evaluation
    hessian: Hessian
    decrements: list[float] = field(default_factory=list)
    saddle: tuple[np.ndarray, np.ndarray] | None = None
    concave: bool = False


def newton(
    problem: Problem,
    x: np.ndarray,
    load: float,
    may_switch: bool = True,
    tolerance: float = REPORTED,
) -> Minimum:
    """Minimise the energy from x, or raise `StepFailure`."""
    long = len(x) > _MANY_UNKNOWNS
    note(f"load {load:.6g}, first residual", long)
    state = problem.evaluate(x, load)
    decrements: list[float] = []
    shifts, search = Shifts(), _LineSearch(problem, load)
    shift, shifted, far, before, saddle = 0.0, 0, False, np.inf, None
    while len(decrements) < _ITERATIONS:
        error = f", error {np.sqrt(abs(before)):.0e}" if decrements else ""
        note(f"load {load:.6g}, iteration {len(decrements) + 1}{error}", long)
        if shift or far or state.revised or before > _SETTLED:
            far = state.touching and before > _FAR
            hessian = problem.hessian(search.share, far)
            shift = shifts.stabilise(hessian, damped=search.share < 0.2 and not state.touching)
            shifted += shift > 0
        slow = len(decrements) > 8 and not state.touching
        if not may_switch and (state.branched or shifted > 2 or slow):
            raise Unstable("a cell buckled" if state.branched else "the state is unstable")
        step = -hessian.solve(state.gradient)
        decrement = -problem.dot(state.gradient, step) / state.scale
        decrements.append(decrement + state.error / state.scale)
        small = decrement < tolerance or before / 4 < decrement < _SETTLED * 1e-4
        inner = state.error + state.lag < max(tolerance / 10, _INNER) * state.scale
        before = decrements[-1]

        if shift and before < _NEAR_SADDLE:
            curvature, mode = hessian.lowest_mode(problem.generic, 1e-3)
            if curvature < -_NEUTRAL:
                if not may_switch:
                    raise Unstable("the state is unstable")
                problem.confirm(stable=False)
                saddle, search.share = saddle or (x, mode), 1.0
                x, state = leave_saddle(problem, hessian, x, load, state, curvature, mode)
                continue
            shifts.last = min(shifts.last, 30 * _NEUTRAL)
        if small and inner and not far and shift < 100 * _NEUTRAL:
            return Minimum(x, state, hessian, decrements, saddle, shifted > 0 or state.branched)
        x, state = search(x, state, hessian, step, expand=shift > 0)
    raise StepFailure(f"Newton's method did not converge in {_ITERATIONS} iterations")


@dataclass
class Shifts:
    """Finds the small multiples of the metric that make successive Hessians positive."""

    last: float = 0.0
    falling: bool = True

    def stabilise(self, hessian: Hessian, damped: bool = False) -> float:
        """Factorise with less shift than the last if that will do, or with more if `damped`."""
        if damped:
            self.last = 16 * self.last or 0.004
        elif self.falling and self.last < 0.05 and hessian.factorise(0.0):
            self.last = 0.0
            return 0.0
        shift = first = self.last / 4 or 0.01
        while not hessian.factorise(shift):
            shift *= 4
            if shift > 1e6:
                raise StepFailure("the stiffness matrix is singular")
        self.last, self.falling = shift, shift == first
        return shift


def _try(problem: Problem, x: np.ndarray, load: float) -> Evaluation | StepFailure:
    try:
        return problem.evaluate(x, load)
    except StepFailure as failure:
        return failure


def _bend(
    problem: Problem,
    hessian: Hessian,
    x: np.ndarray,
    load: float,
    state: Evaluation,
    step: np.ndarray,
) -> np.ndarray:
    """How the stiff unknowns give way to the square of a step, as in Koiter's expansion."""
    aside = min(0.3, 0.01 / problem.distance(step, load, load))
    left, right = (_try(problem, x + t * step, load) for t in (-aside, aside))
    if isinstance(left, StepFailure) or isinstance(right, StepFailure) or right.revised:
        return 0 * step
    bend = hessian.solve(state.gradient - (left.gradient + right.gradient) / 2) / aside**2
    return bend - step * problem.dot(step, bend) / problem.dot(step, step)


class _LineSearch:
    """Shortens a step until the energy falls.

    A straight step stretches what it should only turn. So one that fails is first bent.

    Attributes:
        share: That of the last step which was taken, up to 1.
    """

    def __init__(self, problem: Problem, load: float) -> None:
        self._problem, self._load, self.share = problem, load, 1.0
        self._obstacles, self._best_gain = 0, 0.0

    def __call__(
        self, x: np.ndarray, start: Evaluation, hessian: Hessian, step: np.ndarray, expand: bool
    ) -> tuple[np.ndarray, Evaluation]:
        """With `expand`, a whole step is lengthened while the energy falls steeply."""
        problem, load = self._problem, self._load
        # The excess is a square that the step undoes.
        excess = problem.aim(x, step, load, load)
        slope = problem.dot(start.gradient, step)
        # Where a moderate bulk modulus leaves no way down, more of the true one counts.
        left_out = max(-slope / excess - 1, 0.0) if slope + 2 * excess > 0 < excess else 1.0
        slope += 2 * left_out * excess

        def rise(trial: Evaluation) -> float:
            return trial.energy - start.energy - left_out * (trial.excess - excess)

        length, noise, obstacle = 1.0, ENERGY_NOISE * start.scale + start.error, None
        bend = 0 * step
        for attempt in range(12):
            trial = _try(problem, x + length * (step + length * bend), load)
            if isinstance(trial, TooFar):
                length *= trial.share
                continue
            if isinstance(trial, StepFailure):
                obstacle, self._obstacles, length = trial, self._obstacles + 1, 0.4 * length
                continue
            if trial.revised == np.inf:
                # The step was made for another energy.
                return x, replace(problem.evaluate(x, load), revised=np.inf)
            if rise(trial) < 1e-4 * length * slope + (noise := noise + trial.revised):
                break
            if not (attempt or trial.revised or trial.touching or expand):
                bend = _bend(problem, hessian, x, load, start, step)
                sizes = [problem.dot(z, z) for z in (step, bend)]
                length = float(np.clip(np.sqrt(sizes[0] / (sizes[1] or np.inf)) / 2, 0.25, 1))
                continue
            if attempt == 3 and start.error:
                # A cell may have stayed on a branch to which a longer trial took it.
                again = problem.evaluate(x, load)
                if again.energy > start.energy + noise:
                    return x, replace(again, revised=np.inf)
            parabola = -slope * length / (2 * (rise(trial) - slope * length))
            length *= float(np.clip(parabola, 0.25, 0.6))
        else:
            raise obstacle or StepFailure("the energy does not fall")
        step = step + length * bend
        if obstacle:
            self._best_gain = max(self._best_gain, gain := start.energy - trial.energy)
            if self._obstacles > _OBSTACLES and gain <= _HEADWAY * self._best_gain:
                raise obstacle
        while expand and not attempt and 1 <= length < 100 and rise(trial) < 0.75 * length * slope:
            further = _try(problem, x + 2 * length * step, load)
            lower = isinstance(further, Evaluation) and rise(further) < rise(trial)
            if not lower or isinstance(further, StepFailure) or further.revised == np.inf:
                trial = problem.evaluate(x + length * step, load)
                break
            trial, length = further, 2 * length
        self.share = min(length, 1.0)
        return x + length * step, trial


def leave_saddle(
    problem: Problem,
    hessian: Hessian,
    x: np.ndarray,
    load: float,
    saddle: Evaluation,
    curvature: float,
    mode: np.ndarray,
) -> tuple[np.ndarray, Evaluation]:
    """Go along an unstable mode to near the energy's minimum, given factors from nearby."""
    slope = problem.dot(saddle.gradient, mode)
    # An imperfection picks the side. Round-off must not, as it varies with the number of ranks.
    tilted = abs(slope) > 1e-4 * np.sqrt(saddle.scale)
    if (slope if tilted else -problem.dot(problem.generic, mode)) > 0:
        mode, slope = -mode, -slope
    length = np.sqrt(-curvature * saddle.scale)
    bend = _bend(problem, hessian, x, load, saddle, length * mode) / length**2
    short, refused, found = 0.0, np.inf, x
    for attempt in range(20):
        trial = _try(problem, moved := x + length * (mode + length * bend), load)
        if isinstance(trial, StepFailure):
            refused, length = length, max(length / 3, np.sqrt(short * length))
            continue
        # The slope is near slope + curvature t + b t³: fit b, and find its root.
        found, falling = moved, min(slope, 0.0) + curvature * length
        rising = problem.dot(trial.gradient - saddle.gradient, mode + 2 * length * bend)
        # What is left of the change of volume is cubic, so the excess has the sixth power.
        cubic = rising - 6 * max(trial.excess - saddle.excess, 0) / length - curvature * length
        factor = np.sqrt(-falling / cubic) if cubic > 0 else np.inf
        # The saddle of a revised energy was another's, so that fit may have no root.
        if (factor > 0.8 and min(factor, refused / length) < 1.25) or (
            trial.revised and attempt > 3
        ):
            return moved, trial
        short = length if factor > 1 else 0.0
        length = min(length * float(np.clip(factor, 0.2, 3.0)), np.sqrt(length * refused))
    return found, problem.evaluate(found, load)
