"""The paper's kinematics: the amplitudes vary linearly across the cell's window."""

from collections.abc import Sequence

import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.kinematics.base import Kinematics

ORTHOGONALITIES = ("mode", "moments")


class Window(Kinematics):
    """a_k = v_k + X·∇v_k. Under "moments", ⟨(w·φ_k) X⟩ = 0 as well."""

    name, windowed = "window", True

    def amplitude(self, v: Expr, gradient: Sequence[Expr], X: Sequence[Expr]) -> Expr:
        """See `Kinematics.amplitude`."""
        return v + sum(X[i] * slope for i, slope in enumerate(gradient))

    def constraints(self, X: Expr, modes: list[Expr], w: Expr) -> list[Expr]:
        """See `Kinematics.constraints`."""
        means = super().constraints(X, modes, w)
        if self.orthogonality == "moments":
            means += [ufl.dot(w, phi) * X[i] for phi in modes for i in range(self.dimension)]
        return means
