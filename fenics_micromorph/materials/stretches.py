"""Energies in principal stretches, whose derivatives stay exact where stretches are equal.

Eigenvalues have no derivatives where they meet, but a symmetric function of them is smooth in their
invariants. So near such a state the energy is a polynomial in these, fitted to states around it.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.recipes import with_recipe
from fenics_micromorph.materials.expressions import Material, chained, checked_function, value_of

Symmetric = Callable[[Expr, Expr, Expr], Expr]

# Within this relative gap the fit is used. Its tangent errs by gap⁴, and by round-off over gap².
_GAP = 2e-3


@with_recipe
def principal(energy: Symmetric) -> Material:
    """The isotropic law ψ = energy(λ1, λ2, λ3), with an exact tangent at equal stretches too.

    Args:
        energy: A smooth UFL function that does not depend on the order of the three stretches.
    """
    checked_function("energy", energy)
    orders = itertools.permutations(map(ufl.as_ufl, (1.06, 0.93, 1.0144)))
    try:
        values = [value_of(energy(*stretches)) for stretches in orders]
    except Exception as error:
        raise InputError(f"energy fails on three UFL stretches: {error}") from error
    if np.ptp(values) > 1e-9 * np.abs(values).max():
        raise InputError(
            "energy changes with the order of the stretches: it must treat all three alike, "
            "also in plane strain"
        )
    return lambda F: of_log_stretches(lambda *logs: energy(*map(ufl.exp, logs)), F)


def of_log_stretches(energy: Symmetric, F: Expr) -> Expr:
    """A symmetric function of ln λ1, ln λ2 and ln λ3, for a 3×3 F or a 2×2 one in plane strain."""
    if F.ufl_shape == (2, 2):
        return _planar(energy, F, ufl.zero())
    if all(isinstance(F[k], ufl.classes.Zero) for k in ((0, 2), (1, 2), (2, 0), (2, 1))):
        return _planar(energy, F, ufl.ln(F[2, 2]))
    return _spatial(energy, F)


def _planar(energy: Symmetric, F: Expr, third: Expr) -> Expr:
    (a, b), (c, d) = ((F[i, 0], F[i, 1]) for i in range(2))
    area = a * d - b * c
    half_gap_squared = ((a * a + c * c - b * b - d * d) / 2) ** 2 + (a * b + c * d) ** 2
    return _pair(energy, ufl.ln(area) / 2, half_gap_squared / area**2, third)


def _pair(energy: Symmetric, mean: Expr, split: Expr, third: Expr) -> Expr:
    """The energy at the logarithms mean ± s and `third`, where `split` is sinh²(2s)."""

    def at(split: Expr) -> Expr:
        s = ufl.ln(ufl.sqrt(split) + ufl.sqrt(1 + split)) / 2
        return energy(mean + s, mean - s, third)

    x = split / _GAP**2
    near = ufl.lt(x, 1)
    outer = at(ufl.conditional(near, _GAP**2, split))
    values = [at(0.0), at(_GAP**2 / 2), outer]
    fit = _fitted(lambda x: [x, x * x], [(0.0,), (0.5,), (1.0,)], values, x)
    return ufl.conditional(near, fit, outer)


def _spatial(energy: Symmetric, F: Expr) -> Expr:
    mean, J = ufl.inner(F, F) / 3, ufl.det(F)
    I2 = ufl.inner(ufl.cofac(F), ufl.cofac(F))
    p = chained(lambda mean, I2: 1 - I2 / (3 * mean**2), (mean, I2))
    q = chained(lambda mean, J, p: (J**2 / mean**3 - 1 + 3 * p) / 2, (mean, J, p))
    return chained(functools.partial(_of_invariants, energy), (mean, p, q))


def _of_invariants(energy: Symmetric, mean: Expr, p: Expr, q: Expr) -> Expr:
    """The eigenvalues of C are mean (1 + b), where b³ − 3 p b − 2 q = 0."""
    near, middle = ufl.lt(p, _GAP**2), ufl.ln(mean) / 2

    # States with two equal stretches, b = (2t, −t, −t), fix all the terms below the sixth order.
    steps = (0.0, -1.0, -0.5, 0.5, 1.0)

    def at(t: float, middle: Expr) -> Expr:
        one, two = (middle + math.log1p(b * _GAP * t) / 2 for b in (2, -1))
        return energy(one, two, two)

    values = [chained(functools.partial(at, t), [middle]) for t in steps]
    nodes = [(t**2, t**3) for t in steps]
    fit = _fitted(lambda p, q: [p, q, p * p, p * q], nodes, values, p / _GAP**2, q / _GAP**3)

    # The root that lies furthest from the other two is 2 x radius.
    radius = ufl.conditional(ufl.lt(q, 0), -1, 1) * ufl.sqrt(ufl.conditional(near, _GAP**2, p))
    x = chained(_cosine_of_third, [q / radius**3])
    third = middle + ufl.ln(1 + 2 * x * radius) / 2
    log_area = 3 * middle + ufl.ln(1 - 3 * p + 2 * q) / 2 - third
    split = 3 * (radius * mean) ** 2 * (1 - x**2) * ufl.exp(-2 * log_area)
    apart = chained(functools.partial(_pair, energy), (log_area / 2, split, third))
    return ufl.conditional(near, fit, apart)


def _cosine_of_third(cosine: Expr) -> Expr:
    """The largest root of 4x³ − 3x = cosine, which unlike an arc cosine is smooth at 1."""
    x = 0.866 + cosine * (0.162 - 0.028 * cosine)
    for _ in range(3):
        x = (8 * x**3 + cosine) / (12 * x**2 - 3)
    return x


def _fitted(
    terms: Callable[..., list[Expr]],
    nodes: Sequence[tuple[float, ...]],
    values: list[Expr],
    *point: Expr,
) -> Expr:
    """Interpolate by a constant plus the terms, at a point. The first node is the origin."""
    weights = np.linalg.inv([terms(*node) for node in nodes[1:]]).tolist()
    rises = [value - values[0] for value in values[1:]]
    return values[0] + sum(
        term * sum(weight * rise for weight, rise in zip(row, rises, strict=True))
        for term, row in zip(terms(*point), weights, strict=True)
    )
