"""Find how a microstructure first buckles, and make a cell with that pattern's modes."""

import itertools
import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell, checked_cell, tile
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.geometry.cells.modes import AnalyticalMode
from fenics_micromorph.micro.cell_path import CellPath
from fenics_micromorph.micro.directions import Direction
from fenics_micromorph.micro.mode_basis import mode_basis
from fenics_micromorph.micro.onset import CLOSE, Onset, Wave, first_onset, reached

_FRACTIONS = sorted({Fraction(i, n) for n in (4, 6) for i in range(n)})
# μ within this of the lowest: the same critical load.
_COINCIDENT = 0.005
# A rounded pattern is under way once its speed has risen by this factor.
_GROWING = 1.2
# It has at most this many modes, which must hold this share of the square of its growth.
_ROUNDED_MODES, _HELD = 4, 0.8


@dataclass(frozen=True)
class Buckling:
    """The first instability of a microstructure along one direction of loading.

    Attributes:
        kind: "pattern"; "long-wave" if the wavelength is far longer than a hole; or "none".
        critical_strain: The multiple of a matrix at which it buckles; under a uniform load, the
            largest compressive strain there; or None.
        multiplicity: How many modes buckle there, to within 0.5 %.
        repeat: How many primitive cells the pattern spans along each period, or None.
        cell: A cell that holds the pattern, with its modes, or None. The modes include those that
            buckle within 5 % of the critical strain. A long wave has a cell only if it comes
            while a rounded pattern grows.
        searched: The largest multiple of a matrix that was tried, or the largest strain.
        critical_load: The multiple of the direction at which it buckles, or None.
        H: The displacement gradient there, or None.
    """

    kind: str
    critical_strain: float | None
    multiplicity: int
    repeat: tuple[int, int] | None
    cell: Cell | None
    searched: float
    critical_load: float | None = None
    H: np.ndarray | None = field(default=None, compare=False)

    def __str__(self) -> str:
        if self.kind == "none":
            return f"There is no instability up to a strain of {self.searched:.4g}."
        place = f"a strain of {self.critical_strain:.5g}"
        if self.critical_load not in (None, self.critical_strain):
            place += f" and a load of {self.critical_load:.5g}"
        start = f"The first instability, at {place},"
        if self.cell is None or self.repeat is None:
            return f"{start} has a long wavelength: it is no pattern, and has no modes."
        found = f"Modes found: {len(self.cell.modes)}."
        if self.kind == "long-wave":
            return f"{start} has a long wavelength, and comes while a pattern grows. {found}"
        return (
            f"{start} is a pattern of {self.repeat[0]}×{self.repeat[1]} primitive cells, "
            f"of multiplicity {self.multiplicity}. {found}"
        )


def find_modes(
    cell: Cell,
    material: Materials,
    *,
    direction: Any = ((0.0, 0.0), (0.0, -1.0)),
    max_strain: float = 0.3,
) -> Buckling:
    """Load the microstructure until it buckles, and find the pattern by Bloch analysis.

    If the bifurcation is rounded off, as by holes of two sizes, it is placed where the pattern
    grows fastest.

    Args:
        cell: Any period of the microstructure. It is tiled if the pattern does not fit it.
        material: A function F -> UFL scalar, or one for each of the cell's groups, by name.
        direction: The 2×2 displacement gradient H at a strain of 1, by default compression
            along X2; or a `uniform(...)` load, which is followed even past its path's end.
        max_strain: Where the search ends.
    """
    return Microstructure(cell, material).buckling(Direction(direction, max_strain))


class Microstructure:
    """A cell, its materials and its smallest period, to be loaded in any direction."""

    def __init__(self, cell: Cell, material: Materials) -> None:
        self._cell = replace(checked_cell(cell), modes=())
        self._laws = laws_by_group(material, cell.mesh.group_names)
        self._primitive = primitive_cell(self._cell)
        every = itertools.product(_FRACTIONS, repeat=len(cell.lattice))
        # A wave and its opposite have the same eigenvalues.
        self._waves = [wave for wave in every if wave <= tuple(-part % 1 for part in wave)]

    @threadpool_limits.wrap(1)
    def buckling(self, direction: Direction, modes: bool = True) -> Buckling:
        """The first instability. Without `modes`, only its kind, place and period are found."""
        path = CellPath(self._primitive, self._laws, direction.loading)
        onset = first_onset(path, direction.progress(path), self._waves)
        if onset.load is None:
            return Buckling("none", None, 0, None, None, direction.reach(path, onset.state))
        if not onset.rounded and onset.long_wave <= min(onset.margins.values()):
            found = _placed("long-wave", direction, path, onset)
            if modes and onset.state.speed > _GROWING * path.rest.speed:
                own = first_onset(path, direction.progress(path))
                if own.rounded:
                    cell = _with_own_modes(*self._on_cell(self._cell, direction, path, own))[0]
                    return replace(found, repeat=(1, 1), cell=cell)
            return found

        waves = self._waves[:1] if onset.rounded else _pattern_waves(onset.margins)
        n1, n2 = (
            math.lcm(*(part.denominator for part in parts)) for parts in zip(*waves, strict=True)
        )
        periods = self._cell.lattice @ np.linalg.inv(self._primitive.lattice)
        phases = np.array(waves, dtype=float) @ periods.T
        fits = np.abs(phases - np.rint(phases)).max() <= 1e-3
        cell = self._cell if fits else tile(self._primitive, (n1, n2))
        # Copies of the same mesh buckle at the same load.
        if modes or fits:
            path, onset = self._on_cell(cell, direction, path, onset)
        found = replace(_placed("pattern", direction, path, onset), repeat=(n1, n2))
        if not modes:
            return found
        cell, multiplicity = _with_own_modes(path, onset)
        return replace(found, cell=cell, multiplicity=multiplicity)

    def _on_cell(
        self, cell: Cell, direction: Direction, path: CellPath, onset: Onset
    ) -> tuple[CellPath, Onset]:
        """The primitive cell's pattern, found again on a cell that holds it."""
        if onset.rounded and cell is self._primitive:
            return path, onset
        assert onset.load is not None
        # A peak is only known once it has been passed.
        end = (4 if onset.rounded else 2) * onset.load
        path = CellPath(cell, self._laws, direction.loading)
        onset = first_onset(path, lambda load, _: load / end)
        if onset.load is None:
            raise InputError("the pattern of the primitive cell was lost on the cell's own mesh")
        return path, onset


def _placed(kind: str, direction: Direction, path: CellPath, onset: Onset) -> Buckling:
    assert onset.load is not None
    state, load = onset.state, float(onset.load)
    H = path.kinematics.split(state.q + (load - state.load) * state.rate)[0]
    searched = direction.reach(path, state)
    return Buckling(kind, direction.strain(load, H), 0, None, None, searched, path.sense * load, H)


def _with_own_modes(path: CellPath, onset: Onset) -> tuple[Cell, int]:
    """The path's cell with the modes that it buckles in, and how many of them come first."""
    space, state = path.space, onset.state
    if onset.rounded:
        # At the peak, the pattern has already bent the modes and moved their eigenvalues.
        state = reached(path, [path.rest], state.load / 2)
    path.bloch.load(state.q, state.cell.w[0])
    values, vectors = path.bloch.modes((0,) * path.kinematics.dimension, limits.MODES)
    if onset.rounded:
        number = 1 + np.diff(values[: _ROUNDED_MODES + 1]).argmax()
    else:
        number = (values < values[0] + CLOSE).sum()
    modes = mode_basis(space, vectors[:number])
    if onset.rounded:
        growth = space.at_nodes(onset.state.rate[None] @ onset.state.cell.steps[0, :-1])
        fields = np.concatenate([growth, modes])
        gram = space.inner(fields, fields)
        # Far from any bifurcation, no eigenvector is the pattern.
        if (gram[0, 1:] ** 2 / gram.diagonal()[1:]).sum() < _HELD * gram[0, 0]:
            modes = mode_basis(space, growth)
    multiplicity = min(int((values < values[0] + _COINCIDENT).sum()), len(modes))
    return replace(space.cell, modes=modes), multiplicity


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
        return math.lcm(*(part.denominator for part in wave))

    first = min(margins, key=margins.__getitem__)
    close = [wave for wave in margins if margins[wave] < margins[first] + CLOSE]
    return [wave for wave in close if period(wave) == period(first)]
