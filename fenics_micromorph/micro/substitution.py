"""Change the variables H of an energy, with UFL's derivatives in the chain rule."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from fenics_micromorph.fem.pointwise import Program, differentiate
from fenics_micromorph.micro.states import Responses

_IDENTITY = np.eye(2).ravel()


def unturned(F: Any) -> Any:
    """U − I, with F = R U: the H that a cell sees when its modes turn with the material.

    With φ → Rφ and w turned too, the cell's F is R times that of fixed modes at H = U − I. The
    material is objective, so Ψ_turning(H, v, ∇v) = Ψ(U − I, v, ∇v).
    """
    cosine, sine = F[0, 0] + F[1, 1], F[1, 0] - F[0, 1]
    R = ufl.as_matrix([[cosine, -sine], [sine, cosine]]) / ufl.sqrt(cosine**2 + sine**2)
    return R.T * F - ufl.Identity(2)


@functools.cache
def _programs(measure: Callable[[Any], Any]) -> list[Program]:
    def component(i: int, j: int) -> Program:
        return differentiate(lambda F: measure(F)[i, j])

    return [component(i, j) for i in range(2) for j in range(2)]


class Substitution:
    """A batch of q in which H is replaced by a 2×2 measure of I + H.

    Attributes:
        z: The new variables.
    """

    def __init__(self, measure: Callable[[Any], Any], q: np.ndarray) -> None:
        parts = zip(*(program(q[:, :4] + _IDENTITY) for program in _programs(measure)), strict=True)
        values, self._slope, self._curvature = (np.stack(part, axis=1) for part in parts)
        self.z = np.column_stack([values, q[:, 4:]])

    def to_q(self, by_z: Responses) -> Responses:
        """Derivatives by q, from those by z."""
        by_q = _transformed(by_z, self._slope)
        by_q.tangent[:, :4, :4] += self._geometric(by_z.stress)
        return by_q

    def to_z(self, by_q: Responses) -> Responses:
        """Derivatives by z, from those by q. The measure must be invertible."""
        inverse = np.linalg.inv(self._slope)
        by_z = _transformed(by_q, inverse)
        by_z.tangent[:, :4, :4] -= inverse.mT @ self._geometric(by_z.stress) @ inverse
        return by_z

    def _geometric(self, stress: np.ndarray) -> np.ndarray:
        return (stress[:, None, :4] @ self._curvature.reshape(-1, 4, 16)).reshape(-1, 4, 4)


def _transformed(responses: Responses, slope: np.ndarray) -> Responses:
    stress, tangent = responses.stress.copy(), responses.tangent.copy()
    stress[:, :4] = (stress[:, None, :4] @ slope)[:, 0]
    tangent[:, :, :4] = tangent[:, :, :4] @ slope
    tangent[:, :4] = slope.mT @ tangent[:, :4]
    return Responses(responses.energy, stress, tangent, responses.error)
