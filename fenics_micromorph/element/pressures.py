"""The pressure in elements, from the growth at their points. The kernel does the same in C."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fenics_micromorph.element.pointwise import Program
from fenics_micromorph.element.tables import Projection


class Pressures:
    """The energy on the projected growth, and its derivatives.

    Args:
        programs: `ElementEnergy.mean_program` of each group.
        groups: That of each element.
        projection: That on their pressure space.
        growth: By element and point.
        values: The given entries of q, for all elements or by element.

    Attributes:
        means: The projected growth, by element and point.
        density: The energy of that.
        rates: The coefficients of the pressure, and then of its derivative by each given entry.
    """

    def __init__(
        self,
        programs: Sequence[Program],
        groups: np.ndarray,
        projection: Projection,
        growth: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self.projection, self.means = projection, projection(growth)
        given = np.broadcast_to(values[..., None, :], (*growth.shape, values.shape[-1]))
        inputs = np.dstack([self.means, given])
        self.density, self._bulk = np.zeros((2, *growth.shape))
        rates = np.zeros(inputs.shape)
        for group in np.unique(groups):
            own = groups == group
            shape = inputs[own].shape
            density, slope, curvature = programs[group](inputs[own].reshape(-1, shape[2]))
            self.density[own] = density.reshape(shape[:2])
            self._bulk[own] = curvature[:, 0, 0].reshape(shape[:2])
            rates[own] = np.column_stack([slope[:, 0], curvature[:, 0, 1:]]).reshape(shape)
        self.rates = projection.coefficients(rates)

    @property
    def at_points(self) -> np.ndarray:
        """The pressure, by element and point."""
        return self.projection.values(self.rates[..., :1])[..., 0]

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The derivative of the pressure's coefficients by those of the projected growth."""
        return self.projection.coefficients(self._bulk[..., None] * self.projection.basis)
