"""The batched back end's Python side: tabulate the UFL functional once, then call the kernel."""

from typing import Any

import numpy as np
import scipy.sparse
import ufl

from fenics_micromorph.fem.pointwise import differentiate
from fenics_micromorph.micro.backend import Linearisation, Springs, constraint_rows
from fenics_micromorph.micro.batched.build import interface, load_kernel, material_source
from fenics_micromorph.micro.batched.plan import Plan, make_plan
from fenics_micromorph.micro.batched.slots import Slots
from fenics_micromorph.micro.functional import CellFunctional, growth


class BatchedBackend:
    """A `Backend` that works on several cells with each instruction."""

    def __init__(self, functional: CellFunctional) -> None:
        self._space, self._kinematics = space, kinematics = functional.space, functional.kinematics
        laws = list(dict.fromkeys(functional.laws))
        self._groups = np.array([*map(laws.index, functional.laws)])[space.cell.mesh.groups]
        materials, self._constants = material_source(laws, kinematics.pressurised)
        self._kernel = load_kernel(materials, kinematics.size)
        self.lanes = self._kernel.lanes()
        self._growth = differentiate(growth) if kinematics.pressurised else None
        self._constraints, self._table = constraint_rows(functional), _modal_table(functional)
        self._links = scipy.sparse.csr_matrix((space.size // 2,) * 2)
        self._bare = self._linked = self._planned()
        self.plan = self._bare.plan

    def _planned(self) -> "_Planned":
        plan = make_plan(
            self._space, self._table, self._groups, len(self._constraints), self._links
        )
        slots = Slots(self._links, plan.fronts(), plan.order, self._kinematics.size + 1)
        return _Planned(plan, slots, self._constraints, self._constants, self._kernel)

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        springs: Springs | None = None,
    ) -> Linearisation:
        """See `Backend.linearise`. Springs get a plan of their own, which grows as walls slide."""
        planned, extra = self._bare, None
        if springs is not None:
            if not self._linked.slots.fit(springs):
                self._links = self._links + springs.links()
                self._linked = self._planned()
            planned, extra = self._linked, self._linked.slots.values(springs, self.lanes)
        result = Linearisation.empty(len(q), q.shape[1], w.shape[1])
        self._kernel.linearise(
            planned.struct,
            _pointer("char", planned.workspace),
            len(q),
            *map(_doubles, (q, w, shift, force, extra)),
            _pointer("double", result.condensed),
            _pointer("float", result.steps),
            _pointer("double", result.decrement),
            _pointer("_Bool", result.stable),
        )
        self._add_outline(q, result.condensed)
        return result

    def average(self, q: np.ndarray) -> np.ndarray:
        """See `Backend.average`."""
        condensed = np.empty((len(q), q.shape[1] + 1, q.shape[1] + 1))
        self._kernel.average(self._bare.struct, len(q), _doubles(q), _pointer("double", condensed))
        self._add_outline(q, condensed)
        return condensed

    def _add_outline(self, q: np.ndarray, condensed: np.ndarray) -> None:
        """Add −p times the whole cell's growth, which no element knows."""
        if self._growth is None:
            return
        H, p = self._kinematics.strains, q[:, -1]
        value, slope, curvature = self._growth(q[:, H] + np.eye(self._kinematics.dimension).ravel())
        rows = np.zeros_like(condensed)
        rows[:, H, H] = p[:, None, None] * curvature / 2
        rows[:, -2, H], rows[:, -1, H] = slope, p[:, None] * slope
        rows[:, -1, -2], rows[:, -1, -1] = value, p * value
        condensed -= rows + rows.mT


class _Planned:
    """A plan as the kernel takes it, with its workspace."""

    def __init__(
        self, plan: Plan, slots: Slots, constraints: np.ndarray, constants: np.ndarray, kernel: Any
    ) -> None:
        self.plan, self.slots = plan, slots
        inverse = np.zeros(constraints.shape[1], dtype=np.int32)
        inverse[plan.order] = np.arange(len(plan.order))
        # The C struct only points to these, so they are kept here.
        self._arrays = {
            "tasks": _pointer("Task", plan.tasks),
            "rows": _pointer("int32_t", plan.rows),
            "order": _pointer("int32_t", np.concatenate([plan.order, inverse], dtype=np.int32)),
            "tables": _pointer("double", plan.tables),
            "constraints": _doubles(constraints[:, plan.order]),
            "constants": _doubles(constants),
            "slots": _pointer("int64_t", slots.offsets),
            "slot_starts": _pointer("int64_t", slots.starts),
        }
        sizes = {
            "task_count": len(plan.tasks),
            "unknowns": len(plan.order),
            "stride": constraints.shape[1],
            "multipliers": len(constraints),
            "stack_size": plan.stack_size,
            "factor_size": plan.factor_size,
            "panel_size": plan.panel_size,
        }
        self.struct = interface().new("Plan *", sizes | self._arrays)
        self.workspace = np.zeros(kernel.workspace_size(self.struct), dtype=np.uint8)


def _modal_table(functional: CellFunctional) -> np.ndarray:
    """dF/dq for the entries of q after H. F is linear in q, so this holds in every state."""
    space, kinematics = functional.space, functional.kinematics
    (count, points), entries = space.weights.shape, kinematics.dimension**2
    if not kinematics.modes:
        return np.zeros((count, kinematics.size - entries, points, entries))
    table = space.at_points(ufl.diff(functional.F, functional.q))
    return table.reshape(count, points, entries, -1)[..., entries:].transpose(0, 3, 1, 2)


def _pointer(kind: str, array: np.ndarray) -> Any:
    return interface().from_buffer(f"{kind}[]", array)


def _doubles(array: np.ndarray | None) -> Any:
    if array is None:
        return interface().NULL
    return _pointer("double", np.ascontiguousarray(array, dtype=np.float64))
