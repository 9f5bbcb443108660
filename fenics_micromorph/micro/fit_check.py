"""Whether a cell holds the pattern in which its microstructure buckles."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fenics_micromorph.fem.communicators import Rebuilt
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.micro import zone
from fenics_micromorph.micro.backend import Backend
from fenics_micromorph.micro.bloch import BlochAnalysis, WaveVector
from fenics_micromorph.micro.functional import CellFunctional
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


class FitCheck:
    """Compares a plane cell's own buckling with that of waves that do not fit it."""

    def __init__(self, functional: CellFunctional, solver: CellSolver) -> None:
        parts = functional.space, functional.laws, functional.kinematics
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


class PrimitiveFitCheck:
    """The same in three dimensions, on the primitive cell under the same strain and pressure.

    Args:
        cell: The whole cell.
        functional: That of as much of it as is solved.
        backend: What makes a back end.
    """

    def __init__(
        self, cell: Cell, functional: CellFunctional, backend: Callable[[CellFunctional], Backend]
    ) -> None:
        self._cell, self._lattice, self._backend = cell, functional.space.cell.lattice, backend
        self._laws, self._kinematics = functional.laws, functional.kinematics

    @cached_property
    def _primitive(self) -> tuple[Cell, FitCheck]:
        part = primitive_cell(replace(self._cell, modes=()))
        space, bare = CellSpace(part), replace(self._kinematics, modes=0)
        functional = CellFunctional(space, self._laws, bare)
        return part, FitCheck(functional, CellSolver(space, bare, self._backend(functional)))

    def longer_wave_buckles(self, q: np.ndarray) -> bool:
        """See `FitCheck.longer_wave_buckles`."""
        (part, check), kinematics = self._primitive, self._kinematics
        H, held = kinematics.split(q)[0], zone.held_waves(self._lattice, part.lattice)
        waves = [*held, *zone.tried_waves(part.dimension)]
        alike = zone.representatives(waves, part, self._laws, lambda Q: zone.keeps(Q, H[0]))
        # A wave that the cell does not hold may be the image of one that it does.
        own = sorted({alike[wave] for wave in held})
        bare = replace(kinematics, modes=0).join(H, pressure=kinematics.pressure_of(q))
        return check.buckles_before(bare, sorted({*alike.values()} - {*own}), own)
