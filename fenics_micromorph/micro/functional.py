"""The cell's physics, stated once. Every stress and tangent is a derivative of this functional.

Ψ(q) = min over w of (1/|Q|) ∫ ψ(F(q, X, w)) dX, under the kinematics' constraints on w.

Given entries of q change ψ, and may add a term on the cell's outline: see `kinematics/given.py`.
Those of a design may also move the mesh.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.common.blend import Blend, NotSmooth, fitted
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.element.energy import element_energies
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.solid import stored_energy
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.space import CellSpace

# How well polynomials must follow the tables of a graded design.
_TABLES = 2e-5


class CellFunctional:
    """The Lagrangian `energy + constraint` of one cell, in q, w and the multipliers.

    Attributes:
        energies: Each group's law on this mesh's elements.
        means: The elements' pressures, if the energy has any.
    """

    def __init__(self, space: CellSpace, laws: list[Law], kinematics: Kinematics) -> None:
        self.space, self.laws, self.kinematics = space, laws, kinematics
        self._on_mesh = space.on_mesh()
        X, modes = ufl.SpatialCoordinate(space.mesh), space.modes

        self.w = fem.Function(space.periodic)
        self.q = self._real_function(kinematics.size)
        self.F = kinematics.deformation_gradient(self.q, X, modes, self.w)
        self.area = fem.Constant(space.mesh, float(space.cell.area))
        self.energies = element_energies(laws, kinematics.given)
        values = kinematics.values_in(self.q)
        stored, self.means = stored_energy(
            self.energies, self.F, values, space.dx, space.mesh, space.cell.mesh
        )
        self.energy = 1 / self.area * stored
        self._solid = fem.Constant(space.mesh, space.weights.sum())
        if kinematics.loaded:
            self.energy += kinematics.outline_energy(self.q) / self._solid * space.dx

        means = ufl.as_vector(kinematics.constraints(X, modes, self.w))
        self.multipliers = self._real_function(len(means))
        self.constraint = ufl.dot(self.multipliers, means) * space.dx

    @contextlib.contextmanager
    def moved(self, entries: np.ndarray) -> Iterator[None]:
        """For a while, let its forms be those on the mesh at a design's entries of q."""
        with self.space.moved(entries, self._on_mesh):
            self._solid.value = self.space.weights.sum()
            yield
        self._solid.value = self.space.weights.sum()

    def blended(self, tables: Callable[[], list[np.ndarray]]) -> tuple[Blend, list[np.ndarray]]:
        """Follow some arrays as the mesh moves. Return a blend, and the coefficients of each."""
        own = tables()
        sizes = [2.0 ** np.frexp(np.abs(table).max(initial=0))[1] for table in own]

        def joined(entries: np.ndarray) -> np.ndarray:
            with self.moved(entries):
                pairs = zip(tables(), sizes, strict=True)
                return np.concatenate([table.ravel() / size for table, size in pairs])

        try:
            blend = fitted(joined, [entry.graded for entry in self.kinematics.design], _TABLES)
        except NotSmooth as error:
            raise InputError(
                f"the mesh changes too much within the bounds of the graded values ({error}): "
                "narrow them, or grade fewer values"
            ) from None
        parts = np.split(blend.coefficients, np.cumsum([table.size for table in own])[:-1], axis=1)
        triples = zip(parts, sizes, own, strict=True)
        coefficients = [size * part.reshape(len(part), *t.shape) for part, size, t in triples]
        return blend.changed(lambda _: np.zeros(0)), coefficients

    def modal_table(self) -> np.ndarray:
        """dF/dq for the modes' entries of q. F is linear in q, so this holds in every state."""
        (count, points), entries = self.space.weights.shape, self.kinematics.dimension**2
        if not self.kinematics.modes:
            return np.zeros((count, 0, points, entries))
        table = self._rates().reshape(count, points, entries, -1)
        return table[..., self.kinematics.modal].transpose(0, 3, 1, 2)

    @cached_property
    def _rates(self) -> Callable[[], np.ndarray]:
        return self._on_mesh.sampler(ufl.diff(self.F, self.q), self.space.points)

    def _real_function(self, size: int) -> fem.Function:
        element = basix.ufl.real_element(self.space.cell.mesh.shape, (size,))
        return fem.Function(fem.functionspace(self.space.mesh, element))
