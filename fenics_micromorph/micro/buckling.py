"""Find how a microstructure first buckles, and make a cell with that pattern's modes."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, positive
from fenics_micromorph.fem.solid import Law, Materials, laws_by_group
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell, tile
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.geometry.cells.modes import AnalyticalMode
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.micro.batched.backend import BatchedBackend
from fenics_micromorph.micro.bloch import BlochAnalysis, long_wave_margin
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.mode_basis import mode_basis
from fenics_micromorph.micro.newton import CONVERGED, TIGHT, CellSolver
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.solvers.critical import CriticalSearch

Wave = tuple[Fraction, Fraction]
_FRACTIONS = sorted({Fraction(i, n) for n in (4, 6) for i in range(n)})
# A wave and its opposite have the same eigenvalues.
_WAVES: list[Wave] = [
    (a, b) for a, b in itertools.product(_FRACTIONS, repeat=2) if (a, b) <= (-a % 1, -b % 1)
]
_PERIODIC: Wave = (Fraction(0), Fraction(0))
# μ within these of the lowest: the same critical load, and near enough to join in soon after.
_COINCIDENT, _CLOSE = 0.005, 0.05
_FIRST_STRIDE, _STRIDE = 0.002, 0.02


@dataclass(frozen=True)
class Buckling:
    """The first instability of a microstructure along one direction of loading.

    Attributes:
        kind: "pattern"; "long-wave" if the wavelength is far longer than a hole; or "none".
        critical_strain: The multiple of the direction at which it buckles, or None.
        multiplicity: How many modes buckle there, to within 0.5 %.
        repeat: How many primitive cells the pattern spans along each period, or None.
        cell: A cell that holds the pattern, with its modes, or None. The modes include those that
            buckle within 5 % of the critical strain.
        searched: The largest multiple of the direction that was tried.
    """

    kind: str
    critical_strain: float | None
    multiplicity: int
    repeat: tuple[int, int] | None
    cell: Cell | None
    searched: float

    def __str__(self) -> str:
        if self.kind == "none":
            return f"There is no instability up to a strain of {self.searched:.4g}."
        start = f"The first instability, at a strain of {self.critical_strain:.5g},"
        if self.cell is None or self.repeat is None:
            return f"{start} has a long wavelength: it is no pattern, and has no modes."
        return (
            f"{start} is a pattern of {self.repeat[0]}×{self.repeat[1]} primitive cells, "
            f"of multiplicity {self.multiplicity}. Modes found: {len(self.cell.modes)}."
        )


def find_modes(
    cell: Cell,
    material: Materials,
    *,
    direction: Any = ((0.0, 0.0), (0.0, -1.0)),
    max_strain: float = 0.3,
) -> Buckling:
    """Load the microstructure until it buckles, and find the pattern by Bloch analysis.

    Args:
        cell: Any period of the microstructure. It is tiled if the pattern does not fit it.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        direction: The 2×2 displacement gradient H at a strain of 1; by default compression
            along X2.
        max_strain: Where the search ends.
    """
    cell = replace(checked_cell(cell), modes=())
    laws = laws_by_group(material, cell.mesh.group_names)
    H = lattices.coordinates("direction", direction, 2)
    if H.shape != (2, 2) or not H.any():
        raise InputError(f"direction = {direction!r} must be a 2×2 matrix that is not zero")
    max_strain = positive("max_strain", max_strain)
    with threadpool_limits(1):
        primitive = primitive_cell(cell)
        path = _Path(primitive, laws, H)
        critical = path.approach(_WAVES, max_strain)
        if critical is None:
            return Buckling("none", None, 0, None, None, path.load)
        if path.long_wave <= min(path.margins.values(), default=np.inf):
            return Buckling("long-wave", critical, 0, None, None, path.load)

        waves = _pattern_waves(path.margins)
        phases = np.array(waves, dtype=float) @ (cell.lattice @ np.linalg.inv(primitive.lattice)).T
        n1, n2 = (math.lcm(*(wave[i].denominator for wave in waves)) for i in range(2))
        if np.abs(phases - np.rint(phases)).max() > 1e-3:
            cell = tile(primitive, (n1, n2))
        path = _Path(cell, laws, H)
        critical = path.approach([_PERIODIC], 2 * critical, long_waves=False)
        if critical is None:
            raise InputError("the pattern of the primitive cell was lost on the cell's own mesh")
        values, vectors = path.bloch.modes((0, 0), limits.MODES)
        modes = mode_basis(path.space, vectors[values < values[0] + _CLOSE])
    multiplicity = int((values < values[0] + _COINCIDENT).sum())
    found = replace(cell, modes=modes)
    return Buckling("pattern", critical, multiplicity, (n1, n2), found, path.load)


def with_modes(cell: Cell, material: Materials) -> Cell:
    """The cell itself or, if its modes are "auto", one that has the modes of compression."""
    if not isinstance(checked_cell(cell).modes, str):
        return cell
    buckling = find_modes(cell, material)
    if buckling.cell is None:
        raise InputError(
            f'modes = "auto" found no pattern under compression along X2. {buckling} '
            "Give the modes, try find_modes in another direction, or use the first-order model."
        )
    return buckling.cell


def pattern_cell(cell: Cell, material: Materials) -> Cell | None:
    """A cell that holds the pattern of compression along X2, or None if there is no pattern."""
    # Named and computed modes were found to fit when they were made.
    known = [isinstance(mode, AnalyticalMode | np.ndarray) for mode in cell.modes]
    if not cell.layout.curves:
        return None
    return cell if known and all(known) else find_modes(cell, material).cell


def _pattern_waves(margins: dict[Wave, float]) -> list[Wave]:
    """The first wave to buckle, and those of the same period that follow closely."""

    def period(wave: Wave) -> int:
        return math.lcm(wave[0].denominator, wave[1].denominator)

    first = min(margins, key=margins.__getitem__)
    close = [wave for wave in margins if margins[wave] < margins[first] + _CLOSE]
    return [wave for wave in close if period(wave) == period(first)]


class _Path:
    """A periodic cell on its unbuckled path, H = load × direction."""

    def __init__(self, cell: Cell, laws: list[Law], direction: np.ndarray) -> None:
        self.space = CellSpace(cell)
        kinematics = Window(len(direction), 0, cell.size)
        functional = CellFunctional(self.space, laws, kinematics)
        self.bloch = BlochAnalysis(functional)
        self._solver = CellSolver(self.space, kinematics, BatchedBackend(functional))
        self._direction = kinematics.join(direction[None])
        self.load, self.long_wave = 0.0, np.inf
        self.margins: dict[Wave, float] = {}

    def approach(self, waves: list[Wave], end: float, long_waves: bool = True) -> float | None:
        """Stop just before the first of the waves buckles, and return its critical load."""
        search, state = CriticalSearch(), self._solver.rest
        unit = 1 / np.abs(self._direction).max()
        stride = _FIRST_STRIDE * unit
        while search.load is None and self.load < end and stride > 1e-6 * unit:
            load = min(self.load + min(stride, search.longest_step(1.0)), end)
            q = load * self._direction
            trial, status, switched = self._solver.move(state, q, TIGHT)
            stride = (load - self.load) / 2
            if status[0] != CONVERGED or switched[0]:
                continue
            self.bloch.load(q[0], trial.w[0])
            margins = {k: self.bloch.modes((float(k[0]), float(k[1])))[0][0] for k in waves}
            tangents = (cells.condensed[0, :-1, :-1] for cells in (trial, self._solver.rest))
            long_wave = long_wave_margin(*tangents) if long_waves else np.inf
            lowest = min([long_wave, *margins.values()])
            if lowest < 0:
                continue
            search.add(load, lowest)
            state, self.load, self.margins, self.long_wave = trial, load, margins, long_wave
            stride = _STRIDE * unit
            if lowest < 0.2:
                waves = [wave for wave in waves if margins[wave] < lowest + 0.2]
        return search.load
