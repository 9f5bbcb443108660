"""A space of polynomials in many variables, with their first and second derivatives."""

from collections.abc import Callable

import numpy as np

# The values of monomials that are tabulated at a time, to stay in the cache.
_TABLE = 120_000
# A variable nearer to zero than this is moved there, so that one may divide by it.
_TINY = 1e-20


def lowest_terms(
    weights: np.ndarray, allowed: Callable[[np.ndarray], np.ndarray], budget: int
) -> np.ndarray:
    """The exponents of the allowed monomials, up to the highest weighted degree within budget."""
    best = np.zeros((0, len(weights)), dtype=int)
    for degree in range(1, 40):
        terms = np.zeros((1, 0), dtype=int)
        for i, weight in enumerate(weights):
            room = (degree - terms @ weights[:i]) // weight + 1
            powers = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
            terms = np.column_stack([np.repeat(terms, room, axis=0), powers])
        terms = terms[allowed(terms)]
        if len(terms) > budget and len(best):
            break
        best = terms
    return best


class Polynomials:
    """Evaluates combinations of given monomials.

    An output is the value, an entry of the gradient, or one of the Hessian's lower triangle. A
    monomial's derivative is a multiple of itself over the variable, so one table serves them all.

    Attributes:
        terms: The exponents, by monomial and variable.
    """

    def __init__(self, terms: np.ndarray) -> None:
        self.terms = terms
        n = terms.shape[1]
        rows, columns = np.tril_indices(n)
        # Each output is a derivative by two variables, of which number n is none.
        self._by = np.array([np.r_[n, :n, rows], np.r_[np.full(1 + n, n), columns]])
        first, second = np.vstack([terms.T, np.ones(len(terms))])[self._by]
        repeated = (self._by[0] == self._by[1]) & (self._by[0] < n)
        self._factors = first * (second - repeated[:, None])
        self._monomials = _tabulator(terms, 0)

    def design(self, z: np.ndarray) -> np.ndarray:
        """Every output of every monomial, by point, output and monomial."""
        columns = _columns(z)
        divisors = columns[self._by].prod(axis=0)
        return self._monomials(columns).T[:, None] * self._factors / divisors.T[:, :, None]

    def evaluate(
        self, coefficients: np.ndarray, z: np.ndarray, outputs: slice = slice(None)
    ) -> np.ndarray:
        """Some outputs by point, for one row of coefficients or for each of several."""
        columns, (first, second) = _columns(z), self._by[:, outputs]
        matrix = coefficients[..., None, :] * self._factors[outputs]
        stacked, shape = matrix.reshape(-1, len(self.terms)), matrix.shape[:-1]
        values = np.empty((len(z), *shape))
        chunk = max(_TABLE // len(self.terms), 128)
        for start in range(0, len(z), chunk):
            part = columns[:, start : start + chunk]
            products = (stacked @ self._monomials(part)).reshape(*shape, -1)
            products /= part[first] * part[second]
            values[start : start + chunk] = np.moveaxis(products, -1, 0)
        return values


def _columns(z: np.ndarray) -> np.ndarray:
    """The variables as rows, then a row of ones."""
    columns = np.ones((z.shape[1] + 1, len(z)))
    columns[:-1] = np.where(np.abs(z) < _TINY, _TINY, z).T
    return columns


def _tabulator(terms: np.ndarray, first: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function from `_columns` to monomials of the variables from `first` on, by point.

    Each is the product of two in half the variables, and those are far fewer.
    """
    if terms.shape[1] == 1:
        highest, powers = terms.max(), terms[:, 0]
        rows = np.r_[-1, np.full(highest, first)]
        return lambda columns: columns[rows].cumprod(axis=0)[powers]
    half = terms.shape[1] // 2
    left, of_left = np.unique(terms[:, :half], axis=0, return_inverse=True)
    right, of_right = np.unique(terms[:, half:], axis=0, return_inverse=True)
    lefts, rights = _tabulator(left, first), _tabulator(right, first + half)

    def monomials(columns: np.ndarray) -> np.ndarray:
        table = lefts(columns).take(of_left, axis=0)
        table *= rights(columns).take(of_right, axis=0)
        return table

    return monomials
