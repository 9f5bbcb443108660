"""The homogenized models: micromorphic, closed-form and first-order."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import ConvergenceError, InputError, choice
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell
from fenics_micromorph.micro.backend import Backend
from fenics_micromorph.micro.batched.backend import BatchedBackend
from fenics_micromorph.micro.buckling import with_modes
from fenics_micromorph.micro.functional import ORTHOGONALITIES, CellFunctional
from fenics_micromorph.micro.mode_checks import check_modes
from fenics_micromorph.micro.newton import CAUSES, CONVERGED, TIGHT, CellSolver
from fenics_micromorph.micro.petsc_backend import PetscBackend
from fenics_micromorph.micro.solved_states import AveragedStates, SolvedStates
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses
from fenics_micromorph.micro.substitution import Substitution, unturned

BACKENDS: dict[str, Callable[[CellFunctional], Backend]] = {
    "batched": BatchedBackend,
    "petsc": PetscBackend,
}


def split_stress(stress: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """P1 (2×2), P2 (by mode) and P3 (by mode and direction) from stresses laid out as q."""
    leading, modes = stress.shape[:-1], (stress.shape[-1] - 4) // 3
    modal = stress[..., 4:].reshape(*leading, modes, 3)
    return stress[..., :4].reshape(*leading, 2, 2), modal[..., 0], modal[..., 1:]


@dataclass(frozen=True)
class Response:
    """A cell's stable state at one q.

    Attributes:
        energy: Ψ, for each unit of the cell's whole area.
        stress: ∂Ψ/∂q, laid out as q.
        tangent: ∂²Ψ/∂q².
        P1: ∂Ψ/∂H, shape (2, 2).
        P2: ∂Ψ/∂v_k, shape (modes,).
        P3: ∂Ψ/∂∇v_k, shape (modes, 2).
    """

    energy: float
    stress: np.ndarray
    tangent: np.ndarray
    P1: np.ndarray
    P2: np.ndarray
    P3: np.ndarray


class CellModel:
    """What the homogenized models share.

    Attributes:
        cell: The cell, with the modes in use.
    """

    _name: str

    def __init__(
        self,
        cell: Cell,
        material: Materials,
        orthogonality: str,
        backend: str,
        turning: bool,
    ) -> None:
        orthogonality = choice("orthogonality", orthogonality, ORTHOGONALITIES)
        backend = choice("backend", backend, BACKENDS)
        self._options = {"orthogonality": orthogonality, "backend": backend, "turning": turning}
        self._turning = bool(turning)
        self._laws = laws_by_group(material, cell.mesh.group_names)
        self.cell = cell
        self._space = CellSpace(cell)
        self._modes = self._space.modes_at_nodes()
        check_modes(self._space, self._modes)
        functional = CellFunctional(self._space, self._laws, orthogonality)
        self._solver = CellSolver(self._space, BACKENDS[backend](functional))
        self._units = self._solver.units
        if not self._solver.stable_at_rest:
            raise InputError("the cell has no stiffness at rest: part of it can move freely")

    def response(self, q: Any) -> Response:
        """The stable state at q, reached from rest.

        Args:
            q: (H11, H12, H21, H22), then (v, ∂v/∂X1, ∂v/∂X2) for each mode.
        """
        try:
            row = np.array(q, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"q = {q!r} must be {len(self._units)} numbers") from error
        if row.shape != self._units.shape or not np.isfinite(row).all():
            raise InputError(f"q = {q!r} must be {len(self._units)} finite numbers")
        if self._turning:
            turned = Substitution(unturned, row[None])
            at = turned.to_q(self._reach(turned.z))
        else:
            at = self._reach(row[None])
        stress = at.stress[0]
        return Response(float(at.energy[0]), stress, at.tangent[0], *split_stress(stress))

    def _states(self, count: int, comm: MPI.Comm) -> CellStates:
        """Cells at rest, for one rank's Gauss points."""
        return SolvedStates(self._solver, count)

    def _reach(self, q: np.ndarray) -> Responses:
        cell, (status,), _ = self._solver.reach(self._solver.rest, q, TIGHT)
        if status != CONVERGED:
            raise ConvergenceError(f"no stable state past q = {cell.q[0]}: {CAUSES[status]}")
        return Responses.unpack(cell.condensed, cell.decrement)

    def _identity(self) -> dict[str, list[np.ndarray]]:
        """By name, the arrays that tell this model from another."""
        mesh = self.cell.mesh
        variant = [self._name == "closed-form", self._options["orthogonality"] == "moments"]
        return {
            "cell": [mesh.points, mesh.elements, mesh.groups, self.cell.lattice],
            "modes": [self._modes],
            "material": [law.signature() for law in self._laws],
            "method": [np.array([*variant, self._turning])],
        }

    def _displacements(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The nodal displacements of cells in states (q, w), with fixed modes."""
        X = self.cell.mesh.points
        modal = q[:, 4:].reshape(len(q), len(self._modes), 3)
        amplitudes = modal[..., :1] + modal[..., 1:] @ X.T
        pattern = np.einsum("ckn,kni->cni", amplitudes, self._modes)
        return X @ q[:, :4].reshape(-1, 2, 2).transpose(0, 2, 1) + pattern + self._space.at_nodes(w)


class Micromorphic(CellModel):
    """Micromorphic computational homogenization: section 5 of the paper.

    Args:
        cell: The periodic cell, with its modes.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        orthogonality: "mode" for ⟨w·φ⟩ = 0, or "moments" for ⟨(w·φ) X⟩ = 0 as well.
        backend: "batched", or "petsc" for plain DOLFINx and PETSc.
        turning: Whether the modes turn with the material, which makes Ψ objective.
    """

    _name = "micromorphic"

    def __init__(
        self,
        cell: Cell,
        material: Materials,
        orthogonality: str = "mode",
        backend: str = "batched",
        *,
        turning: bool = False,
    ) -> None:
        super().__init__(with_modes(cell, material), material, orthogonality, backend, turning)


class ClosedForm(CellModel):
    """The closed-form model, with w = 0: section 4 of the paper. See `Micromorphic`."""

    _name = "closed-form"

    def __init__(
        self, cell: Cell, material: Materials, *, backend: str = "batched", turning: bool = False
    ) -> None:
        super().__init__(with_modes(cell, material), material, "mode", backend, turning)

    def _states(self, count: int, comm: MPI.Comm) -> CellStates:
        return AveragedStates(self._solver.backend, self._space.size)

    def _reach(self, q: np.ndarray) -> Responses:
        try:
            return self._states(1, MPI.COMM_SELF).update(q)
        except CellFailure as failure:
            raise ConvergenceError(f"no state at q = {q[0]}: {failure}") from None


class FirstOrder(CellModel):
    """Classical FE², with a periodic w and no modes. The cell buckles on its own."""

    _name = "first-order"

    def __init__(self, cell: Cell, material: Materials, *, backend: str = "batched") -> None:
        bare = dataclasses.replace(checked_cell(cell), modes=())
        super().__init__(bare, material, "mode", backend, False)
