"""The homogenized models: micromorphic, closed-form and first-order."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import ConvergenceError, InputError, choice
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cell import Cell, checked_cell
from fenics_micromorph.micro.backend import Backend
from fenics_micromorph.micro.batched.backend import BatchedBackend
from fenics_micromorph.micro.buckling import with_modes
from fenics_micromorph.micro.functional import ORTHOGONALITIES, CellFunctional
from fenics_micromorph.micro.mode_checks import check_modes
from fenics_micromorph.micro.newton import CellSolver
from fenics_micromorph.micro.petsc_backend import PetscBackend
from fenics_micromorph.micro.solved_states import AveragedStates, SolvedStates, strain_units
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses
from fenics_micromorph.micro.turning import Unturned

BACKENDS: dict[str, Callable[[CellFunctional], Backend]] = {
    "batched": BatchedBackend,
    "petsc": PetscBackend,
}
# The largest change of strain in one step of a cell that is loaded from rest.
_STRIDE = 0.02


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
        self._units = strain_units(4 + 3 * len(self._modes), cell.size)
        functional = CellFunctional(self._space, self._laws, orthogonality)
        self._solver = CellSolver(self._space, BACKENDS[backend](functional), len(self._units))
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
            unturned = Unturned(row[None])
            at = unturned.turn_back(self._reach(unturned.q)[1])
        else:
            at = self._reach(row[None])[1]
        return Response(
            float(at.energy[0]), at.stress[0], at.tangent[0], *split_stress(at.stress[0])
        )

    def _states(self, count: int, comm: MPI.Comm) -> CellStates:
        """Cells at rest, for one rank's Gauss points."""
        return self._full_states(count)

    def _full_states(self, count: int) -> CellStates:
        return SolvedStates(self._solver, count)

    def _reach(self, q: np.ndarray) -> tuple[CellStates, Responses]:
        """Load cells from rest to the rows of q, along straight lines."""
        states = self._full_states(len(q))
        longest = _STRIDE / max(np.abs(q * self._units).max(), _STRIDE)
        reached, stride = 0.0, longest
        while True:
            share = min(reached + stride, 1.0)
            try:
                responses = states.update(share * q, exact=share == 1)
            except CellFailure as failure:
                states.rollback()
                stride = (share - reached) / 2
                if stride < 1e-3 * longest:
                    raise ConvergenceError(
                        f"no stable state past {reached:.1%} of q = {q[failure.index]}: {failure}"
                    ) from None
                continue
            states.commit()
            if share == 1:
                return states, responses
            reached, stride = share, min(2 * stride, longest)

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

    def _full_states(self, count: int) -> CellStates:
        return AveragedStates(self._solver.backend, self._space.size)


class FirstOrder(CellModel):
    """Classical FE², with a periodic w and no modes. The cell buckles on its own."""

    _name = "first-order"

    def __init__(self, cell: Cell, material: Materials, *, backend: str = "batched") -> None:
        bare = dataclasses.replace(checked_cell(cell), modes=())
        super().__init__(bare, material, "mode", backend, False)
