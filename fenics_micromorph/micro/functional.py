"""The cell's physics, stated once. Every stress and tangent is a derivative of this functional.

F = I + H + Σ_k [ (v_k + X·∇v_k) ∇φ_k + φ_k ⊗ ∇v_k ] + ∇w
Ψ(q) = min over w of (1/|Q|) ∫ ψ(F) dX,    q = (H11, H12, H21, H22, v_1, ∇v_1, v_2, …)
"""

from typing import Any

import basix.ufl
import ufl
from dolfinx import fem

from fenics_micromorph.fem.solid import Law, stored_energy
from fenics_micromorph.micro.space import CellSpace

ORTHOGONALITIES = ("mode", "moments")


def deformation_gradient(q: Any, X: Any, modes: list[Any], w: Any) -> Any:
    """F in the cell, at X from its centre."""
    F = ufl.Identity(2) + ufl.as_matrix([[q[0], q[1]], [q[2], q[3]]]) + ufl.grad(w)
    for k, phi in enumerate(modes):
        v, grad_v = q[4 + 3 * k], ufl.as_vector([q[5 + 3 * k], q[6 + 3 * k]])
        F += (v + ufl.dot(X, grad_v)) * ufl.grad(phi) + ufl.outer(phi, grad_v)
    return F


def constraints(X: Any, modes: list[Any], w: Any, orthogonality: str) -> Any:
    """The quantities whose means over the solid vanish: w, w·φ_k and, for moments, (w·φ_k) X."""
    terms = [w[0], w[1], *(ufl.dot(w, phi) for phi in modes)]
    if orthogonality == "moments":
        terms += [ufl.dot(w, phi) * X[i] for phi in modes for i in range(2)]
    return ufl.as_vector(terms)


class CellFunctional:
    """The Lagrangian `energy + constraint` of one cell, in q, w and the multipliers."""

    def __init__(self, space: CellSpace, laws: list[Law], orthogonality: str) -> None:
        self.space, self.laws = space, laws
        X, modes = ufl.SpatialCoordinate(space.mesh), space.modes

        self.w = fem.Function(space.periodic)
        self.q = self._real_function(4 + 3 * len(modes))
        self.F = deformation_gradient(self.q, X, modes, self.w)
        per_area = fem.Constant(space.mesh, 1 / space.cell.area)
        self.energy = per_area * stored_energy(laws, self.F, space.dx, space.mesh)

        means = constraints(X, modes, self.w, orthogonality)
        self.multipliers = self._real_function(len(means))
        self.constraint = ufl.dot(self.multipliers, means) * space.dx

    def _real_function(self, size: int) -> fem.Function:
        element = basix.ufl.real_element("triangle", (size,))
        return fem.Function(fem.functionspace(self.space.mesh, element))
