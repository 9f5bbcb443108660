"""The weak form of a resolved specimen: section 2 of the paper."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.element import element_energies, growth
from fenics_micromorph.fem.field_problem import FieldProblem, Stored
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.means import Squares
from fenics_micromorph.fem.solid import Law, solid_measure, stored_energy
from fenics_micromorph.fem.system import SparseHessian, total
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.parallel import together
from fenics_micromorph.resolved.blocks import Blocks
from fenics_micromorph.resolved.condensed import CondensedHessian
from fenics_micromorph.resolved.contact import SpecimenContact
from fenics_micromorph.resolved.pressure import dry_facets, swept_volume
from fenics_micromorph.resolved.repeats import Kind
from fenics_micromorph.solvers.problem import StepFailure


class ResolvedProblem(FieldProblem):
    """Minimises ∫ ψ(I + ∇u) dX over the solid, less the pressure times the closed holes' growth.

    The kernel integrates over the blocks of `kinds`, and DOLFINx over the rest.

    Attributes:
        blocks: Those that are condensed.
    """

    def __init__(
        self,
        mesh: Mesh,
        laws: list[Law],
        boundary: Boundary,
        area: float,
        comm: MPI.Comm,
        contact: SpecimenContact | None = None,
        kinds: Sequence[Kind] = (),
    ) -> None:
        dry = dry_facets(boundary) if boundary.pressurised else np.zeros((0, 3), dtype=int)
        kept = _needed_nodes(boundary, kinds, dry)
        energies = element_energies(laws, mesh, boundary.master)
        self.blocks, self.contact = Blocks(kinds, energies, kept, boundary.pressurised), contact
        groups, leaders = mesh.groups.copy(), np.arange(len(mesh.elements))
        for kind in self.blocks.kinds:
            groups[kind.elements], leaders[kind.elements] = -1, kind.elements[:, :1]
        super().__init__(mesh, boundary, area, comm, leaders)
        with together(comm):
            self.blocks.place(self.domain.topology.original_cell_index, self._nodes)

        u, dx = self.field, solid_measure(self.domain, groups)(tuple(range(len(laws))))
        F = ufl.Identity(len(u)) + ufl.grad(u)
        (energy, self._means), by_pressure = stored_energy(energies, F, dx, self.domain), None
        if boundary.pressurised:
            # The holes lose what the solid gains within the facets that no pressure acts on.
            shrinkage = growth(F) * dx - swept_volume(u, boundary, dry)
            energy, by_pressure = energy + self.pressure * shrinkage, ufl.derivative(shrinkage, u)
        residual = ufl.derivative(energy, u)
        self._energy = compile_form(energy)
        self._square = compile_form(ufl.inner(ufl.grad(u), ufl.grad(u)) * dx)
        # Holes make a specimen far softer than its material.
        modulus = min(np.abs(own.stiffness).max() for own in energies) / 10
        squares = self._means.squares(u, u.function_space) if self._means else None
        self.set_forms(residual, ufl.derivative(residual, u), by_pressure, modulus, squares)

    def _new_hessian(self, form: fem.Form, squares: Squares | None) -> SparseHessian:
        if not self.blocks.kinds:
            return super()._new_hessian(form, squares)
        return CondensedHessian(
            form, self.unknowns, self.blocks, self.field, self.pressure, squares
        )

    def _in_blocks(self, pressure: float) -> tuple[float, np.ndarray]:
        """The energy of this rank's blocks, and its gradient."""
        u = self.field.x.array
        forces = np.zeros(len(u))
        return sum(batch.forces(u, pressure, forces) for batch in self.blocks.batches), forces

    def _stored_energy(self, exact: bool) -> Stored:
        if self._means:
            self._means.update()
        energy, self._forces = self._in_blocks(float(self.pressure))
        (energy,) = total(self.comm, energy + fem.assemble_scalar(self._energy))
        if not np.isfinite(energy):
            raise StepFailure("an element turned inside out (J ≤ 0), or left its material's range")
        if self.contact is None:
            return Stored(energy)
        pressed, forces = self.contact.update(self.nodal_field())
        own = forces[self._nodes[: self._owned]].ravel()
        self._forces[: len(own)] += own
        return Stored(energy + pressed)

    def _internal_forces(self) -> np.ndarray:
        fem.assemble_vector(self._forces, self._residual)
        return self._forces

    def _pressure_forces(self, form: fem.Form) -> np.ndarray:
        # The energy is linear in the pressure.
        pressed, free = (self._in_blocks(pressure)[1] for pressure in (self._modulus, 0.0))
        return super()._pressure_forces(form) + (pressed - free) / self._modulus

    def hessian(self) -> SparseHessian:
        """See `Problem.hessian`."""
        self._hessian.assemble(self.contact.couplings() if self.contact else None)
        return self._hessian

    def _mean_strain(self) -> float:
        in_blocks = sum(batch.squares(self.field.x.array) for batch in self.blocks.batches)
        (square,) = total(self.comm, in_blocks + fem.assemble_scalar(self._square))
        return float(square / self.area) ** 0.5


def _needed_nodes(boundary: Boundary, kinds: Sequence[Kind], dry: np.ndarray) -> np.ndarray:
    """Mark the nodes that have a condition, a facet integral, or an element beyond their block."""
    needed = boundary.held.any(axis=1) | boundary.tied
    needed[dry] = True
    valence = np.bincount(boundary.mesh.elements.ravel())
    for kind in kinds:
        needed[kind.nodes[valence[kind.nodes] > np.bincount(kind.block.elements.ravel())]] = True
    return needed
