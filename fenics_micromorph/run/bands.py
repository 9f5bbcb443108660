"""What `dispersion` returns: the bands of one state, or of each step of a load."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.parallel import another_rank_writes
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """The small waves on a loaded cell, as arrays that are the same on all ranks.

    A wave vector k is in the reciprocal periods of the cell that was given: from one such cell
    to the next along its period i, the wave's phase grows by 2π k_i.

    Attributes:
        omega: The angular frequencies, by wave vector and band.
        wave_vectors: Those along a path through the zone's faces and corners, shape (points, d).
        gaps: The rows (low, high) between which no wave travels, in any direction.
        below: How many bands lie below each gap.
        cell: The one that was solved: the given one, or a larger one that holds the pattern.
        load: The value of the load path.
        strain: The nominal strain along X2, positive in compression.
        H: The mean displacement gradient.
    """

    omega: np.ndarray
    wave_vectors: np.ndarray
    gaps: np.ndarray
    below: np.ndarray
    cell: Cell
    load: float
    strain: float
    H: np.ndarray
    _waves: ReducedWaves = field(repr=False)
    # From a given wave vector to the solved cell's; the distance along the path, and its turns.
    _phases: np.ndarray = field(repr=False)
    _path: tuple[np.ndarray, np.ndarray] = field(repr=False)

    def __repr__(self) -> str:
        gaps = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in self.gaps) or "none"
        return f"<Bands: {self.omega.shape[1]} at strain {self.strain + 0:.4g}, gaps: {gaps}>"

    def at(self, wave_vector: Sequence[float]) -> np.ndarray:
        """The angular frequencies of one wave vector. Any rank may call this alone."""
        return np.sqrt(self._waves.squares(self._own(wave_vector)).clip(0))

    def plot(self, path: Location | None = None, *, ax: Any = None) -> "Figure | None":
        """Draw the bands along the path, with their gaps, and return the figure.

        Args:
            path: A file to write, by rank 0 alone. Its ending gives its format.
            ax: Matplotlib axes to draw into.
        """
        if another_rank_writes(path):
            return None
        from fenics_micromorph.output.pictures.bands import draw_bands

        (distance, turns), title = self._path, f"strain {100 * self.strain + 0:.3g} %"
        marks = distance[turns], self.wave_vectors[turns]
        return draw_bands(path, ax, title, distance, self.omega, self.gaps, marks)

    def plot_wave(
        self, path: Location | None = None, *, at: Sequence[float], band: int, ax: Any = None
    ) -> "Figure | None":
        """Draw a wave on the loaded cell, at four moments of its cycle, and return the figure.

        Args:
            path: A file to write, by rank 0 alone. Its ending gives its format.
            at: Its wave vector.
            band: An index into the bands, from 0.
            ax: Matplotlib axes to draw into.
        """
        count, wave = self.omega.shape[1], self._own(at)
        if not isinstance(band, int | np.integer) or not -count <= band < count:
            raise InputError(f"band = {band!r} must be an index into the {count} bands")
        if another_rank_writes(path):
            return None
        from fenics_micromorph.output.pictures.cells import draw_wave

        pencil = self._waves.pencil
        shape = self._waves.shape(wave, band).reshape(-1, len(wave))[: len(pencil.displacement)]
        title = rf"band {band % count}, $\omega$ = {self.at(at)[band]:.4g}"
        return draw_wave(path, ax, title, pencil.cell, pencil.displacement, shape)

    def _own(self, wave_vector: Any) -> np.ndarray:
        return self._phases @ lattices.coordinates("a wave vector", wave_vector, 1, len(self.H))


class Sweep(Sequence[Bands]):
    """The `Bands` of each step of a load. All are those of one cell, so they can be compared."""

    def __init__(self, steps: list[Bands]) -> None:
        self._steps = steps

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Bands: ...
    @overload
    def __getitem__(self, index: slice) -> list[Bands]: ...
    def __getitem__(self, index: int | slice) -> Bands | list[Bands]:
        return self._steps[index]

    def __repr__(self) -> str:
        return f"<Sweep: the bands of {len(self)} steps>"

    def plot(self, path: Location | None = None, *, ax: Any = None) -> "Figure | None":
        """Draw the gaps against the strain, or the load if that does not strain along X2.

        Args:
            path: A file to write, by rank 0 alone. Its ending gives its format.
            ax: Matplotlib axes to draw into.
        """
        if another_rank_writes(path):
            return None
        from fenics_micromorph.output.pictures.bands import draw_gaps

        strains, loads = np.array([(bands.strain, bands.load) for bands in self]).T
        axis = ("strain (%)", 100 * strains) if np.abs(strains).max() > 1e-9 else ("load", loads)
        gaps = [dict(zip(bands.below.tolist(), bands.gaps, strict=True)) for bands in self]
        return draw_gaps(path, ax, *axis, gaps, [bands.omega[:, -1].min() for bands in self])
