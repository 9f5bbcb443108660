"""How an equilibrium changes with a design, from its stiffness alone. All of this is serial.

The forces f(u, d) vanish on the unknowns. So K du + B dd does too, with B = ∂f/∂d. The cells give
B as ∂²Ψ/∂q∂d at each Gauss point, and the matrix D of q = D u takes that to the nodes.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy

from fenics_micromorph.boundary.linear_measures import Sparse
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.fem.matrices import Factor, serial_matrix

_PARTS = "data", "indices", "indptr"


def packed(name: str, matrix: Sparse) -> Arrays:
    """A matrix as the arrays of a result."""
    parts = {f"{name}_{part}": getattr(matrix, part) for part in _PARTS}
    return parts | {f"{name}_shape": np.array(matrix.shape)}


def unpacked(name: str, arrays: Mapping[str, np.ndarray]) -> Sparse:
    """The inverse of `packed`."""
    parts = tuple(arrays[f"{name}_{part}"] for part in _PARTS)
    return scipy.sparse.csr_matrix(parts, tuple(arrays[f"{name}_shape"]))


def whole(upper: Sparse) -> Sparse:
    """A symmetric matrix, from its upper triangle."""
    return (upper + scipy.sparse.triu(upper, 1).T).tocsr()


class Adjoint:
    """The field u has a value for each node and component, prescribed ones included.

    Args:
        rates: D.
        free: From the unknowns to u.
        stiffness: K.
        coupling: ∂²Ψ/∂q∂d times the weight, by Gauss point, entry of q, and value of the design.
    """

    def __init__(self, rates: Sparse, free: Sparse, stiffness: Sparse, coupling: np.ndarray):
        self._rates, self._free, self._stiffness, self._coupling = rates, free, stiffness, coupling
        self._factor = Factor()

    @cached_property
    def is_stable(self) -> bool:
        """Whether the stiffness is positive. If not, nothing else is known."""
        if not self._free.shape[1]:
            return True
        self._matrix = serial_matrix(self._free.T @ self._stiffness @ self._free)
        return self._factor.factorise(self._matrix) == 0

    def pulled(self, by_field: np.ndarray, by_forces: np.ndarray) -> np.ndarray:
        """The derivatives of some numbers, by number, Gauss point and value. Each takes one solve.

        Args:
            by_field: Their partial derivatives by u, as columns.
            by_forces: Likewise by f.
        """
        adjoint = by_forces - self._response(by_field + self._stiffness @ by_forces)
        at_points = (self._rates @ adjoint).reshape(*self._coupling.shape[:2], -1)
        return (at_points.mT @ self._coupling).swapaxes(0, 1)

    def pushed(self) -> tuple[np.ndarray, np.ndarray]:
        """du and df as columns, for each value that changes alike everywhere."""
        forces = self._rates.T @ self._coupling.reshape(self._rates.shape[0], -1)
        field = -self._response(forces)
        return field, forces + self._stiffness @ field

    def _response(self, forces: np.ndarray) -> np.ndarray:
        if not self.is_stable:
            return np.full_like(forces, np.nan)
        loads = self._free.T @ forces
        return self._free @ (self._factor.solve(loads) if loads.size else loads)
