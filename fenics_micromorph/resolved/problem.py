"""The weak form of a resolved specimen: section 2 of the paper."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.parallel import together
from fenics_micromorph.element.energy import element_energies
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.carried import Carried
from fenics_micromorph.fem.field_problem import FieldProblem, Stored
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.means import Squares
from fenics_micromorph.fem.solid import solid_measure, stored_energy
from fenics_micromorph.fem.system import Couplings, SparseHessian, total
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kinematics.given import PRESSURE, Entries
from fenics_micromorph.resolved.blocks import Blocks
from fenics_micromorph.resolved.condensed import CondensedHessian
from fenics_micromorph.resolved.contact import SpecimenContact
from fenics_micromorph.resolved.pressure import dry_facets, swept_volume
from fenics_micromorph.resolved.repeats import Kind
from fenics_micromorph.solvers.problem import StepFailure


class ResolvedProblem(FieldProblem):
    """Minimises ∫ ψ(I + ∇u) dX over the solid, with what the given entries of q add.

    The kernel integrates over the blocks of `kinds`, and DOLFINx over the rest. A `design` gives
    further entries of q that the laws depend on, and their values by element.

    Attributes:
        energies: Each group's law on this mesh's elements.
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
        design: tuple[Entries, np.ndarray] | None = None,
    ) -> None:
        given = tuple(boundary.loading.given)
        dry = dry_facets(boundary) if PRESSURE in given else np.zeros((0, 3), dtype=int)
        kept = _needed_nodes(boundary, kinds, dry)
        entries, graded = design or ((), np.zeros((len(mesh.elements), 0)))
        self.energies = energies = element_energies(laws, given + entries)
        self.blocks, self.contact = Blocks(() if entries else kinds, energies, kept), contact
        groups, leaders = mesh.groups.copy(), np.arange(len(mesh.elements))
        for kind in self.blocks.kinds:
            groups[kind.elements], leaders[kind.elements] = -1, kind.elements[:, :1]
        super().__init__(mesh, boundary, area, comm, leaders)
        with together(comm):
            self.blocks.place(self.domain.topology.original_cell_index, self._nodes)

        u, dx = self.field, solid_measure(self.domain, mesh, groups)(tuple(range(len(laws))))
        F = ufl.Identity(len(u)) + ufl.grad(u)
        values = [*self.given, *(self._by_element(column) for column in graded.T)]
        energy, self.means = stored_energy(energies, F, values, dx, self.domain, mesh)
        for entry, value in zip(given, self.given, strict=True):
            if entry is PRESSURE:
                # A specimen's outline is the facets that no pressure acts on.
                energy -= value * swept_volume(u, boundary, dry)
            elif entry.on_outline(value, F) != 0:
                raise InputError(f"the {entry.name} acts on a cell's outline, and a DNS has none")
        residual = ufl.derivative(energy, u)
        self._energy = compile_form(energy)
        self._square = compile_form(ufl.inner(ufl.grad(u), ufl.grad(u)) * dx)
        # Holes make a specimen far softer than its material.
        modulus = min(np.abs(own.stiffness).max() for own in energies) / 10
        lagging = ufl.derivative(energy + self.means.lagging * dx, u) if self.means else residual
        self.set_forms(residual, ufl.derivative(lagging, u), modulus)

    def _by_element(self, values: np.ndarray) -> fem.Function:
        field = fem.Function(fem.functionspace(self.domain, ("DG", 0)))
        order = self.domain.topology.original_cell_index
        field.x.array[field.function_space.dofmap.list[:, 0]] = values[order]
        return field

    def _new_hessian(self, form: fem.Form, squares: Squares | None) -> SparseHessian:
        if not self.blocks.kinds:
            return super()._new_hessian(form, squares)
        return CondensedHessian(form, self.unknowns, self.blocks, self.field, self.given, squares)

    def _in_blocks(self) -> tuple[float, np.ndarray]:
        """The energy of this rank's blocks, and its gradient."""
        u, given = self.field.x.array, self._given_values()
        forces = np.zeros(len(u))
        return sum(batch.forces(u, given, forces) for batch in self.blocks.batches), forces

    def _stored_energy(self, exact: bool) -> Stored:
        energy, self._forces = self._in_blocks()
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

    def _given_forces(self, change: np.ndarray) -> np.ndarray:
        """A secant, which is exact for a pressure. The mean J does not change."""
        values, forces = self._given_values(), []
        for given in (values + change, values):
            self._give(given)
            forces.append(self._in_blocks()[1] + super()._internal_forces())
        return forces[0] - forces[1]

    def _carried(self) -> list[Carried]:
        return [*super()._carried(), *(b for b in self.blocks.batches if b.found.size)]

    def _couplings(self) -> Couplings | None:
        return self.contact.couplings() if self.contact else None

    def _mean_strain(self, even: bool) -> float:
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
