"""The paper's Algorithm 1: BFGS with a line search, on cells that are solved to convergence."""

import numpy as np

from fenics_micromorph.common.progress import note
from fenics_micromorph.solvers.newton import ENERGY_NOISE, Minimum, newton
from fenics_micromorph.solvers.problem import Evaluation, Problem, StepFailure

_ITERATIONS = 1000


def bfgs(
    problem: Problem, x: np.ndarray, load: float, may_switch: bool, tolerance: float
) -> Minimum:
    """Minimise the energy from x with a small pattern added, or raise `StepFailure`.

    The first guess of the Hessian is the one at rest.
    """
    x = problem.patterned(x, seed=True)
    state = problem.evaluate(x, load, exact=True)
    at_rest = problem.hessian()
    at_rest.factorise(np.inf)
    pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
    decrements: list[float] = []
    while len(decrements) < _ITERATIONS:
        note(f"load {load:.6g}, BFGS iteration {len(decrements) + 1}")
        step, weights = -state.gradient, []
        for s, y, rho in reversed(pairs):
            weights.append(rho * problem.dot(s, step))
            step = step - weights[-1] * y
        step = at_rest.solve(step)
        for (s, y, rho), weight in zip(pairs, reversed(weights), strict=True):
            step += (weight - rho * problem.dot(y, step)) * s
        decrements.append(-problem.dot(state.gradient, step) / state.scale)
        if decrements[-1] < tolerance:
            # BFGS cannot tell a saddle from a minimum. At a minimum, Newton only checks.
            checked = newton(problem, x, load, may_switch, tolerance)
            checked.decrements[:1] = decrements
            return checked
        length, trial = _wolfe_search(problem, x, load, state, step)
        s, y = length * step, trial.gradient - state.gradient
        if not trial.revised:
            pairs.append((s, y, 1 / problem.dot(s, y)))
        x, state = x + s, trial
    raise StepFailure(f"BFGS did not converge in {_ITERATIONS} iterations")


def _wolfe_search(
    problem: Problem, x: np.ndarray, load: float, start: Evaluation, step: np.ndarray
) -> tuple[float, Evaluation]:
    """Bracket a flatter point that is no higher. Slopes still decide where energies are noise."""
    slope = problem.dot(start.gradient, step)
    low, high, length = 0.0, np.inf, 1.0
    highest = start.energy + ENERGY_NOISE * start.scale
    for _ in range(40):
        try:
            trial = problem.evaluate(x + length * step, load, exact=True)
        except StepFailure:
            high = length
        else:
            ratio = problem.dot(trial.gradient, step) / slope
            highest += trial.revised
            if trial.revised and trial.energy <= highest:
                # The slope at the start was that of another energy.
                return length, trial
            if trial.energy > highest or ratio < -0.9:
                high = length
            elif ratio > 0.9:
                low = length
            else:
                return length, trial
        length = (low + high) / 2 if high < np.inf else 3 * length
    raise StepFailure("the line search of BFGS found no lower energy")
