"""The batched back end's Python side: tabulate the UFL functional once, then call the kernel."""

from typing import Any

import numpy as np
import ufl

from fenics_micromorph.micro.backend import Linearisation, constraint_rows
from fenics_micromorph.micro.batched.build import interface, load_kernel, material_source
from fenics_micromorph.micro.batched.plan import make_plan
from fenics_micromorph.micro.functional import CellFunctional


class BatchedBackend:
    """A `Backend` that works on several cells with each instruction."""

    def __init__(self, functional: CellFunctional) -> None:
        space, variables = functional.space, len(functional.q)
        laws = list(dict.fromkeys(functional.laws))
        groups = np.array([laws.index(law) for law in functional.laws])[space.cell.mesh.groups]
        materials, constants = material_source(laws)
        self._kernel = load_kernel(materials, variables)
        self.lanes = self._kernel.lanes()

        constraints = constraint_rows(functional)
        self.plan = plan = make_plan(space, _modal_table(functional), groups, len(constraints))
        inverse = np.zeros(space.size, dtype=np.int32)
        inverse[plan.order] = np.arange(len(plan.order))
        # The C struct only points to these, so they are kept here.
        self._arrays = {
            "tasks": _pointer("Task", plan.tasks),
            "rows": _pointer("int32_t", plan.rows),
            "order": _pointer("int32_t", np.concatenate([plan.order, inverse], dtype=np.int32)),
            "tables": _pointer("double", plan.tables),
            "constraints": _doubles(constraints[:, plan.order]),
            "constants": _doubles(constants),
        }
        sizes = {
            "task_count": len(plan.tasks),
            "unknowns": len(plan.order),
            "stride": space.size,
            "multipliers": len(constraints),
            "stack_size": plan.stack_size,
            "factor_size": plan.factor_size,
            "panel_size": plan.panel_size,
        }
        self._plan = interface().new("Plan *", sizes | self._arrays)
        self._workspace = np.zeros(self._kernel.workspace_size(self._plan), dtype=np.uint8)

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
    ) -> Linearisation:
        """See `Backend.linearise`."""
        result = Linearisation.empty(len(q), q.shape[1], w.shape[1])
        self._kernel.linearise(
            self._plan,
            _pointer("char", self._workspace),
            len(q),
            *map(_doubles, (q, w, shift, force)),
            _pointer("double", result.condensed),
            _pointer("float", result.steps),
            _pointer("double", result.decrement),
            _pointer("_Bool", result.stable),
        )
        return result

    def average(self, q: np.ndarray) -> np.ndarray:
        """See `Backend.average`."""
        condensed = np.empty((len(q), q.shape[1] + 1, q.shape[1] + 1))
        self._kernel.average(self._plan, len(q), _doubles(q), _pointer("double", condensed))
        return condensed


def _modal_table(functional: CellFunctional) -> np.ndarray:
    """dF/dq for the modes' entries of q. F is linear in q, so this holds in every state."""
    space, kinematics = functional.space, functional.kinematics
    entries = kinematics.dimension**2
    if not space.modes:
        return np.zeros((len(space.weights), 0, space.weights.shape[1], entries))
    table = space.at_points(ufl.diff(functional.F, functional.q))
    return table.reshape(*space.weights.shape, entries, -1)[..., kinematics.modal].transpose(
        0, 3, 1, 2
    )


def _pointer(kind: str, array: np.ndarray) -> Any:
    return interface().from_buffer(f"{kind}[]", array)


def _doubles(array: np.ndarray | None) -> Any:
    if array is None:
        return interface().NULL
    return _pointer("double", np.ascontiguousarray(array, dtype=np.float64))
