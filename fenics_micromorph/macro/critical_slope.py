"""The first critical load of a design, placed sharply, and its derivative.

There the stiffness g = z·K z of the buckling mode z is zero. So the load changes by the total
derivative of g by the design, over that by the load. The first needs third derivatives of Ψ along
z, which are the change of the tangents between two states either side of the path.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.macro.patch import Patch, has_cells
from fenics_micromorph.macro.slopes import Slopes, Tangents
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.newton import TIGHT
from fenics_micromorph.solvers.newton import newton
from fenics_micromorph.solvers.problem import StepFailure

# Each sample leaves this share of the way to the critical load, until that is this share of it.
_LEFT, _NEAR = 0.08, 2e-7
_TRIES = 10
# The least ratio of successive slopes of μ on a sharp bifurcation: at first, and then.
_STRAIGHT = 0.7, 0.98
# The strain of the states either side of the path.
_ASIDE = 1e-4
# Two mixtures of modes must give derivatives this near to each other.
_ALIKE = 0.01
REPEATED = "it is repeated, and a change of the value splits it"
ROUNDED = "the bifurcation is rounded off, as by an imperfection"


@dataclass
class _Sample:
    """A stable state just short of the critical load, with its lowest eigenvalue μ."""

    load: float
    x: np.ndarray
    margin: float
    inner: bool
    measured: Arrays
    tangents: Tangents


# The partial derivatives of g: by the field, by Gauss point and value, and along the path.
type _Partials = tuple[np.ndarray, np.ndarray, float]


def critical_slope(
    slopes: Slopes, x: np.ndarray, load: float, estimate: float
) -> tuple[Arrays, list[Arrays]]:
    """Go on from the committed state, which is near the estimate, and return to it.

    Returns:
        What a step holds of it: the load, and unless that has none, the derivatives of it and of
        the strain there by Gauss point and value. They are NaN where it splits. Then what was
        measured on the way.
    """
    problem, found = slopes.problem, {"critical_at": np.array(estimate)}
    samples: list[_Sample] = []
    with contextlib.suppress(StepFailure):
        samples, estimate, sharp = _approach(slopes, x, load, estimate)
        if len(samples) > 1:
            found["critical_slopes"] = _derivatives(slopes, samples)
            found["critical_sharp"] = np.array(sharp)
        if sharp:
            found["critical_at"] = np.array(estimate)
    problem.rollback()
    problem.evaluate(x, load)
    problem.hessian().factorise(0.0)
    return found, [sample.measured for sample in samples]


def _approach(
    slopes: Slopes, x: np.ndarray, load: float, estimate: float
) -> tuple[list[_Sample], float, bool]:
    """The secant method from below. It says whether μ ran straight all the way."""
    problem, samples = slopes.problem, [_sample(slopes, x, load)]
    slope = samples[0].margin / (estimate - load)
    for _ in range(_TRIES):
        last = samples[-1]
        if abs(estimate - last.load) < _NEAR * abs(estimate) and len(samples) > 1:
            return samples, estimate, True
        load = estimate - _LEFT * (estimate - last.load)
        try:
            guess = last.x - problem.hessian().solve(problem.push(last.load, load).gradient)
            new = _sample(slopes, guess, load)
        except StepFailure:
            problem.rollback()
            estimate, samples[-1] = load, _sample(slopes, last.x, last.load)
            continue
        before, slope = slope, (last.margin - new.margin) / (load - last.load)
        if slope / before < _STRAIGHT[len(samples) > 1]:
            break
        samples.append(new)
        estimate = load + new.margin / slope
    return samples, estimate, False


def _sample(slopes: Slopes, x: np.ndarray, load: float) -> _Sample:
    problem = slopes.problem
    x = newton(problem, x, load, may_switch=False).x
    tangents, hessian = _tangents(slopes, x, load), problem.hessian()
    if not hessian.factorise(0.0):
        raise StepFailure("the state is unstable")
    outer, inner = hessian.lowest_mode(problem.generic, 1e-8)[0], problem.inner_margin()
    measured = problem.measure() | {"load": np.array(load)}
    return _Sample(load, x, min(outer, inner), inner < outer, measured, tangents)


def _tangents(slopes: Slopes, x: np.ndarray, load: float) -> Tangents:
    if slopes.problem.evaluate(x, load, exact=True).branched:
        raise StepFailure("a cell buckled")
    return slopes.tangents()


def _rate(samples: list[_Sample], values: list[float]) -> float:
    """The slope along the path at the last sample. Between the last two, round-off would show."""
    gaps = [sample.load - samples[-1].load for sample in samples[-4:]]
    return float(np.polynomial.Polynomial.fit(gaps, values[-4:], min(len(gaps) - 1, 2)).deriv()(0))


def _derivatives(slopes: Slopes, samples: list[_Sample]) -> np.ndarray:
    """Of the critical load and the strain there."""
    last = samples[-1]
    adjoint, found = slopes.adjoint(last.tangents), []
    for by_field, by_design, rate in (_of_cells if last.inner else _of_field)(slopes, samples):
        pulled = adjoint.pulled(by_field[:, None], 0 * by_field[:, None])[0]
        found.append(-(by_design + pulled) / rate)
    # A graded value counts at each point, and any other in the sum.
    sums, each = np.sum(found, axis=1), np.array(found)
    scales = np.abs(each).sum(axis=1).max(axis=0) + _ALIKE * abs(last.load) / slopes.ranges
    gaps = np.where(slopes.graded, np.ptp(each, axis=0).sum(axis=0), np.ptp(sums, axis=0))
    of_load = np.where(gaps > _ALIKE * scales, np.nan, each.mean(axis=0))
    strain = slopes.measures["strain"][1]
    assert strain is not None
    held = adjoint.pulled(strain.toarray().T, np.zeros(strain.shape).T)[0]
    rate = _rate(samples, [float(sample.measured["strain"]) for sample in samples])
    return np.array([of_load, held + rate * of_load])


def _of_field(slopes: Slopes, samples: list[_Sample]) -> Iterator[_Partials]:
    """For one mode of the macro field, or for two mixtures of several."""
    problem, last, modes = slopes.problem, samples[-1], []
    _tangents(slopes, last.x, last.load)
    (hessian := problem.hessian()).factorise(0.0)
    for start in np.random.default_rng(0).standard_normal((2, slopes.free.shape[1])):
        z = slopes.own(start)
        for _ in range(6):
            z = hessian.solve(z)
            z /= np.sqrt(problem.dot(z, z))
        modes.append(z)
    for z in modes[: 1 + (abs(problem.dot(*modes)) < 1 - 1e-6)]:
        step = _ASIDE / problem.distance(z, last.load, last.load)
        ahead, behind = (_tangents(slopes, last.x + h * z, last.load) for h in (step, -step))
        field = slopes.free @ slopes.everyones(z)
        by_field = (ahead.stiffness - behind.stiffness) @ field / (2 * step)
        at_points = (slopes.rates @ field).reshape(len(ahead.coupling), -1)
        by_design = np.einsum("pi,pik->pk", at_points, ahead.coupling - behind.coupling) / (
            2 * step
        )
        along = [field @ (sample.tangents.stiffness @ field) for sample in samples]
        yield by_field, by_design, _rate(samples, along)


def _of_cells(slopes: Slopes, samples: list[_Sample]) -> Iterator[_Partials]:
    """For the first and the last of the cells that buckle on their own, each from its own start."""
    cells, last = slopes.problem.cells, samples[-1]
    _tangents(slopes, last.x, last.load)
    rate = _rate(samples, [sample.margin for sample in samples])
    margins = np.full(len(cells.labels), np.inf)
    for patch in filter(has_cells, cells.patches):
        if not patch.model.kinematics.modes and len(patch.points):
            margins[patch.points] = _margins(patch.model, patch.cell_q, 0)
    everyones = cells.everyones(margins)
    labels = np.flatnonzero(everyones < 1.5 * everyones.min())
    for seed, label in enumerate(labels[[0, -1]]):
        by_q = np.zeros((len(cells.labels), cells.kinematics.size))
        by_design = np.zeros((len(cells.labels), len(slopes.names)))
        for patch in filter(has_cells, cells.patches):
            for i in np.flatnonzero(cells.labels[patch.points] == label).tolist():
                own = _margin_slopes(patch, i, 0.05 * abs(last.margin / rate / last.load), seed)
                point, model = patch.points[i], patch.model
                by_q[point] = patch.matrix @ own
                of_design = own[model.kinematics.designed] / model.setting.scales
                by_design[point, slopes.columns(patch)] = of_design
        yield slopes.rates.T @ cells.everyones(by_q).ravel(), cells.everyones(by_design), rate


def _margins(model: CellModel, q: np.ndarray, seed: int) -> np.ndarray:
    solver = model.solver
    return solver.margins(solver.reach(solver.rest[np.zeros(len(q), dtype=int)], q, TIGHT)[0], seed)


def _margin_slopes(patch: Patch[CellModel], member: int, share: float, seed: int) -> np.ndarray:
    """Central differences of one cell's μ, in steps that are a share of its state."""
    q, kinematics = patch.cell_q[member], patch.model.kinematics
    strain = np.abs(q * kinematics.units * kinematics.state).max()
    steps = share * np.where(kinematics.state, strain / kinematics.units, 1.0)
    both = _margins(patch.model, q + np.vstack([np.diag(steps), -np.diag(steps)]), seed)
    return (both[: len(q)] - both[len(q) :]) / (2 * steps)
