"""A periodic cell's equilibria under a uniform load, with strains and stresses both given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fenics_micromorph.bloch.analysis import BlochAnalysis, long_wave_margin
from fenics_micromorph.common.progress import note
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.micro.meshed import lone_solver
from fenics_micromorph.micro.newton import CONVERGED, TIGHT, Cells, Effort
from fenics_micromorph.micro.space import CellSpace

_ITERATIONS = 12
# The last correction of the strains that are not given, relative to the largest strain.
_BALANCED = 1e-8


@dataclass(frozen=True)
class State:
    """One cell in equilibrium, with dq/dload, and the speed at which it deforms unbidden."""

    load: float
    cell: Cells
    rate: np.ndarray
    speed: float

    @property
    def q(self) -> np.ndarray:
        """The cell's variables."""
        return self.cell.q[0]


class CellPath:
    """A cell with no modes. Loads count from zero, the way that the first leg of the path runs.

    Attributes:
        sense: The sign of that leg.
    """

    def __init__(self, cell: Cell, laws: list[Law], loading: Loading) -> None:
        self.space, self._laws, self._loading = CellSpace(cell), laws, loading
        self._leg = next(filter(None, loading.path), 1.0)
        self.sense = float(np.sign(self._leg))
        self.kinematics = Window(len(cell.lattice), 0, cell.size)
        self._solver = lone_solver(self.space, laws, self.kinematics)
        if loading.given:
            self.kinematics = self.kinematics.under(tuple(loading.given), self._solver.modulus)
            self._solver = lone_solver(self.space, laws, self.kinematics)
        self._free = np.array([self.kinematics.gradients[i] for i in loading.stresses], dtype=int)
        self.rest = self._state(0.0, self._solver.rest)

    @cached_property
    def bloch(self) -> BlochAnalysis:
        """The cell's waves."""
        return BlochAnalysis(self.space, self._laws, self.kinematics)

    def move(self, start: State, load: float) -> State | None:
        """The equilibrium on the same branch, or None if one step does not reach it."""
        note(f"load {load:.6g}")
        (q, stress), cell, free = self._given(load), start.cell, self._free
        q[free] = (start.q + (load - start.load) * start.rate)[free]
        for _ in range(_ITERATIONS):
            cell, status, switched = self._solver.move(
                cell, q[None].copy(), TIGHT, Effort(snaps=False)
            )
            if status[0] != CONVERGED or switched[0]:
                return None
            change = self._balancing(cell, stress - cell.condensed[0, -1, :-1])
            if np.abs(change).max(initial=0) <= _BALANCED * np.abs(q * self.kinematics.units).max():
                return self._state(load, cell)
            q[free] += change
        return None

    def long_wave(self, state: State) -> float:
        """The lowest μ of waves without end, and of uniform strains that are not given."""
        loaded, unloaded = (s.cell.condensed[0] for s in (state, self.rest))
        strains, free = self.kinematics.strains, np.ix_(self._free, self._free)
        uniform = np.linalg.eigvals(np.linalg.solve(unloaded[free], loaded[free])).real
        waves = long_wave_margin(loaded[strains, strains], unloaded[strains, strains])
        return float(uniform.min(initial=waves))

    def _given(self, load: float) -> np.ndarray:
        """The given entries of q, and those of the stress, as two rows."""
        return self._loading.uniform_rows(self.kinematics, self.sense * load)

    def _balancing(self, cell: Cells, stress: np.ndarray) -> np.ndarray:
        """The change of the free strains that adds a stress."""
        free = self._free
        return np.linalg.solve(cell.condensed[0][np.ix_(free, free)], stress[free])

    def _state(self, load: float, cell: Cells) -> State:
        step, units = 1e-3 * (load or abs(self._leg)), self.kinematics.units
        rate, pushed = (self._given(load + step) - self._given(load)) / step
        size = max(np.abs(rate * units).max(), np.abs(pushed).max() / self._solver.modulus)
        rate[self._free] = self._balancing(cell, pushed - cell.condensed[0, :-1, :-1] @ rate)
        inner = self._solver.strain_of(rate[None] @ cell.steps[0, :-1])[0]
        speed = np.hypot(np.linalg.norm(rate[self._free]), inner) / size if size else 0.0
        return State(load, cell, rate, float(speed))
