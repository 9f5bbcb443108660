"""The weak form of a resolved specimen: section 2 of the paper."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.errors import InputError
from fenics_micromorph.fem import meshes
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.field_problem import FieldProblem, Stored
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.solid import Law, solid_measure, stored_energy
from fenics_micromorph.fem.system import SparseHessian, total
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.micro.functional import growth
from fenics_micromorph.parallel import together
from fenics_micromorph.resolved.blocks import Blocks
from fenics_micromorph.resolved.condensed import CondensedHessian
from fenics_micromorph.resolved.contact import SpecimenContact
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
        dry = _dry_facets(boundary) if boundary.pressurised else np.zeros((0, 3), dtype=int)
        kept = _needed_nodes(boundary, kinds, dry)
        self.blocks, self.contact = Blocks(kinds, laws, kept, boundary.pressurised), contact
        groups, leaders = mesh.groups.copy(), np.arange(len(mesh.elements))
        for kind in self.blocks.kinds:
            groups[kind.elements], leaders[kind.elements] = -1, kind.elements[:, :1]
        super().__init__(mesh, boundary, area, comm, leaders)
        with together(comm):
            self.blocks.place(self.domain.topology.original_cell_index, self._nodes)

        u, dx = self.field, solid_measure(self.domain, groups)(tuple(range(len(laws))))
        F = ufl.Identity(len(u)) + ufl.grad(u)
        energy, by_pressure = stored_energy(laws, F, dx, self.domain), None
        if boundary.pressurised:
            # The holes lose what the solid gains within the facets that no pressure acts on.
            shrinkage = growth(F) * dx - self._swept_by(dry)
            energy, by_pressure = energy + self.pressure * shrinkage, ufl.derivative(shrinkage, u)
        residual = ufl.derivative(energy, u)
        self._energy = compile_form(energy)
        self._square = compile_form(ufl.inner(ufl.grad(u), ufl.grad(u)) * dx)
        # Holes make a specimen far softer than its material.
        modulus = min(law.modulus for law in laws) / 10
        self.set_forms(residual, ufl.derivative(residual, u), by_pressure, modulus)

    def _new_hessian(self, form: fem.Form) -> SparseHessian:
        if not self.blocks.kinds:
            return super()._new_hessian(form)
        return CondensedHessian(form, self.unknowns, self.blocks, self.field, self.pressure)

    def _swept_by(self, rows: np.ndarray) -> ufl.Form:
        """The change of ∫ x2 n2 over facets. With X2 alone, holes may cross periodic sides."""
        facets = np.argwhere(np.isin(meshes.element_nodes(self.domain)[:, 3:], rows[:, 2]))
        ds = ufl.ds(
            domain=self.domain,
            subdomain_data=[(1, facets.astype(np.int32).ravel())],
            metadata={"quadrature_degree": 4},
        )
        u, X, N = self.field, ufl.SpatialCoordinate(self.domain), ufl.FacetNormal(self.domain)
        normal = ufl.cofac(ufl.Identity(len(u)) + ufl.grad(u)) * N
        return ((X[1] + u[1]) * normal[1] - X[1] * N[1]) * ds(1)

    def _in_blocks(self, pressure: float) -> tuple[float, np.ndarray]:
        """The energy of this rank's blocks, and its gradient."""
        u = self.field.x.array
        forces = np.zeros(len(u))
        return sum(batch.forces(u, pressure, forces) for batch in self.blocks.batches), forces

    def _stored_energy(self, exact: bool) -> Stored:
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
    needed = boundary.held.any(axis=1) | (np.bincount(boundary.master)[boundary.master] > 1)
    needed[dry] = True
    valence = np.bincount(boundary.mesh.elements.ravel())
    for kind in kinds:
        needed[kind.nodes[valence[kind.nodes] > np.bincount(kind.block.elements.ravel())]] = True
    return needed


def _dry_facets(boundary: Boundary) -> np.ndarray:
    """The specimen's outside, and the facets around the holes that an edge of it cuts open."""
    rows = elements.facets(boundary.mesh)[0]
    rim = rows[elements.twins(rows) < 0]
    middles, tied = boundary.outline.rows[:, 2], np.bincount(boundary.master)[boundary.master] > 1
    # On a periodic side, solid that is tied to nothing faces a hole.
    x = boundary.mesh.points[middles, 0] / boundary.width
    outside = middles[~(tied.any() & (np.abs(x - 0.5) > 0.5 - 1e-9) & ~tied[middles])]
    rows = rim[~np.isin(rim[:, 2], outside)]
    ends = boundary.master[rows[:, :2]]
    holes = elements.components(len(boundary.master), ends)
    walls = rows[~np.isin(holes[ends[:, 0]], holes[np.setxor1d(*ends.T)])]
    if not len(walls):
        raise InputError("the pressure has nothing to act on: the specimen has no closed holes")
    # Periodic images cancel.
    return rim[~np.isin(rim[:, 2], walls[:, 2]) & ~tied[rim[:, 2]]]
