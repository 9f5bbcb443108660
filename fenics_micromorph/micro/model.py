"""A cell as a constitutive law in q: with w solved for, or held at zero."""

import copy
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import ConvergenceError, InputError
from fenics_micromorph.fem.doubts import input_warnings
from fenics_micromorph.fem.law import MIXED, Law
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.smallest import smallest_period
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.backend import Backend
from fenics_micromorph.micro.batched.backend import BatchedBackend
from fenics_micromorph.micro.contact_backend import ContactBackend
from fenics_micromorph.micro.fit_check import FitCheck, PrimitiveFitCheck
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.mesh_error import mesh_warning
from fenics_micromorph.micro.mode_checks import check_modes
from fenics_micromorph.micro.newton import CAUSES, CONVERGED, TIGHT, CellSolver
from fenics_micromorph.micro.petsc_backend import PetscBackend
from fenics_micromorph.micro.rebuilt_backend import RebuiltBackend
from fenics_micromorph.micro.solved_states import AveragedStates, SolvedStates
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.micro.states import CellFailure, CellStates, Responses
from fenics_micromorph.micro.substitution import Turning

BACKENDS: dict[str, Callable[[CellFunctional], Backend]] = {
    "batched": BatchedBackend,
    "petsc": functools.partial(RebuiltBackend, PetscBackend),
}
# Imperfect cells kink before a wave's stiffness is zero, so it counts as lost at this share.
_MARGIN = 0.03


class CellModel:
    """What the macro problem, the surrogate and the command know of a homogenized model.

    Attributes:
        cell: The whole cell, with the modes in use.
        modes: Their values, by mode, node of the whole cell, and component.
        space: The space of w, on as much of the cell as has to be solved.
        description: The method and its options, for a result's summary.
        walls: What keeps the walls apart, under contact.
        relaxes: Whether w is solved for.
    """

    relaxes = True

    def __init__(
        self,
        name: str,
        cell: Cell,
        laws: list[Law],
        kinematics: Kinematics,
        backend: str,
        contact: bool = False,
    ) -> None:
        self.cell, self.laws, self.contact = cell, laws, contact
        self.description: dict[str, Any] = {
            "name": name,
            "kinematics": kinematics.name,
            "orthogonality": kinematics.orthogonality,
            "backend": backend,
            "turning": kinematics.turning,
            "contact": contact,
            "element": laws[0].element,
        }
        interpolates = self.relaxes and laws[0].element == MIXED
        for law in () if self.relaxes else laws:
            law.keep_all()
        self.space = CellSpace(cell, interpolates)
        self.modes = self.space.modes_at_nodes()
        check_modes(self.space, self.modes)
        self._sources = np.arange(len(cell.mesh.points))
        if not kinematics.windowed:
            part, self._sources = smallest_period(cell, self.modes)
            self.space = self.space if part is cell else CellSpace(part, interpolates)
        self._make_backend = BACKENDS[backend]
        self._pressurised: CellModel | None = None
        self._start(kinematics)

    def _start(self, kinematics: Kinematics) -> None:
        self.kinematics = kinematics
        functional = CellFunctional(self.space, self.laws, kinematics)
        backend = self._make_backend(functional)
        self.walls = ContactBackend(backend, functional) if self.contact else None
        self.solver = CellSolver(self.space, kinematics, self.walls or backend)
        if not self.solver.stable_at_rest:
            raise InputError("the cell has no stiffness at rest: part of it can move freely")
        self._fit_check = (
            FitCheck(functional, self.solver)
            if kinematics.dimension == 2
            else PrimitiveFitCheck(self.cell, functional, self._make_backend)
        )

    @property
    def modulus(self) -> float:
        """The scale of its stresses."""
        return self.solver.modulus

    def spare_stiffness(self, q: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """What must resist every plane wave at some states, or else bands may form."""
        return tangent - _MARGIN * self.solver.rest.condensed[0, :-1, :-1]

    def pressurised(self) -> "CellModel":
        """The same model, with a pressure in the holes as the last entry of q."""
        if self._pressurised is None:
            self._pressurised = copy.copy(self)
            self._pressurised._start(replace(self.kinematics, compliance=1 / self.solver.modulus))
        return self._pressurised

    def states(self, count: int, comm: MPI.Comm) -> CellStates:
        """Cells at rest, for one rank's Gauss points."""
        return SolvedStates(self.solver, count)

    def keeps_cells(self, points: int) -> bool:
        """Whether each of so many Gauss points keeps a w of its own from the start."""
        return self.relaxes

    def response(self, q: np.ndarray) -> Responses:
        """The stable state at one row of q, reached from rest."""
        for law in self.laws:
            law.check_constants()
        turning = Turning(self.kinematics, q)
        return turning.to_q(self._reach(turning.z))

    def doubts(self) -> dict[str, str]:
        """By kind, what casts doubt on any run. A plane mesh is judged by its ligaments."""
        found = input_warnings(self.cell, self.laws, self.cell.mesh_size)
        if self.cell.dimension == 3 and not self.cell.layout.is_uniform:
            rates = self.solver.rest.steps[0, self.kinematics.strains]
            if message := mesh_warning(self.space, self.laws, rates):
                found["mesh"] = message
        return found

    def identity(self) -> dict[str, list[np.ndarray]]:
        """By name, the arrays that tell this model from another."""
        mesh, kinematics = self.cell.mesh, self.kinematics
        switches = [not self.relaxes, kinematics.orthogonality == "moments", kinematics.turning]
        mixed = self.description["element"] == MIXED
        # Stored fingerprints list three switches, so later ones count only where they are on.
        later = np.flatnonzero([not kinematics.windowed, self.contact, mixed]) + 2
        return {
            "cell": [mesh.points, mesh.elements, mesh.groups, self.cell.lattice],
            "modes": [self.modes],
            "material": [law.signature() for law in self.laws],
            "method": [np.append(switches, later)],
        }

    def at_nodes(self, w: np.ndarray) -> np.ndarray:
        """A stack of unknowns as fields with zero mean, on the whole cell's nodes."""
        return self.space.at_nodes(w)[:, self._sources]

    def fluctuation_rates(self) -> np.ndarray:
        """dw/dq at rest, by entry of q, node of the whole cell, and component."""
        return self.relaxes * self.at_nodes(self.solver.rest.steps[0, :-1].astype(float))

    def displacements(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        """The nodal displacements of whole cells in the states (q, w)."""
        return self.kinematics.displacement(q, self.cell.mesh.points, self.modes, self.at_nodes(w))

    def overlap(self, q: np.ndarray, w: np.ndarray) -> float:
        """How much of a cell's pattern its modes supply. The rest is w's, and orthogonal."""
        space, places = self.space, self.kinematics.amplitudes
        rates = self.solver.backend.linearise(q[None], w[None]).steps[0, places]
        given = space.centred(np.einsum("k,kni->ni", q[places], space.modes_at_nodes())[None])
        whole = given + space.at_nodes((q[places] @ rates)[None])
        return float(np.sqrt(space.inner(given, given) / space.inner(whole, whole)).item())

    def misses_pattern(self, q: np.ndarray) -> bool:
        """Whether a wave that is longer than the solved cell buckles first, at one row of q."""
        return self._fit_check.longer_wave_buckles(q)

    def _reach(self, q: np.ndarray) -> Responses:
        cell, (status,), _ = self.solver.reach(self.solver.rest, q, TIGHT)
        if status != CONVERGED:
            raise ConvergenceError(f"no stable state past q = {cell.q[0]}: {CAUSES[status]}")
        return Responses.unpack(cell.condensed, cell.decrement)


class AveragedModel(CellModel):
    """A `CellModel` with w = 0."""

    relaxes = False

    def states(self, count: int, comm: MPI.Comm) -> CellStates:
        """See `CellModel.states`."""
        return AveragedStates(self.solver.backend, self.space.size)

    def _reach(self, q: np.ndarray) -> Responses:
        try:
            return self.states(1, MPI.COMM_SELF).update(q)
        except CellFailure as failure:
            raise ConvergenceError(f"no state at q = {q[0]}: {failure}") from None
