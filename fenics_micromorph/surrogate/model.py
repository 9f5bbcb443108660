"""The surrogate as a cell model, and its file."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fenics_micromorph import files
from fenics_micromorph.errors import InputError, warn
from fenics_micromorph.fem.law import PLAIN
from fenics_micromorph.fingerprint import differences, fingerprint
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.states import CellStates
from fenics_micromorph.surrogate.few_states import FewStates
from fenics_micromorph.surrogate.fit import Fit
from fenics_micromorph.surrogate.fitted_points import is_worth_fitting
from fenics_micromorph.surrogate.measure import ErrorMeasure
from fenics_micromorph.surrogate.states import SurrogateStates
from fenics_micromorph.surrogate.symmetry import find_symmetries

SURROGATE_FORMAT = 3


def stored_element(path: Path) -> str:
    """The element that made a surrogate's file. Before format 3 there was one."""
    with files.open_arrays(path, SURROGATE_FORMAT) as saved:
        return str(saved["element"]) if "element" in saved else PLAIN


class FittedModel(CellModel):
    """A `CellModel` whose Gauss points ask a fit of another's energy."""

    def __init__(self, full: CellModel, tolerance: float) -> None:
        vars(self).update(vars(full))
        self.description = full.description | {"name": "surrogate", "tolerance": tolerance}
        at_rest = self.solver.rest.condensed[0]
        scales = ErrorMeasure(self.kinematics, at_rest).scales
        symmetries = find_symmetries(self.solver, scales, tolerance / 10)
        self.fit = Fit(at_rest, self.kinematics, *symmetries, tolerance)
        self._writes = MPI.COMM_WORLD.rank == 0
        self._full = full
        self._pressed: FittedModel | None = None

    def pressurised(self) -> "FittedModel":
        """See `CellModel.pressurised`. It has a fit of its own."""
        self._pressed = self._pressed or FittedModel(self._full.pressurised(), self.fit.tolerance)
        return self._pressed

    def states(self, count: int, comm: MPI.Comm) -> CellStates:
        """See `CellModel.states`."""
        self._writes = comm.rank == 0
        make = SurrogateStates if is_worth_fitting(comm.allreduce(count)) else FewStates
        return make(self.solver, self.fit, count, comm)

    def keeps_cells(self, points: int) -> bool:
        """See `CellModel.keeps_cells`."""
        return not is_worth_fitting(points)

    def save(self, path: Path) -> None:
        """Write the solved states. The polynomial is fitted anew for each run."""
        if self._writes or (self._pressed and self._pressed._writes and not len(self.fit.q)):
            arrays: dict[str, Any] = {"surrogate_of": json.dumps(fingerprint(self.identity()))}
            arrays["element"] = self.description["element"]
            for prefix, model in (("", self), ("pressed_", self._pressed)):
                if model is not None:
                    arrays[f"{prefix}q"], arrays[f"{prefix}condensed"] = model.fit.solved()
            path.parent.mkdir(parents=True, exist_ok=True)
            files.write_arrays(path, SURROGATE_FORMAT, arrays)

    def load(self, path: Path) -> None:
        """Take note of the states in a file."""
        with files.open_arrays(path, SURROGATE_FORMAT) as saved:
            identity = json.loads(str(saved["surrogate_of"]))
            locked = saved["format"] == 1 and any(law.terms.bulk for law in self.laws)
            prefixes = ["", "pressed_"][: 1 + ("pressed_q" in saved)]
            parts = {
                prefix: (saved[f"{prefix}q"], saved[f"{prefix}condensed"]) for prefix in prefixes
            }
        if (element := stored_element(path)) != self.description["element"]:
            raise InputError(f"{path} was made with element={element!r}: leave the element open")
        if changed := differences(identity, fingerprint(self.identity())):
            raise InputError(f"{path} was made for another {' and '.join(changed)}")
        if locked:
            warn(f"{path} holds cells in which this rubber locked, so they are not used")
            return
        for prefix, (q, condensed) in parts.items():
            (self.pressurised() if prefix else self).fit.note(q, condensed)
