"""The kinematics seam: all that is known of the ansatz u = v0 + Σ_k v_k φ_k + w.

    F = I + H + Σ_k [ a_k(X) ∇φ_k + φ_k ⊗ ∇v_k ] + ∇w
    q = (H by rows, v_1, ∇v_1, v_2, …, the given entries)

A theory says what amplitude a_k a mode has at X, from the cell's centre, and what w is held to.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.kinematics.given import Designed, Entries, on_outline

_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True)
class Kinematics(ABC):
    """The layout and units of q, and the ansatz in UFL and on arrays.

    Attributes:
        dimension: That of space.
        modes: Their number.
        spacing: The hole spacing ℓ.
        orthogonality: The name of the constraints on w.
        turning: Whether the modes turn with the material.
        given: The entries with which q ends: those that the load sets, then a design's.
        modulus: The stiffness that their units go by.
        windowed: Whether Ψ depends on the cell's outline. If not, any period gives the same Ψ.
    """

    dimension: int
    modes: int
    spacing: float
    orthogonality: str = "mode"
    turning: bool = False
    given: Entries = ()
    modulus: float = 1.0
    name: ClassVar[str]
    windowed: ClassVar[bool]

    @abstractmethod
    def amplitude(self, v: Expr, gradient: Sequence[Expr], X: Sequence[Expr]) -> Expr:
        """A mode's amplitude at X. Vectors are given by component, in UFL or as arrays."""

    def under(self, given: Entries, modulus: float) -> Self:
        """The same with other entries for the load to set, in a cell of some stiffness."""
        return replace(self, given=given + self.design, modulus=modulus)

    @property
    def design(self) -> tuple[Designed, ...]:
        """The given entries that belong to a design."""
        return tuple(entry for entry in self.given if isinstance(entry, Designed))

    @property
    def loaded(self) -> Entries:
        """The others."""
        return self.given[: len(self.given) - len(self.design)]

    @property
    def components(self) -> int:
        """The length of the macro field (v0, v_1, v_2, …)."""
        return self.dimension + self.modes

    @property
    def size(self) -> int:
        """The length of q."""
        return self.dimension * self.components + self.modes + len(self.given)

    @property
    def strains(self) -> slice:
        """Where q holds H."""
        return slice(0, self.dimension**2)

    @property
    def modal(self) -> slice:
        """Where q holds the amplitudes and their gradients."""
        return slice(self.dimension**2, self.size - len(self.given))

    @property
    def values(self) -> slice:
        """Where q holds the given entries."""
        return slice(self.modal.stop, self.size)

    @cached_property
    def designed(self) -> slice:
        """Where q holds a design's entries."""
        return slice(self.size - len(self.design), self.size)

    @cached_property
    def state(self) -> np.ndarray:
        """1 for the entries of q that are zero at rest, and 0 for a design's."""
        return 1.0 * (np.arange(self.size) < self.designed.start)

    @cached_property
    def known(self) -> np.ndarray:
        """Marks the entries of a tangent that cells compute: see `Designed`."""
        known = np.ones((self.size, self.size), dtype=bool)
        known[self.values, self.designed] = known[self.designed, self.values] = False
        return known

    def filled(self, q: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Rows of q with a design's entries set, in place."""
        q[..., self.designed] = entries
        return q

    def times(self, factor: float, q: np.ndarray) -> np.ndarray:
        """The same cells, under a multiple of their states."""
        return q * factor**self.state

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
        return self.join(1.0, 1 / self.spacing, 1.0, [g.unit(self.modulus) for g in self.given])

    def split(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """H, v and ∇v from rows of q; or P1, P2 and P3 from stresses."""
        H, slopes = np.split(q[..., self.gradients], [self.dimension], axis=-2)
        return H, q[..., self.amplitudes], slopes

    def join(
        self,
        H: np.ndarray | float,
        v: np.ndarray | float = 0.0,
        slopes: np.ndarray | float = 0.0,
        values: np.ndarray | Sequence[float] | float = 0.0,
    ) -> np.ndarray:
        """Rows of q, one for each H."""
        q = np.zeros((*np.shape(H)[:-2], self.size))
        of_H, of_slopes = np.split(self.gradients, [self.dimension])
        q[..., of_H], q[..., self.amplitudes], q[..., of_slopes] = H, v, slopes
        q[..., self.values] = values
        return q

    def of_field(self, u: Expr, axes: Sequence[int], values: Sequence[Expr] = ()) -> Expr:
        """q of a macro field that varies along some axes. Given entries are zero by default."""
        G, entries = ufl.grad(u), dict.fromkeys(range(self.size), 0)
        entries |= {place: G[index] for index, place in np.ndenumerate(self.gradients[:, axes])}
        entries |= {place: u[k] for k, place in enumerate(self.amplitudes, self.dimension)}
        entries |= dict(enumerate(values, self.values.start))
        return ufl.as_vector(list(entries.values()))

    def values_in(self, q: Expr) -> list[Expr]:
        """The given entries of q in UFL."""
        return [q[i] for i in range(self.size)[self.values]]

    def outline_energy(self, q: Expr) -> Expr:
        """What the given entries add to Ψ through the cell's outline."""
        return on_outline(self.mean_gradient(q), self.given, self.values_in(q))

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

    @staticmethod
    def turned(A: Expr) -> Expr:
        """R U, for the symmetric part U of A, and to second order the turn R by its skew part.

        With φ → Rφ and w turned too, the cell's F is R times that of fixed modes at H = U − I. The
        material is objective, so Ψ_turning(H, v, ∇v) = Ψ(U − I, v, ∇v), where I + H = R U.
        """
        W = ufl.skew(A)
        return (ufl.Identity(A.ufl_shape[0]) + W + W * W / 2) * ufl.sym(A)

    def frames(self, H: np.ndarray) -> np.ndarray:
        """The rotation R by which the modes have turned, for each H."""
        identity = np.eye(self.dimension)
        if not self.turning:
            return np.broadcast_to(identity, H.shape)
        if self.dimension == 2:
            angle = np.nan_to_num(np.arctan2(H[..., 1, 0] - H[..., 0, 1], 2 + H.trace(0, -2, -1)))
            return np.cos(angle)[..., None, None] * identity + np.multiply.outer(
                np.sin(angle), _TURN
            )
        left, _, right = np.linalg.svd(np.nan_to_num(identity + H))
        # A state that is inside out must stay so.
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
        return left @ right

    def offset(self, q: Any, X: Any, modes: Any, w: Any) -> list[Any]:
        """Σ a_k φ_k + w. All vectors are given by component, in UFL or as arrays."""
        slopes = [[q[i] for i in row] for row in self.gradients[self.dimension :].tolist()]
        pairs = zip(self.amplitudes.tolist(), slopes, strict=True)
        sizes = [self.amplitude(q[i], slope, X) for i, slope in pairs]
        return [
            sum((a * phi[i] for a, phi in zip(sizes, modes, strict=True)), w[i])
            for i in range(self.dimension)
        ]

    def position(self, q: Expr, X: Expr, modes: list[Expr], w: Expr) -> Expr:
        """Where the point X of a wall lies. Walls run on into the next cell, so each mode has
        the amplitude of the cell's centre all along them."""
        centre = [0] * self.dimension
        return self.mean_gradient(q) * X + ufl.as_vector(self.offset(q, centre, modes, w))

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
        H, vectors = self.split(q)[0], (np.moveaxis(X, -1, 0), np.moveaxis(modes, -1, 1))
        offset = self.offset(q.T[..., None], *vectors, np.moveaxis(w, -1, 0))
        return X @ H.mT + np.stack(offset, axis=-1) @ self.frames(H).mT

    def mirrored(self, signs: Sequence[int], flips: Sequence[int]) -> np.ndarray:
        """The signs that q takes if the axes take `signs`, and the modes `flips`."""
        return self.join(np.outer(signs, signs), np.array(flips), np.outer(flips, signs), 1)
