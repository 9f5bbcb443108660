"""How a law becomes the energy of an element. Both back ends differentiate this one statement.

    E = ∫ at_points(F, g) dX + V on_mean(J̄, g)

J̄ is the mean of J over the element, V its volume, and g the given entries of q. Quadratic elements
cannot keep J near 1 at every point, and lock if they must. So most of a stiff volumetric energy
acts on J̄ alone, as with one pressure for each element.

The part that stays at the points sets two errors of opposite sign. It stiffens a coarse mesh, and
the lack of it softens bending. The first error fades faster as the mesh is refined, so that part
grows with the number of elements across the solid, and with their number along a curved wall.
"""

import functools
from collections.abc import Sequence

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.element.law import Law
from fenics_micromorph.element.pointwise import Program, differentiate
from fenics_micromorph.element.volumetric import stretched
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kinematics.given import Entries, designed, growth, in_solid, stored
from fenics_micromorph.materials.expressions import derivatives_taken

# 6 points on a triangle, 14 on a tetrahedron and 27 on a hexahedron, in cells and specimens alike.
QUADRATURE_DEGREE = 4
# The shear moduli of bulk that stay at the points, for each element across the solid and each along
# a radian of its walls; and their most.
_PER_ELEMENT, _MOST, _STRAIGHT = 0.25, 64, 2
# By shape: the fewest that stay, and a plate's layers for each element behind a facet of its faces.
# Quadrilaterals and hexahedra have an inner node, and lock far less.
_SHAPES = {
    "triangle": (2, 1),
    "tetrahedron": (2, 2 / 3),
    "quadrilateral": (8, 2),
    "hexahedron": (8, 2),
}


class ElementEnergy:
    """A law on elements that keep some shear moduli of its bulk modulus at their points.

    See `Law.averaged_share` for how many exactly.

    Attributes:
        averaged: Whether anything is left for the mean.
    """

    def __init__(self, law: Law, kept: float, given: Entries = ()) -> None:
        self.law, self.given, self._kept = law, given, kept
        self.averaged = any(self._share(part) > 0 for _, part in self._parts([0.0] * len(given)))

    @functools.cached_property
    def program(self) -> Program:
        """What the points see under the element's pressure p, the slope of `on_mean`, as code.

        It is differentiated by F, in rows, and by g. Its last input is p.
        """
        return differentiate(
            lambda F, *g: self.at_points(F, g[:-1]) + g[-1] * growth(F),
            self.law.dimension,
            scalars=len(self.given),
            fixed=1,
        )

    @functools.cached_property
    def mean_program(self) -> Program:
        """`on_mean` and its derivatives, as code, in the mean growth and g."""
        return differentiate(lambda x, *g: self.on_mean(1 + x[0, 0], g), 1, scalars=len(self.given))

    @functools.cached_property
    def stiffness(self) -> np.ndarray:
        """The tangent of `at_points` at rest."""
        d = self.law.dimension
        at_rest = np.append(np.eye(d), np.zeros(len(self.given) + 1))
        return self.program(at_rest[None])[2][0, : d * d, : d * d]

    @property
    def disputed_bulk(self) -> float:
        """The bulk modulus that stays at the points, times the share that does not."""
        share = self._share(self.law)
        return share * (1 - share) * self.law.terms.bulk

    def at_points(self, F: Expr, g: Sequence[Expr]) -> Expr:
        """The energy density that acts at every point."""

        def kept(law: Law, F: Expr) -> Expr:
            if not (share := self._share(law)):
                return law(F)
            return law.terms.others(F) + (1 - share) * law.terms.volumetric(ufl.det(F))

        def psi(F: Expr) -> Expr:
            return sum(weight * kept(law, F) for weight, law in self._parts(g))

        return stored(psi, F, self.given, g) + in_solid(F, self.given, g)

    def on_mean(self, J: Expr, g: Sequence[Expr]) -> Expr:
        """The energy density that acts on the mean J. Any F with that determinant stands for it."""
        F = stretched(J, self.law.dimension)

        def moved(law: Law) -> Expr:
            volumetric = law.terms.volumetric
            return self._share(law) * stored(lambda F: volumetric(ufl.det(F)), F, self.given, g)

        return sum(weight * moved(law) for weight, law in self._parts(g))

    def _parts(self, g: Sequence[Expr]) -> list[tuple[Expr, Law]]:
        return self.law.parts(designed(self.given, g))

    def _share(self, law: Law) -> float:
        return law.averaged_share(self._kept) if law.averages else 0.0

    def density(self, F: Expr, g: Sequence[Expr], mean: Expr) -> Expr:
        """A density whose integral is E, given the element's mean growth.

        With that mean held, its derivatives are those of E, but for the curvature of `on_mean` in
        J̄, which joins the points.
        """
        if not self.averaged:
            return self.at_points(F, g)
        J = ufl.variable(1 + mean)
        energy = self.on_mean(J, g)
        pressure = expand_derivatives(derivatives_taken(ufl.diff(energy, J)))
        return self.at_points(F, g) + energy + pressure * (growth(F) - mean)


@functools.lru_cache(maxsize=32)
def element_energy(law: Law, kept: float, given: Entries = ()) -> ElementEnergy:
    """An `ElementEnergy`, which equal meshes share."""
    return ElementEnergy(law, kept, given)


def element_energies(
    laws: Sequence[Law], mesh: Mesh, classes: np.ndarray, given: Entries = ()
) -> list[ElementEnergy]:
    """The energy of each group of a mesh, given a number for each node that its images share."""

    @functools.cache
    def energy(law: Law) -> ElementEnergy:
        if not law.averages:
            return element_energy(law, 0.0, given)
        own = np.array([other is law for other in laws])[mesh.groups]
        return element_energy(law, kept_moduli(mesh, own, classes), given)

    return list(map(energy, laws))


def kept_moduli(mesh: Mesh, own: np.ndarray, classes: np.ndarray) -> int:
    """How many shear moduli of bulk stay at the points of some quadratic elements."""
    if not own.any():
        return _MOST
    rim = elements.rim(Mesh(mesh.points, mesh.elements[own], mesh.shape, mesh.groups[own]))[0]
    walls = rim[(np.bincount(classes) == 1)[classes[rim]].any(axis=1)]
    fewest, layers = _SHAPES[mesh.shape]
    across = layers * own.sum() / max(len(walls), 1)
    # Along a straight wall, the strain changes over a few times the thickness.
    along = 1 / max(_mean_turn(mesh, walls, classes), 1 / (_STRAIGHT * across))
    return round(np.clip(_PER_ELEMENT * across * along, fewest, _MOST)) if len(walls) else _MOST


def _mean_turn(mesh: Mesh, walls: np.ndarray, classes: np.ndarray) -> float:
    """The mean angle by which a wall turns around its holes, from facet to facet."""
    nodes, (met, places) = mesh.points[walls], elements.joints(mesh, walls, classes)
    normals = elements.normal(nodes[:, 1 : mesh.dimension] - nodes[:, :1])
    normals = normals / elements.norm(normals)[:, None]
    (first, second), (_, place) = np.divmod(met.T, len(places))
    onward = nodes[second, : mesh.corners].mean(axis=1) - nodes[second, places[place]]
    angles = np.arccos(np.vecdot(normals[first], normals[second]).clip(-1, 1))
    # At the tip of a slit, neither face rises above the other.
    hollow = np.vecdot(normals[first], onward) > -1e-6 * elements.norm(onward)
    return float(angles @ hollow) / max(len(angles), 1)
