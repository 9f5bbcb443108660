"""The cell's physics, stated once. Every stress and tangent is a derivative of this functional.

Ψ(q) = min over w of (1/|Q|) ∫ ψ(F(q, X, w)) dX, under the kinematics' constraints on w.

Given entries of q change ψ, and may add a term on the cell's outline: see `kinematics/given.py`.
"""

import basix.ufl
import ufl
from dolfinx import fem

from fenics_micromorph.element.energy import element_energies
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.solid import stored_energy
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.space import CellSpace


class CellFunctional:
    """The Lagrangian `energy + constraint` of one cell, in q, w and the multipliers.

    Attributes:
        energies: Each group's law on this mesh's elements.
        means: The elements' mean J, if the energy depends on them.
    """

    def __init__(self, space: CellSpace, laws: list[Law], kinematics: Kinematics) -> None:
        self.space, self.laws, self.kinematics = space, laws, kinematics
        X, modes = ufl.SpatialCoordinate(space.mesh), space.modes

        self.w = fem.Function(space.periodic)
        self.q = self._real_function(kinematics.size)
        self.F = kinematics.deformation_gradient(self.q, X, modes, self.w)
        per_area = fem.Constant(space.mesh, 1 / space.cell.area)
        self.energies = element_energies(laws, space.cell.mesh, space.classes, kinematics.given)
        values = kinematics.values_in(self.q)
        stored, self.means = stored_energy(self.energies, self.F, values, space.dx, space.mesh)
        self.energy = per_area * stored
        if kinematics.given:
            outline = kinematics.outline_energy(self.q)
            self.energy += outline / fem.Constant(space.mesh, space.weights.sum()) * space.dx

        means = ufl.as_vector(kinematics.constraints(X, modes, self.w))
        self.multipliers = self._real_function(len(means))
        self.constraint = ufl.dot(self.multipliers, means) * space.dx

    def _real_function(self, size: int) -> fem.Function:
        element = basix.ufl.real_element(self.space.cell.mesh.shape, (size,))
        return fem.Function(fem.functionspace(self.space.mesh, element))
