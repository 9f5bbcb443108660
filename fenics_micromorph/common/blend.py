"""Arrays as polynomials in a design's values, each of which is scaled to run over −1 to 1.

A graded value is followed over all of that range. Any other stays at zero, so only the slope there
is kept of it.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

# The step for a slope, and by the side that it keeps to, the weights of multiples of that step.
_STEP = 1e-4
_STENCILS = {0: {-1: -0.5, 1: 0.5}, 1: {0: -1.5, 1: 2.0, 2: -0.5}, -1: {0: 1.5, -1: -2.0, -2: 0.5}}
_MOST_DEGREE, _MOST_TERMS = 14, 130
# As shares of the largest entry: round-off in a slope, and the error that the last degree may keep.
_NOISE, _ROUGH = 1e-10, 2e-3


class NotSmooth(Exception):
    """No polynomial of an affordable degree follows the function."""


@dataclass(frozen=True, eq=False)
class Blend:
    """Σ_m terms_m(values) coefficients[m].

    Attributes:
        exponents: By term and value. The first term is the constant.
        coefficients: By term, then as the arrays.
        points: The values at which the function was sampled.
        weights: By term and point, how the coefficients follow from the samples.
    """

    exponents: np.ndarray
    coefficients: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    @property
    def varies(self) -> bool:
        """Whether it depends on any value."""
        return len(self.exponents) > 1

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The arrays at one row of values, or at each of several."""
        return np.tensordot((values[..., None, :] ** self.exponents).prod(-1), self.coefficients, 1)

    def terms(self, values: np.ndarray) -> np.ndarray:
        """For each row of values, the terms and then their derivatives by each value."""
        lowered = self.exponents - np.eye(1 + values.shape[1], dtype=int)[:, None, 1:]
        factors = np.vstack([np.ones(len(self.exponents)), self.exponents.T])
        return factors * (values[:, None, None] ** lowered.clip(0)).prod(-1)

    def shares(self, values: Sequence[Any]) -> list[Any]:
        """How much each sample counts, at values of any kind that can be multiplied."""
        rows = self.exponents.tolist()
        terms = [math.prod(x**n for x, n in zip(values, row, strict=True) if n) for row in rows]
        return [
            sum(weight * term for weight, term in zip(column, terms, strict=True) if weight)
            for column in self.weights.T.tolist()
        ]

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Blend":
        """The blend of a linear function of the arrays."""
        return replace(self, coefficients=np.array(list(map(change, self.coefficients))))


def fitted(
    function: Callable[[np.ndarray], np.ndarray],
    graded: Sequence[bool],
    tolerance: float,
    sides: Sequence[int] | None = None,
    strict: bool = True,
) -> Blend:
    """The blend of the lowest degree that meets a function, or raise `NotSmooth`.

    Args:
        function: From a row of values to an array.
        graded: Whether each value is.
        tolerance: As a share of the array's largest entry.
        sides: For each value, the only sign that it may take, or zero for any.
        strict: Whether to refuse a function that the highest degree misses by far.
    """
    spanned, known = np.flatnonzero(graded), dict[tuple[float, ...], np.ndarray]()

    def sample(point: np.ndarray) -> np.ndarray:
        if (key := tuple(point.round(14) + 0.0)) not in known:
            known[key] = np.asarray(function(point), dtype=float)
        return known[key]

    # Far out, where a polynomial is worst, and on no line of its grid.
    checks = np.zeros((4 * bool(len(spanned)), len(graded)))
    places = np.sin(np.outer([1.2, 3.7, 5.1, 0.45], 1 + 4.3 * np.arange(len(spanned))))
    checks[:, spanned] = places[: len(checks)]
    for degree in range(_MOST_DEGREE + 1):
        blend = _combined(sample, *_interpolation(len(graded), spanned, degree))
        errors = [np.abs(blend(x) - sample(x)).max(initial=0) for x in checks]
        error = max(errors, default=0) / np.abs(blend.coefficients[0]).max(initial=1e-300)
        if error <= tolerance or math.comb(degree + 1 + len(spanned), degree + 1) > _MOST_TERMS:
            break
    if strict and error > max(_ROUGH, tolerance):
        raise NotSmooth(f"a polynomial of degree {degree} misses it by {100 * error:.2g} %")
    parts = [(blend.exponents, blend.points, blend.weights)]
    for k in np.flatnonzero(~np.array(graded, dtype=bool)).tolist():
        stencil, axis = _STENCILS[sides[k] if sides else 0], np.eye(len(graded), dtype=int)[k]
        points = np.vstack([blend.points + steps * _STEP * axis for steps in stencil])
        weights = np.hstack([weight / _STEP * blend.weights for weight in stencil.values()])
        parts.append((blend.exponents + axis, points, weights))
    exponents, points, weights = zip(*parts, strict=True)
    whole = np.vstack(exponents), np.vstack(points), scipy.linalg.block_diag(*weights)
    return _pruned(_combined(sample, *whole))


def _interpolation(count: int, spanned: np.ndarray, degree: int) -> tuple[np.ndarray, ...]:
    """The terms up to a degree, as many points of Chebyshev's grid, and the weights of those."""
    powers = [
        np.bincount(np.array(factors, dtype=int), minlength=count)
        for n in range(degree + 1)
        for factors in itertools.combinations_with_replacement(spanned, n)
    ]
    exponents = np.array(powers).reshape(len(powers), count)
    line = np.cos(np.pi * np.arange(degree + 1) / degree) if degree else [0.0]
    grid = np.zeros((len(line) ** len(spanned), count))
    grid[:, spanned] = list(itertools.product(line, repeat=len(spanned)))
    table = (grid[:, None] ** exponents).prod(-1)
    chosen = scipy.linalg.qr(np.linalg.qr(table)[0].T, pivoting=True)[2][: len(exponents)]
    return exponents, grid[chosen], np.linalg.inv(table[chosen])


def _combined(
    sample: Callable[[np.ndarray], np.ndarray],
    exponents: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
) -> Blend:
    samples = np.array(list(map(sample, points)))
    return Blend(exponents, np.tensordot(weights, samples, 1), points, weights)


def _pruned(blend: Blend) -> Blend:
    """Without the terms that are only round-off, and the points that only those need."""
    sizes = np.abs(blend.coefficients).reshape(len(blend.exponents), -1).max(axis=1, initial=0)
    kept = (sizes > _NOISE * sizes.max()) | (np.arange(len(sizes)) == 0)
    used = blend.weights[kept].any(axis=0)
    weights = blend.weights[kept][:, used]
    return Blend(blend.exponents[kept], blend.coefficients[kept], blend.points[used], weights)
