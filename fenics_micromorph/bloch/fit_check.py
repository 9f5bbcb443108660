"""Whether a cell holds the pattern in which its microstructure buckles."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.analysis import BlochAnalysis, WaveVector
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.communicators import Rebuilt
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.meshed import MeshedCell
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.newton import TIGHT, CellSolver

# Waves that span two or three cells, one of each opposite pair.
_WAVES = [
    (1 / 2, 0),
    (0, 1 / 2),
    (1 / 2, 1 / 2),
    (1 / 3, 0),
    (0, 1 / 3),
    (1 / 3, 1 / 3),
    (1 / 3, 2 / 3),
]
# How much lower a wave's eigenvalue must be than the cell's own, to count as buckling first.
_CLEAR = 0.02
# A check is dear to set up, so each lasts as long as its cell.
_checks: "WeakKeyDictionary[MeshedCell, dict[Kinematics, _FitCheck | _PrimitiveFitCheck]]" = (
    WeakKeyDictionary()
)


def misses_pattern(model: CellModel, q: np.ndarray) -> bool:
    """Whether a wave that is longer than the solved cell buckles first, at one row of q."""
    checks = _checks.setdefault(model.meshed, {})
    if (kinematics := model.kinematics) not in checks:
        plane = kinematics.dimension == 2
        checks[kinematics] = (
            _FitCheck(model.laws, model.solver) if plane else _PrimitiveFitCheck(model)
        )
    return checks[kinematics].longer_wave_buckles(q)


class _FitCheck:
    """Compares a plane cell's own buckling with that of waves that do not fit it."""

    def __init__(self, laws: list[Law], solver: CellSolver) -> None:
        parts = solver.space, laws, solver.kinematics
        self._solver, self._bloch = solver, Rebuilt(lambda: BlochAnalysis(CellFunctional(*parts)))

    def longer_wave_buckles(self, q: np.ndarray) -> bool:
        """Whether one has buckled at a row of q, and before any that the cell holds."""
        return self.buckles_before(q, _WAVES, [(0, 0)])

    def buckles_before(
        self, q: np.ndarray, waves: Sequence[WaveVector], others: Sequence[WaveVector]
    ) -> bool:
        """Whether one of some waves has buckled at a row of q, and before all the others."""
        cell, bloch = self._solver.reach(self._solver.rest, q, TIGHT)[0], self._bloch()
        bloch.load(cell.q[0], cell.w[0])

        def exceed(waves: Sequence[WaveVector], bound: float) -> bool:
            return not any(bloch.below(waves, bound))

        if exceed(waves, 0.0):
            return False
        # Lower the bar until the others clear it.
        low, high = -1.0, 0.0
        while not exceed(others, low):
            low, high = 4 * low, low
        while high - low > _CLEAR:
            middle = (low + high) / 2
            low, high = (middle, high) if exceed(others, middle) else (low, middle)
        return not exceed(waves, low - _CLEAR)


class _PrimitiveFitCheck:
    """The same in three dimensions, on the primitive cell under the same H and given entries."""

    def __init__(self, model: CellModel) -> None:
        self._lattice, self._laws = model.space.cell.lattice, model.laws
        self._part, self._kinematics = (
            primitive_cell(replace(model.cell, modes=())),
            model.kinematics,
        )
        meshed = MeshedCell(self._part, self._laws, backend=model.meshed.backend)
        self._check = _FitCheck(self._laws, meshed.solver(replace(self._kinematics, modes=0)))

    def longer_wave_buckles(self, q: np.ndarray) -> bool:
        """See `misses_pattern`."""
        part, check, kinematics = self._part, self._check, self._kinematics
        H, held = kinematics.split(q)[0], zone.held_waves(self._lattice, part.lattice)
        waves = [*held, *zone.tried_waves(part.dimension)]
        alike = zone.representatives(waves, part, self._laws, lambda Q: zone.keeps(Q, H[0]))
        # A wave that the cell does not hold may be the image of one that it does.
        own = sorted({alike[wave] for wave in held})
        bare = replace(kinematics, modes=0).join(H, values=q[:, kinematics.values])
        return check.buckles_before(bare, sorted({*alike.values()} - {*own}), own)
