"""A space of polynomials in many variables, with their first and second derivatives."""

import itertools
from collections.abc import Callable

import numpy as np

_CHUNK = 128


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

    An output is the value, an entry of the gradient, or one of the Hessian's lower triangle. Each
    is a combination of lower monomials, which are tabulated once for all outputs.

    Attributes:
        terms: The exponents, by monomial and variable.
    """

    def __init__(self, terms: np.ndarray) -> None:
        self.terms = terms
        n = terms.shape[1]
        unit = np.eye(n, dtype=int)
        rows, columns = np.tril_indices(n)
        orders = np.vstack([np.zeros((1, n), dtype=int), unit, unit[rows] + unit[columns]])
        self._factors = np.ones((len(orders), len(terms)))
        for i in range(n):
            for repeat in range(2):
                self._factors[orders[:, i] > repeat] *= np.maximum(terms[:, i] - repeat, 0)

        # Each monomial is an earlier one times one variable.
        index: dict[tuple[int, ...], int] = {(0,) * n: 0}
        recipes = [(0, 0, 0)]

        def find(powers: tuple[int, ...]) -> int:
            if powers not in index:
                i = next(i for i, power in enumerate(powers) if power)
                parent = find((*powers[:i], powers[i] - 1, *powers[i + 1 :]))
                index[powers] = len(recipes)
                recipes.append((sum(powers), i, parent))
            return index[powers]

        outputs, used = np.nonzero(self._factors)
        self._sources = np.zeros(self._factors.shape, dtype=int)
        lowered = (terms[used] - orders[outputs]).tolist()
        self._sources[outputs, used] = [find(tuple(powers)) for powers in lowered]
        degrees, variables, parents = np.array(recipes).T
        order = np.argsort(degrees, kind="stable")
        place = np.argsort(order)
        self._sources = place[self._sources]
        ends = np.cumsum(np.bincount(degrees))
        self._levels = [
            (slice(start, end), place[parents[order[start:end]]], variables[order[start:end]])
            for start, end in itertools.pairwise(ends)
        ]
        self._count = len(recipes)

    def design(self, z: np.ndarray) -> np.ndarray:
        """Every output of every monomial, by point, output and monomial."""
        return self._monomials(z).T[:, self._sources] * self._factors

    def combine(self, coefficients: np.ndarray, outputs: slice = slice(None)) -> np.ndarray:
        """The matrix that `evaluate` takes, for some outputs of one polynomial."""
        factors, sources = self._factors[outputs], self._sources[outputs]
        matrix = np.zeros((len(factors), self._count))
        rows, used = np.nonzero(factors)
        matrix[rows, sources[rows, used]] = factors[rows, used] * coefficients[used]
        return matrix

    def evaluate(self, matrix: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The outputs by point."""
        values = np.empty((len(z), len(matrix)))
        for start in range(0, len(z), _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part] = (matrix @ self._monomials(z[part])).T
        return values

    def _monomials(self, z: np.ndarray) -> np.ndarray:
        table, columns = np.empty((self._count, len(z))), np.ascontiguousarray(z.T)
        table[0] = 1
        for level, parents, variables in self._levels:
            np.multiply(table[parents], columns[variables], out=table[level])
        return table
