"""The kinematics seam: all that is known of the ansatz u = v0 + Σ_k v_k φ_k + w.

    F = I + H + Σ_k [ a_k(X) ∇φ_k + φ_k ⊗ ∇v_k ] + ∇w
    q = (H by rows, v_1, ∇v_1, v_2, …)

Under a pressure in the holes, q ends with that pressure. A theory says what amplitude a_k a mode
has at X, from the cell's centre, and what w is held to.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import ufl

from fenics_micromorph.aliases import Expr
from fenics_micromorph.loads.loading import Loading


@dataclass(frozen=True)
class Kinematics(ABC):
    """The layout and units of q, and the ansatz in UFL and on arrays.

    Attributes:
        dimension: That of space.
        modes: Their number.
        spacing: The hole spacing ℓ.
        orthogonality: The name of the constraints on w.
        turning: Whether the modes turn with the material.
        compliance: What turns a pressure into a strain, or zero if q has none.
        windowed: Whether Ψ depends on the cell's outline. If not, any period gives the same Ψ.
    """

    dimension: int
    modes: int
    spacing: float
    orthogonality: str = "mode"
    turning: bool = False
    compliance: float = 0.0
    name: ClassVar[str]
    windowed: ClassVar[bool]

    @abstractmethod
    def amplitude(self, v: Expr, gradient: Sequence[Expr], X: Sequence[Expr]) -> Expr:
        """A mode's amplitude at X. Vectors are given by component, in UFL or as arrays."""

    @property
    def components(self) -> int:
        """The length of the macro field (v0, v_1, v_2, …)."""
        return self.dimension + self.modes

    @property
    def pressurised(self) -> bool:
        """Whether q ends with a pressure."""
        return self.compliance > 0

    @property
    def size(self) -> int:
        """The length of q."""
        return self.dimension * self.components + self.modes + self.pressurised

    @property
    def strains(self) -> slice:
        """Where q holds H."""
        return slice(0, self.dimension**2)

    @property
    def modal(self) -> slice:
        """Where q holds the amplitudes and their gradients."""
        return slice(self.dimension**2, self.size - self.pressurised)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Where q holds each v_k."""
        return self.dimension**2 + (1 + self.dimension) * np.arange(self.modes)

    @cached_property
    def gradients(self) -> np.ndarray:
        """Where q holds the macro field's gradient, by component and direction."""
        d = self.dimension
        return np.append(d * np.arange(d), self.amplitudes + 1)[:, None] + np.arange(d)

    @cached_property
    def units(self) -> np.ndarray:
        """The factors that turn the entries of q into strains."""
        return self.join(1.0, 1 / self.spacing, 1.0, self.compliance)

    def split(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """H, v and ∇v from rows of q; or P1, P2 and P3 from stresses."""
        H, slopes = np.split(q[..., self.gradients], [self.dimension], axis=-2)
        return H, q[..., self.amplitudes], slopes

    def join(
        self,
        H: np.ndarray | float,
        v: np.ndarray | float = 0.0,
        slopes: np.ndarray | float = 0.0,
        pressure: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Rows of q, one for each H."""
        q = np.zeros((*np.shape(H)[:-2], self.size))
        of_H, of_slopes = np.split(self.gradients, [self.dimension])
        q[..., of_H], q[..., self.amplitudes], q[..., of_slopes] = H, v, slopes
        if self.pressurised:
            q[..., -1] = pressure
        return q

    def given(self, loading: Loading, load: float) -> np.ndarray:
        """What a uniform load gives of q, and of the stress, as two rows."""
        rows = np.zeros((2, self.size))
        if loading.pressure:
            rows[0, -1] = loading.pressure(load)
        for row, levels in zip(rows, (loading.strains, loading.stresses), strict=True):
            for index, level in levels.items():
                row[self.gradients[index]] = level(load)
        return rows

    def pressure_of(self, q: np.ndarray) -> np.ndarray:
        """The pressure in rows of q."""
        return q[..., -1] * self.pressurised

    def of_field(self, u: Expr, pressure: Expr = 0) -> Expr:
        """q of the macro field. On a mesh of intervals, that varies along X2 alone."""
        G, entries = ufl.grad(u), dict.fromkeys(range(self.size), 0)
        places = self.gradients[:, 1:2] if G.ufl_shape[1] == 1 else self.gradients
        entries |= {place: G[index] for index, place in np.ndenumerate(places)}
        entries |= {place: u[k] for k, place in enumerate(self.amplitudes, self.dimension)}
        entries |= {self.size - 1: pressure} if self.pressurised else {}
        return ufl.as_vector(list(entries.values()))

    def deformation_gradient(self, q: Expr, X: Expr, modes: list[Expr], w: Expr) -> Expr:
        """F in the cell."""
        d, rows = self.dimension, [[q[i] for i in row] for row in self.gradients.tolist()]
        F = self.mean_gradient(q) + ufl.grad(w)
        for phi, i, slope in zip(modes, self.amplitudes.tolist(), rows[d:], strict=True):
            F += self.amplitude(q[i], slope, X) * ufl.grad(phi)
            F += ufl.outer(phi, ufl.as_vector(slope))
        return F

    def mean_gradient(self, q: Expr) -> Expr:
        """I + H, which deforms the cell's outline."""
        rows = self.gradients[: self.dimension].tolist()
        return ufl.Identity(self.dimension) + ufl.as_matrix([[q[i] for i in row] for row in rows])

    def constraints(self, X: Expr, modes: list[Expr], w: Expr) -> list[Expr]:
        """The quantities whose means over the solid vanish, w's own components first."""
        return [*(w[i] for i in range(self.dimension)), *(ufl.dot(w, phi) for phi in modes)]

    def unturned(self, F: Expr) -> Expr:
        """U − I, with F = R U in the plane: the H that a cell sees when its modes turn.

        With φ → Rφ and w turned too, the cell's F is R times that of fixed modes at H = U − I. The
        material is objective, so Ψ_turning(H, v, ∇v) = Ψ(U − I, v, ∇v).
        """
        cosine, sine = F[0, 0] + F[1, 1], F[1, 0] - F[0, 1]
        R = ufl.as_matrix([[cosine, -sine], [sine, cosine]]) / ufl.sqrt(cosine**2 + sine**2)
        return R.T * F - ufl.Identity(2)

    def frames(self, H: np.ndarray) -> np.ndarray:
        """The rotation R by which the modes have turned, for each H."""
        identity = np.eye(self.dimension)
        if not self.turning:
            return np.broadcast_to(identity, H.shape)
        left, _, right = np.linalg.svd(identity + H)
        return left @ right

    def displacement(
        self, q: np.ndarray, X: np.ndarray, modes: np.ndarray, w: np.ndarray
    ) -> np.ndarray:
        """H X + R (Σ a_k φ_k + w): how far points of cells have moved from the cells' centres.

        Args:
            q: The cells' variables, as rows.
            X: The points, by cell, point and direction. Axes of length one are broadcast.
            modes: The modes there, by mode, then as X.
            w: The fluctuation there, as X.
        """
        H, v, slopes = self.split(q)
        for k, phi in enumerate(modes):
            slope = list(slopes[:, k].T[..., None])
            w = (
                w
                + self.amplitude(v[:, k, None], slope, list(np.moveaxis(X, -1, 0)))[..., None] * phi
            )
        return X @ H.mT + w @ self.frames(H).mT

    def mirrored(self, signs: Sequence[int], flips: Sequence[int]) -> np.ndarray:
        """The signs that q takes if the axes take `signs`, and the modes `flips`."""
        return self.join(np.outer(signs, signs), np.array(flips), np.outer(flips, signs), 1)
