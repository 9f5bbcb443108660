"""The weak form of a resolved specimen: section 2 of the paper."""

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
from fenics_micromorph.resolved.contact import SpecimenContact
from fenics_micromorph.solvers.problem import StepFailure


class ResolvedProblem(FieldProblem):
    """Minimises ∫ ψ(I + ∇u) dX over the solid, less the pressure times the closed holes' growth."""

    def __init__(
        self,
        mesh: Mesh,
        laws: list[Law],
        boundary: Boundary,
        area: float,
        comm: MPI.Comm,
        contact: SpecimenContact | None = None,
    ) -> None:
        super().__init__(mesh, boundary, area, comm)
        self.contact = contact
        u, dx = self.field, solid_measure(self.domain, mesh.groups)
        energy = stored_energy(laws, ufl.Identity(len(u)) + ufl.grad(u), dx, self.domain)
        by_pressure = None
        if boundary.pressurised:
            growth = self._growth_of_holes()
            energy, by_pressure = energy - self.pressure * growth, -ufl.derivative(growth, u)
        residual = ufl.derivative(energy, u)
        self._energy = compile_form(energy)
        self._square = compile_form(ufl.inner(ufl.grad(u), ufl.grad(u)) * dx)
        # Holes make a specimen far softer than its material.
        modulus = min(law.modulus for law in laws) / 10
        self.set_forms(residual, ufl.derivative(residual, u), by_pressure, modulus)

    def _growth_of_holes(self) -> ufl.Form:
        """The change of their area, −∮ x2 n2. With X2 alone, holes may cross periodic sides."""
        walls = _closed_walls(self.boundary)
        if not len(walls):
            raise InputError("the pressure has nothing to act on: the specimen has no closed holes")
        facets = np.argwhere(np.isin(meshes.element_nodes(self.domain)[:, 3:], walls[:, 2]))
        ds = ufl.ds(
            domain=self.domain,
            subdomain_data=[(1, facets.astype(np.int32).ravel())],
            metadata={"quadrature_degree": 4},
        )
        u, X, N = self.field, ufl.SpatialCoordinate(self.domain), ufl.FacetNormal(self.domain)
        normal = ufl.cofac(ufl.Identity(len(u)) + ufl.grad(u)) * N
        return (X[1] * N[1] - (X[1] + u[1]) * normal[1]) * ds(1)

    def _stored_energy(self, exact: bool) -> Stored:
        (energy,) = total(self.comm, fem.assemble_scalar(self._energy))
        if not np.isfinite(energy):
            raise StepFailure("an element turned inside out (J ≤ 0), or left its material's range")
        if self.contact is None:
            return Stored(energy)
        pressed, self._contact_forces = self.contact.update(self.nodal_field())
        return Stored(energy + pressed)

    def _internal_forces(self) -> np.ndarray:
        forces = super()._internal_forces()
        if self.contact is not None:
            own = self._contact_forces[self._nodes[: self._owned]].ravel()
            forces[: len(own)] += own
        return forces

    def hessian(self) -> SparseHessian:
        """See `Problem.hessian`."""
        self._hessian.assemble(self.contact.couplings() if self.contact else None)
        return self._hessian

    def _mean_strain(self) -> float:
        return float(total(self.comm, fem.assemble_scalar(self._square))[0] / self.area) ** 0.5


def _closed_walls(boundary: Boundary) -> np.ndarray:
    """The facets around the holes that no edge of the specimen cuts open."""
    rows = elements.facets(boundary.mesh)[0]
    middles, tied = boundary.outline.rows[:, 2], np.bincount(boundary.master)[boundary.master] > 1
    # On a periodic side, solid that is tied to nothing faces a hole.
    x = boundary.mesh.points[middles, 0] / boundary.width
    outside = middles[~(tied.any() & (np.abs(x - 0.5) > 0.5 - 1e-9) & ~tied[middles])]
    rows = rows[(elements.twins(rows) < 0) & ~np.isin(rows[:, 2], outside)]
    ends = boundary.master[rows[:, :2]]
    holes = elements.components(len(boundary.master), ends)
    return rows[~np.isin(holes[ends[:, 0]], holes[np.setxor1d(*ends.T)])]
