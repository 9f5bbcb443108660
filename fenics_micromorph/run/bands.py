"""What `dispersion` returns: the bands of one state, or of each step of a load."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fenics_micromorph.bloch.folding import FoldedWaves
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
        omega: The angular frequencies, by wave vector and band. In a plane cell they are those
            of the waves that move in the plane.
        antiplane: Those of the waves that move along X3, or None where they are not found: in
            three dimensions, in plane stress, and for a law that is written for a 2×2 F or that
            couples them to the others.
        wave_vectors: Those along a path through the zone's faces and corners, shape (points, d).
        gaps: The rows (low, high) between which no wave of `omega` travels, in any direction.
        complete_gaps: Those between which no wave of `antiplane` travels either, or None if that
            is not known. In three dimensions they are the `gaps`.
        below: How many bands lie below each of the `gaps`.
        ceiling: The frequency up to which gaps were sought. More bands raise it.
        cell: The one that was solved: the given one, or a larger one that holds the pattern.
        load: The value of the load path.
        strain: The nominal strain along X2, positive in compression.
        H: The mean displacement gradient.
    """

    omega: np.ndarray
    antiplane: np.ndarray | None
    wave_vectors: np.ndarray
    gaps: np.ndarray
    complete_gaps: np.ndarray | None
    below: np.ndarray
    ceiling: float
    cell: Cell
    load: float
    strain: float
    H: np.ndarray
    _waves: FoldedWaves = field(repr=False)
    _antiplane: FoldedWaves | None = field(repr=False)
    # From a given wave vector to the solved cell's; the distance along the path, and its turns.
    _phases: np.ndarray = field(repr=False)
    _path: tuple[np.ndarray, np.ndarray] = field(repr=False)

    def __repr__(self) -> str:
        head = f"{self.omega.shape[1]} at strain {self.strain + 0:.4g}, up to {self.ceiling:.5g}"
        return f"<Bands: {head}; {'; '.join(self._named_gaps())}>"

    def __str__(self) -> str:
        head = f"At strain {self.strain + 0:.4g}, searched up to {self.ceiling:.5g}:"
        return "\n  ".join([head, *self._named_gaps()])

    def _named_gaps(self) -> list[str]:
        def listed(gaps: np.ndarray | None) -> str:
            if gaps is None:
                return "not known, since no waves along X3 were computed"
            return ", ".join(f"{low:.5g} to {high:.5g}" for low, high in gaps) or "none"

        plane = [f"gaps in the plane: {listed(self.gaps)}"] if len(self.H) == 2 else []
        return [*plane, f"complete gaps: {listed(self.complete_gaps)}"]

    def at(self, wave_vector: Sequence[float], *, antiplane: bool = False) -> np.ndarray:
        """The angular frequencies of one wave vector. Any rank may call this alone.

        Args:
            wave_vector: In the reciprocal periods of the cell that was given.
            antiplane: Whether to give those of the waves along X3.
        """
        if (waves := self._antiplane if antiplane else self._waves) is None:
            raise InputError(
                "waves along X3 are found apart only in plane strain, "
                "with laws for a 3×3 F that do not couple them to the waves in the plane"
            )
        return waves.at(self._own(wave_vector))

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
        gaps = self.gaps if len(self.H) == 2 else None, self.complete_gaps
        return draw_bands(path, ax, title, distance, (self.omega, self.antiplane), gaps, marks)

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
        shape = self._waves.shape(wave, band)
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

    def __str__(self) -> str:
        return "\n".join(map(str, self))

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
        complete = [bands.complete_gaps for bands in self] if len(self[0].H) == 2 else None
        return draw_gaps(path, ax, *axis, gaps, complete, [bands.ceiling for bands in self])
