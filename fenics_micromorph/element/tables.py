"""An element is a degree and a pressure space. These are its tables, as plain arrays."""

import functools
import itertools

import numpy as np

from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh


def pressure_degree(mesh: Mesh) -> int:
    """The highest that does not lock. Pressures jump from element to element."""
    return max(mesh.degree - 1 - (mesh.shape in shapes.SIMPLICES), 0)


def tabulate(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The weights by element and point, and the gradients by element, point, node and direction."""
    points, weights = shapes.rule(mesh.shape, mesh.degree)
    slopes = shapes.functions(mesh.shape, mesh.elements.shape[1], points)[1:].transpose(1, 2, 0)
    jacobian = mesh.points[mesh.elements].mT[:, None] @ slopes
    return np.abs(np.linalg.det(jacobian)) * weights, slopes @ np.linalg.inv(jacobian)


def pressure_basis(mesh: Mesh, weights: np.ndarray, averaged: bool) -> np.ndarray:
    """`Projection.basis`, with no polynomials unless some energy is averaged."""
    return Projection.of(mesh, weights).basis if averaged else np.zeros((*weights.shape, 0))


class Projection:
    """The least-squares fit of polynomials to values at each element's points.

    Args:
        points: Those of the reference element.
        weights: By element and point.
        degree: That of the polynomials.
        leaders: A label for each element. Those with the same one share a polynomial. By default
            each has its own.

    Attributes:
        basis: Orthonormal polynomials, by element, point and polynomial.
        owners: For each element, the number of its polynomial, in the order of first use.
    """

    def __init__(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        degree: int,
        leaders: np.ndarray | None = None,
    ) -> None:
        self.weights, self.owners, self._first = weights, np.arange(len(weights)), None
        if leaders is not None:
            _, first, index = np.unique(leaders, return_index=True, return_inverse=True)
            self._first, self.owners = np.unique(first[index], return_inverse=True)
        centred = points - points.mean(axis=0)
        table = np.linalg.qr((centred[:, None] ** _powers(points.shape[1], degree)).prod(axis=2))[0]
        gram = self.summed(table.T * weights[:, None] @ table)
        self.basis = table @ np.linalg.inv(np.linalg.cholesky(gram)).mT[self.owners]

    @classmethod
    def of(cls, mesh: Mesh, weights: np.ndarray) -> "Projection":
        """On the pressure space of a mesh, given the weights of `tabulate`."""
        return cls(shapes.rule(mesh.shape, mesh.degree)[0], weights, pressure_degree(mesh))

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From rows by element to rows by polynomial."""
        if self._first is None or len(self._first) == len(values):
            return values
        sums = np.zeros((len(self._first), *values.shape[1:]))
        np.add.at(sums, self.owners, values)
        return sums

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """From values by element, point and column."""
        return self.summed(self.basis.mT @ (self.weights[..., None] * values))

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """At the points, from coefficients by polynomial, term and column."""
        return self.basis @ coefficients[self.owners]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The fit at the points, to values by element and point."""
        return self.values(self.coefficients(values[..., None]))[..., 0]


@functools.cache
def _powers(dimension: int, degree: int) -> np.ndarray:
    every = itertools.product(range(degree + 1), repeat=dimension)
    return np.array([powers for powers in every if sum(powers) <= degree])
