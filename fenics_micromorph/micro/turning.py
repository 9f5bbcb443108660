"""Modes that turn with the material: φ → Rφ, with I + H = R U.

With w turned too, F = R F', where F' is the deformation gradient of fixed modes at H' = U − I.
The material is objective, so Ψ_turning(H, v, ∇v) = Ψ(U − I, v, ∇v).
"""

import functools
from typing import Any

import numpy as np
import ufl

from fenics_micromorph.fem.pointwise import Program, differentiate
from fenics_micromorph.micro.states import Responses


def right_stretch(F: Any) -> Any:
    """U of the polar decomposition F = R U, in two dimensions."""
    cosine, sine = F[0, 0] + F[1, 1], F[1, 0] - F[0, 1]
    R = ufl.as_matrix([[cosine, -sine], [sine, cosine]]) / ufl.sqrt(cosine**2 + sine**2)
    return R.T * F


@functools.cache
def _stretch_programs() -> list[Program]:
    def component(i: int, j: int) -> Program:
        return differentiate(lambda F: right_stretch(F)[i, j])

    return [component(i, j) for i in range(2) for j in range(2)]


class Unturned:
    """A batch of q with the rotation taken out, and the chain rule back to the given q."""

    def __init__(self, q: np.ndarray) -> None:
        identity = np.eye(2).ravel()
        parts = zip(*(program(q[:, :4] + identity) for program in _stretch_programs()), strict=True)
        stretch, slope, self._curvature = (np.stack(part, axis=1) for part in parts)
        self.q = np.column_stack([stretch - identity, q[:, 4:]])
        self._jacobian = np.tile(np.eye(q.shape[1]), (len(q), 1, 1))
        self._jacobian[:, :4, :4] = slope

    def turn_back(self, inner: Responses) -> Responses:
        """The responses to the given q, from those to the unturned one."""
        stress = np.einsum("ci,cij->cj", inner.stress, self._jacobian)
        tangent = self._jacobian.transpose(0, 2, 1) @ inner.tangent @ self._jacobian
        tangent[:, :4, :4] += np.einsum("ci,cijk->cjk", inner.stress[:, :4], self._curvature)
        return Responses(inner.energy, stress, tangent, inner.error)
