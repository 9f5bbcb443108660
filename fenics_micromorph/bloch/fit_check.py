"""Whether a cell holds the pattern in which its microstructure buckles."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.analysis import BlochAnalysis
from fenics_micromorph.bloch.zone import WaveVector
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.meshed import MeshedCell, lone_solver
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.newton import TIGHT, CellSolver
from fenics_micromorph.micro.space import CellSpace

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


def missed_pattern(model: CellModel, q: np.ndarray, w: np.ndarray | None = None) -> str | None:
    """What is at fault if a wave that is longer than the solved cell buckles first, at a row of q.

    That is "modes" if the whole cell would hold the wave, since only the period of its modes is
    solved; and otherwise "cell". The w at that q, if it is at hand, may spare a solve.
    """
    checks = _checks.setdefault(model.meshed, {})
    if (kinematics := model.kinematics) not in checks:
        plane = kinematics.dimension == 2
        checks[kinematics] = (
            _FitCheck(model.laws, model.solver) if plane else _PrimitiveFitCheck(model)
        )
    if not (waves := checks[kinematics].buckled_first(q, w)):
        return None
    periods = model.cell.lattice @ np.linalg.inv(checks[kinematics].lattice)
    phases = np.array(waves, dtype=float) @ periods.T
    return "modes" if (np.abs(phases - np.rint(phases)) < 1e-3).all(axis=1).any() else "cell"


class _FitCheck:
    """Compares a plane cell's own buckling with that of waves that do not fit it."""

    def __init__(self, laws: list[Law], solver: CellSolver) -> None:
        self.lattice = solver.space.cell.lattice
        self._solver, self._bloch = solver, BlochAnalysis(solver.space, laws, solver.kinematics)

    def buckled_first(
        self,
        q: np.ndarray,
        w: np.ndarray | None,
        waves: Sequence[WaveVector] = _WAVES,
        others: Sequence[WaveVector] = ((0, 0),),
    ) -> Sequence[WaveVector]:
        """Those of some waves that have buckled at a row of q, and before all the others."""
        if w is None:
            cell = self._solver.reach(self._solver.rest, q, TIGHT)[0]
            q, w = cell.q, cell.w
        bloch = self._bloch
        bloch.load(q[0], w[0])

        def exceed(waves: Sequence[WaveVector], bound: float) -> bool:
            return not any(bloch.below(waves, bound))

        if exceed(waves, 0.0):
            return []
        # Lower the bar until the others clear it.
        low, high = -1.0, 0.0
        while not exceed(others, low):
            low, high = 4 * low, low
        while high - low > _CLEAR:
            middle = (low + high) / 2
            low, high = (middle, high) if exceed(others, middle) else (low, middle)
        return list(bloch.below(waves, low - _CLEAR))


class _PrimitiveFitCheck:
    """The same in three dimensions, on the primitive cell under the same H and given entries."""

    def __init__(self, model: CellModel) -> None:
        self._solved, self._laws = model.space.cell.lattice, model.laws
        self._part = primitive_cell(replace(model.cell, modes=()))
        self._kinematics = model.kinematics
        self._is_solved = self._part.mesh is model.space.cell.mesh and not model.kinematics.modes
        solver = model.solver
        if not self._is_solved:
            bare = replace(self._kinematics, modes=0)
            solver = lone_solver(CellSpace(self._part), self._laws, bare)
        self._check, self.lattice = _FitCheck(self._laws, solver), self._part.lattice

    def buckled_first(self, q: np.ndarray, w: np.ndarray | None) -> Sequence[WaveVector]:
        """See `_FitCheck.buckled_first`."""
        part, check, kinematics = self._part, self._check, self._kinematics
        H, held = kinematics.split(q)[0], zone.held_waves(self._solved, part.lattice)
        waves = [*held, *zone.tried_waves(part.dimension)]
        alike = zone.representatives(waves, part, self._laws, lambda Q: zone.keeps(Q, H[0]))
        # A wave that the cell does not hold may be the image of one that it does.
        own = sorted({alike[wave] for wave in held})
        bare = replace(kinematics, modes=0).join(H, values=q[:, kinematics.values])
        longer = sorted({*alike.values()} - {*own})
        return check.buckled_first(bare, w if self._is_solved else None, longer, own)
