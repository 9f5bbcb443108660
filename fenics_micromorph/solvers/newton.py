"""Newton's method for a stable minimum: downhill where the energy is concave, off any saddle."""

from dataclasses import dataclass, field, replace

import numpy as np

from fenics_micromorph.common.progress import note
from fenics_micromorph.solvers.problem import Evaluation, Hessian, Problem, StepFailure

# Newton's decrement relative to the energy is the square of the relative error.
TOLERANCE = 1e-18
# Condensed unknowns enter the gradient corrected to first order, so they may be rougher.
_INNER_TOLERANCE = 1e-12
_ROUND_OFF = 1e-15
ENERGY_NOISE = 1e-11
# Below this, the Hessian has settled, and its factors serve for one more iteration.
_SETTLED = 1e-11
_NEAR_SADDLE = 1e-6
# An eigenvalue above this cannot be told from zero.
_NEUTRAL = -1e-7
_ITERATIONS, _DESCENT_ITERATIONS = 150, 600
# After this many inadmissible trial states, the minimum is taken to lie beyond them, once a step
# that they shorten gains less than this share of what the best such step did.
_OBSTACLES, _HEADWAY = 20, 0.25
# After this many trials off a saddle, a revised energy is taken to be why no minimum is found.
_DOUBTED = 4
# On one rank. Factors for more take seconds, in a call during which nothing can be said.
_MANY_UNKNOWNS = 300_000


class Unstable(StepFailure):
    """The step passed a bifurcation, and was not allowed to leave its branch."""


@dataclass
class Minimum:
    """A stable equilibrium, with the positive factors of its Hessian.

    Attributes:
        switched: Whether the way there left a saddle.
        concave: Whether it passed where the energy is concave, or made a cell buckle.
        iterations: All that the step took, if it had to be solved several times.
    """

    x: np.ndarray
    state: Evaluation
    hessian: Hessian
    switched: bool = False
    decrements: list[float] = field(default_factory=list)
    concave: bool = False
    iterations: int = 0


def newton(problem: Problem, x: np.ndarray, load: float, may_switch: bool = True) -> Minimum:
    """Minimise the energy from x, or raise `StepFailure`."""
    long = len(x) > _MANY_UNKNOWNS
    note(f"load {load:.6g}, first residual", long)
    state = problem.evaluate(x, load)
    decrements: list[float] = []
    obstacles: list[StepFailure] = []
    shifts = _Shifts()
    shift, switched, fresh, convex_iterations = 0.0, False, False, 0
    concave, best_gain = False, 0.0
    while convex_iterations < _ITERATIONS and len(decrements) < _DESCENT_ITERATIONS:
        if state.branched and not may_switch:
            raise Unstable("a cell buckled")
        before = decrements[-1] if decrements else np.inf
        error = f", error {np.sqrt(abs(before)):.0e}" if decrements else ""
        note(f"load {load:.6g}, iteration {len(decrements) + 1}{error}", long)
        fresh = not (fresh and not shift and not state.revised and before < _SETTLED)
        if fresh:
            hessian = problem.hessian()
            shift = shifts.stabilise(hessian)
            concave |= shift > 0
        step = -hessian.solve(state.gradient)
        decrement = -problem.dot(state.gradient, step) / state.scale
        decrements.append(decrement + state.error / state.scale)
        converged = state.error + state.lag < _INNER_TOLERANCE * state.scale and (
            decrement < TOLERANCE or before / 4 < decrement < _ROUND_OFF
        )
        convex_iterations = 0 if shift else convex_iterations + 1

        if shift and decrements[-1] < _NEAR_SADDLE:
            curvature, mode = hessian.lowest_mode(problem.generic, 1e-3)
            if curvature < _NEUTRAL:
                if not may_switch:
                    raise Unstable("the state is unstable")
                problem.note_equilibrium()
                x, state = _leave_saddle(problem, x, load, state, curvature, mode)
                switched = True
                continue
            shifts.relax()
        if converged:
            return Minimum(x, state, hessian, switched, decrements, concave or state.branched)
        if shift and not may_switch and len(decrements) > 8:
            raise Unstable("the state is unstable")
        met, energy = len(obstacles), state.energy
        x, state = _search(problem, x, load, state, step, obstacles, shift)
        if len(obstacles) > met:
            gain = energy - state.energy
            best_gain = max(best_gain, gain)
            if len(obstacles) > _OBSTACLES and gain <= _HEADWAY * best_gain:
                raise obstacles[-1]
    raise StepFailure(f"Newton's method did not converge in {len(decrements)} iterations")


class _Shifts:
    """Finds the small multiples of the metric that make successive Hessians positive."""

    def __init__(self) -> None:
        self._last, self._falling = 0.0, True

    def stabilise(self, hessian: Hessian) -> float:
        if self._falling and hessian.factorise(0.0):
            self._last = 0.0
            return 0.0
        shift = first = self._last / 3 or 0.02
        while not hessian.factorise(shift):
            shift *= 3
            if shift > 1e6:
                raise StepFailure("the stiffness matrix is singular")
        self._last, self._falling = shift, shift == first
        return shift

    def relax(self) -> None:
        """The Hessian is not indefinite after all."""
        self._last, self._falling = min(self._last, -30 * _NEUTRAL), True


def _try(problem: Problem, x: np.ndarray, load: float) -> Evaluation | StepFailure:
    try:
        return problem.evaluate(x, load)
    except StepFailure as failure:
        return failure


def _slope(problem: Problem, trial: Evaluation, direction: np.ndarray, share: float = 1.0) -> float:
    """That of the merit, at the trial state."""
    return problem.dot(trial.gradient, direction) - (
        trial.excess and share * problem.relief(direction)
    )


def _search(
    problem: Problem,
    x: np.ndarray,
    load: float,
    start: Evaluation,
    step: np.ndarray,
    obstacles: list[StepFailure],
    shift: float,
) -> tuple[np.ndarray, Evaluation]:
    """Shorten a step until the energy falls. After a shift, lengthen it while that is steep."""
    # A shift stiffens the bulk modulus too. The excess is a square that the step undoes.
    excess = problem.aim(x, (1 + shift) * step, load, load)
    slope, relief = problem.dot(start.gradient, step), 2 * excess / (1 + shift)
    # Where a moderate bulk modulus leaves no way down, more of the true one counts.
    share = max(-2 * slope / relief - 1, 0.0) if slope + relief > 0 < relief else 1.0
    slope += share * relief
    length, expand = 1.0, shift > 0
    noise = ENERGY_NOISE * start.scale + start.error
    trial: Evaluation | StepFailure
    for _ in range(12):
        trial = _try(problem, x + length * step, load)
        if isinstance(trial, Evaluation) and trial.revised == np.inf:
            # The step was made for another energy.
            return x, replace(problem.evaluate(x, load), revised=np.inf)
        if isinstance(trial, Evaluation):
            noise += trial.revised
            rise = trial.merit(share) - (start.energy - share * excess)
            if rise < 1e-4 * length * slope + noise:
                break
            parabola = -slope * length / (2 * (rise - slope * length))
            length *= float(np.clip(parabola, 0.25, 0.6))
        else:
            obstacles.append(trial)
            length *= 0.4
        expand = False
    else:
        raise trial if isinstance(trial, StepFailure) else StepFailure("the energy does not fall")
    while expand and length < 100 and _slope(problem, trial, step, share) < slope / 2:
        further = _try(problem, x + 2 * length * step, load)
        if (
            isinstance(further, StepFailure)
            or further.revised == np.inf
            or further.merit(share) > trial.merit(share)
        ):
            trial = problem.evaluate(x + length * step, load)
            break
        trial, length = further, 2 * length
    if length < 1:
        problem.settle(length)
    return x + length * step, trial


def _leave_saddle(
    problem: Problem,
    x: np.ndarray,
    load: float,
    saddle: Evaluation,
    curvature: float,
    mode: np.ndarray,
) -> tuple[np.ndarray, Evaluation]:
    """Go along an unstable mode to near the energy's minimum on that line."""
    slope = problem.dot(saddle.gradient, mode)
    # An imperfection picks the side. Round-off must not, as it varies with the number of ranks.
    tilted = abs(slope) > 1e-7 * np.sqrt(saddle.scale)
    if (slope if tilted else -problem.dot(problem.generic, mode)) > 0:
        mode, slope = -mode, -slope
    length, short, refused = np.sqrt(-curvature * saddle.scale), 0.0, np.inf
    revised = False
    for attempt in range(20):
        trial = _try(problem, x + length * mode, load)
        if isinstance(trial, StepFailure):
            refused, length = length, max(length / 3, np.sqrt(short * length))
            continue
        # The slope along the line is near slope + curvature t + b t³: fit b, and find its root.
        falling = min(slope, 0.0) + curvature * length
        cubic = _slope(problem, trial, mode) - falling
        factor = np.sqrt(-falling / cubic) if cubic > 0 else np.inf
        if factor > 0.85 and min(factor, refused / length) < 1.2:
            break
        revised |= trial.revised > 0
        if revised and attempt >= _DOUBTED:
            # The saddle was another energy's, so that fit may have no root. Go on from here.
            break
        short = length if factor > 1 else 0.0
        length = min(length * float(np.clip(factor, 0.2, 3.0)), np.sqrt(length * refused))
    else:
        return _search(problem, x, load, saddle, length * mode, [], 0.0)
    return x + length * mode, trial
