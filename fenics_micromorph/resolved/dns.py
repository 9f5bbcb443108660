"""Direct numerical simulation: the specimen with every hole meshed. Section 2 of the paper."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.errors import InputError, finite, positive
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.field_problem import FieldProblem, Stored
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.solid import Law, Materials, laws_by_group, solid_measure, stored_energy
from fenics_micromorph.fem.system import total
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.resolved_mesh import resolve
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.geometry.walls import Outline
from fenics_micromorph.loads import Loading
from fenics_micromorph.parallel import together
from fenics_micromorph.simulation import Arrays, SinglePath
from fenics_micromorph.solvers.path import Corrector
from fenics_micromorph.solvers.problem import StepFailure


class ResolvedModel:
    """A microstructure and its materials, to be meshed over a whole specimen."""

    def __init__(self, cell: Cell, material: Materials, mesh_size: float | None) -> None:
        self.cell = checked_cell(cell)
        self._laws = laws_by_group(material, cell.mesh.group_names)
        self._mesh_size = cell.mesh_size if mesh_size is None else positive("mesh_size", mesh_size)


class DNS(ResolvedModel):
    """One resolved specimen.

    Args:
        cell: The microstructure. Its modes are not used.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        shift: ζ. The specimen's point X has the material of the cell's point X + ζ.
        mesh_size: The element size; by default the cell's.
    """

    def __init__(
        self,
        cell: Cell,
        material: Materials,
        *,
        shift: Sequence[float] = (0.0, 0.0),
        mesh_size: float | None = None,
    ) -> None:
        super().__init__(cell, material, mesh_size)
        if np.shape(shift) != (2,):
            raise InputError(f"shift = {shift!r} must be two numbers")
        self._shift = np.array([finite("shift", part) for part in shift])


class ResolvedProblem(FieldProblem):
    """Minimises ∫ ψ(I + ∇u) dX over the solid."""

    def __init__(
        self, mesh: Mesh, laws: list[Law], boundary: Boundary, area: float, comm: MPI.Comm
    ) -> None:
        super().__init__(mesh, boundary, area, comm)
        u, dx = self.field, solid_measure(self.domain, mesh.groups)
        energy = stored_energy(laws, ufl.Identity(2) + ufl.grad(u), dx, self.domain)
        residual = ufl.derivative(energy, u)
        self._energy = compile_form(energy)
        self._square = compile_form(ufl.inner(ufl.grad(u), ufl.grad(u)) * dx)
        # Holes make a specimen far softer than its material.
        self.set_forms(residual, ufl.derivative(residual, u), min(law.modulus for law in laws) / 10)

    def _stored_energy(self, exact: bool) -> Stored:
        (energy,) = total(self.comm, fem.assemble_scalar(self._energy))
        if not np.isfinite(energy):
            raise StepFailure("an element turned inside out (J ≤ 0), or left its material's range")
        return Stored(energy)

    def _mean_strain(self) -> float:
        return float(total(self.comm, fem.assemble_scalar(self._square))[0] / self.area) ** 0.5


class Resolved(SinglePath):
    """The `Simulation` of one resolved specimen.

    Attributes:
        filler: The mesh of the holes.
    """

    def __init__(
        self,
        model: ResolvedModel,
        shift: np.ndarray,
        specimen: Specimen,
        loading: Loading,
        corrector: Corrector,
        comm: MPI.Comm,
    ) -> None:
        self._model, self._shift = model, shift
        self._extent = width, height = specimen.extent(model.cell)
        with together(comm):
            meshes = (
                resolve(specimen, model.cell, shift, model._mesh_size) if not comm.rank else None
            )
        mesh, self.filler = comm.bcast(meshes)
        boundary = Boundary(mesh, loading.conditions(height), 2, specimen.periodic, width)
        area = sum(elements.quadrature(part)[1].sum() for part in (mesh, self.filler))
        super().__init__(ResolvedProblem(mesh, model._laws, boundary, area, comm), corrector)
        self._outline = Outline(mesh)

    def geometry(self) -> Arrays:
        """See `Simulation.geometry`."""
        size = np.array(self._model.cell.size)
        return super().geometry() | {"extent": np.array(self._extent), "size": size}

    def record(self) -> Arrays:
        """See `Simulation.record`."""
        measured = self.problem.measure()
        u = measured["displacement"]
        if "contact" not in self.warnings and self._outline.crossing(u):
            self.warnings["contact"] = (
                f"a hole has closed by load {self.follower.progress.load:.6g}; "
                "with no self-contact, the results mean nothing from there on"
            )
        window = np.sqrt(self._model.cell.area)
        return measured | {"amplitude": _fluctuation(self.problem.mesh.points, u, window)}

    def report(self) -> dict[str, Any]:
        """See `Simulation.report`."""
        method = {"name": "dns", "shift": self._shift.tolist(), "mesh_size": self._model._mesh_size}
        return super().report() | {"method": method}

    def identity(self) -> dict[str, list[np.ndarray]]:
        """See `Simulation.identity`."""
        return {"material": [law.signature() for law in self._model._laws]} | super().identity()


def _fluctuation(points: np.ndarray, u: np.ndarray, window: float) -> np.ndarray:
    """The counterpart of |v|: the largest mean distance of u from affine, in cell-sized windows."""
    counts = np.maximum(np.round(np.ptp(points, axis=0) / window), 1).astype(int)
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0) * counts
    boxes = np.minimum((scaled + 1e-9).astype(int), counts - 1)
    _, box, members = np.unique(boxes @ [counts[1], 1], return_inverse=True, return_counts=True)
    basis = np.column_stack([np.ones(len(u)), scaled - boxes])
    sums = np.zeros((len(members), 3, 5))
    np.add.at(sums, box, basis[:, :, None] * np.column_stack([basis, u])[:, None])
    fit = np.linalg.pinv(sums[..., :3]) @ sums[..., 3:]
    distance = np.linalg.norm(u - np.einsum("na,nai->ni", basis, fit[box]), axis=1)
    return np.asarray((np.bincount(box, distance) / members).max())
