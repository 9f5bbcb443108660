"""The surrogate as a cell model, and its file."""

import json
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fenics_micromorph.errors import InputError, positive
from fenics_micromorph.fingerprint import differences, fingerprint
from fenics_micromorph.micro.models import CellModel, FirstOrder, Micromorphic
from fenics_micromorph.micro.states import CellStates
from fenics_micromorph.output import files
from fenics_micromorph.output.result import Location
from fenics_micromorph.surrogate.fit import Fit, stiffness_scales
from fenics_micromorph.surrogate.states import SurrogateStates
from fenics_micromorph.surrogate.symmetry import find_symmetries

SURROGATE_FORMAT = 1


class Surrogate(CellModel):
    """A model whose cell solves are replaced by a fitted energy, as far as that proves accurate.

    It learns in every run, and keeps what it has learnt for the next. `response` always solves
    the cell, since a single state could not be checked for less.

    Args:
        model: A `Micromorphic` or `FirstOrder` model.
        tolerance: The largest relative error of a cell's stresses that a check lets pass.
        file: A file that `save` wrote for the same cell, modes and material, to start from.
    """

    _name = "surrogate"

    def __init__(
        self,
        model: Micromorphic | FirstOrder,
        tolerance: float = 0.01,
        *,
        file: Location | None = None,
    ) -> None:
        if not isinstance(model, Micromorphic | FirstOrder):
            raise InputError("a surrogate stands in for a Micromorphic or a FirstOrder model")
        if positive("tolerance", tolerance) >= 1:
            raise InputError(f"tolerance = {tolerance!r} must be below 1: write 1 % as 0.01")
        vars(self).update(vars(model))
        self._options = model._options | {"tolerance": float(tolerance)}
        at_rest = self._solver.rest.condensed[0]
        symmetries = find_symmetries(self._solver, stiffness_scales(at_rest), tolerance / 10)
        self._fit = Fit(at_rest, self._units, *symmetries, float(tolerance))
        if file is not None:
            self._load(Path(file))

    def save(self, path: Location) -> None:
        """Write the solved states, from rank 0. The polynomial is fitted anew on reading."""
        if MPI.COMM_WORLD.rank == 0:
            fit, identity = self._fit, json.dumps(fingerprint(self._identity()))
            arrays = {"q": fit.q[fit.shares == 1], "condensed": fit.condensed[fit.shares == 1]}
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            files.write_arrays(Path(path), SURROGATE_FORMAT, arrays | {"surrogate_of": identity})

    def _load(self, path: Path) -> None:
        with files.open_arrays(path, SURROGATE_FORMAT) as saved:
            identity = json.loads(str(saved["surrogate_of"]))
            q, condensed = saved["q"], saved["condensed"]
        if changed := differences(identity, fingerprint(self._identity())):
            raise InputError(f"{path} was made for another {' and '.join(changed)}")
        self._fit.add(q, condensed, np.ones(len(q)))

    def _states(self, count: int, comm: MPI.Comm) -> CellStates:
        return SurrogateStates(self._solver, self._fit, count, comm)
