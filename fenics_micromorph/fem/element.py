"""How a law becomes the energy of an element. Both back ends differentiate this one statement.

    E = ∫ at_points(F) dX + V on_mean(J̄)

J̄ is the mean of J over the element, and V its volume. Quadratic elements cannot keep J near 1 at
every point, and lock if they must. So most of a stiff volumetric energy acts on J̄ alone, as with
one pressure for each element.

The part that stays at the points sets two errors of opposite sign. It stiffens a coarse mesh, and
the lack of it softens bending. The first error fades faster as the mesh is refined, so that part
grows with the number of elements across the solid.
"""

import functools
from collections.abc import Sequence

import numpy as np
import ufl

from fenics_micromorph.aliases import Expr
from fenics_micromorph.fem.law import Law
from fenics_micromorph.fem.pointwise import Program, differentiate
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh

# 6 points on a triangle, 14 on a tetrahedron and 27 on a hexahedron, in cells and specimens alike.
QUADRATURE_DEGREE = 4
# With n elements across the solid, n²/4.5 shear moduli of bulk stay at the points, within bounds.
_PER_SQUARE, _FEWEST, _MOST = 1 / 4.5, 2, 64
# Layers in a plate, for each element behind a facet of its faces.
_LAYERS = {"triangle": 1, "tetrahedron": 2 / 3}


def growth(F: Expr) -> Expr:
    """The relative change of volume."""
    return ufl.det(F) - 1


class ElementEnergy:
    """A law on elements that keep some shear moduli of its bulk modulus at their points.

    Attributes:
        averaged: Whether anything is left for the mean.
        program: `density` and its derivatives by F, as code. Its inputs are F by rows, then p.
        mean_program: `on_mean` and its derivatives, as code, in the mean growth.
        stiffness: The tangent of `at_points` at rest.
    """

    def __init__(self, law: Law, kept: float) -> None:
        self.law, self._terms = law, law.terms
        self._share = max(1 - kept * law.shear / self._terms.bulk, 0) if self._terms.bulk else 0
        self.averaged = self._share > 0
        self.program: Program = differentiate(self.density, law.dimension, given=1)
        self.mean_program: Program = differentiate(lambda x: self.on_mean(1 + x[0, 0]), 1)
        at_rest = np.append(np.eye(law.dimension), 0.0)
        self.stiffness: np.ndarray = self.program(at_rest[None])[2][0]

    def at_points(self, F: Expr) -> Expr:
        """The energy density that acts at every point."""
        if not self.averaged:
            return self.law(F)
        return self._terms.others(F) + (1 - self._share) * self._terms.volumetric(ufl.det(F))

    def on_mean(self, J: Expr) -> Expr:
        """The energy density that acts on the mean J."""
        return self._share * self._terms.volumetric(J)

    def density(self, F: Expr, p: Expr) -> Expr:
        """What the points see under the element's pressure p, the slope of `on_mean`.

        Its derivatives are those of E, but for the curvature of `on_mean`, which joins the points.
        """
        return self.at_points(F) + p * growth(F)


@functools.lru_cache(maxsize=32)
def element_energy(law: Law, kept: float) -> ElementEnergy:
    """An `ElementEnergy`, which equal meshes share."""
    return ElementEnergy(law, kept)


def element_energies(laws: Sequence[Law], mesh: Mesh, tied: np.ndarray) -> list[ElementEnergy]:
    """The energy of each group of a mesh, given a mask of the nodes on its periodic sides."""

    @functools.cache
    def energy(law: Law) -> ElementEnergy:
        if law.kept is not None:
            return element_energy(law, law.kept)
        own = np.array([other is law for other in laws])[mesh.groups]
        return element_energy(law, kept_moduli(mesh, own, tied))

    return list(map(energy, laws))


def kept_moduli(mesh: Mesh, own: np.ndarray, tied: np.ndarray) -> int:
    """How many shear moduli of bulk stay at the points of some quadratic elements."""
    part = Mesh(mesh.points, mesh.elements[own], mesh.shape, mesh.groups[own])
    walls = np.count_nonzero(~tied[elements.rim(part)[0]].all(axis=1)) if own.any() else 0
    across = _LAYERS.get(mesh.shape, 2) * own.sum() / walls if walls else np.inf
    return round(np.clip(_PER_SQUARE * across**2, _FEWEST, _MOST))
