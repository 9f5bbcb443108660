"""The waves of a cell, from those of the smallest part on which its loaded state repeats.

Each of the cell's wave vectors stands for as many of the part's as the cell has copies of it. So
repeating a cell changes no gap, and costs little.
"""

from mpi4py import MPI

import numpy as np

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.pencil import Pencil, Unstable
from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.bloch.spectrum import Spectrum
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.smallest import nearest_images, smallest_period
from fenics_micromorph.micro.model import CellModel


def repeating_part(model: CellModel, w: np.ndarray) -> Cell:
    """The smallest part of a cell with no modes, on which its mesh and its w repeat."""
    # Repeats are judged against the field's size, which is zero at rest.
    field = model.meshed.at_nodes(w[None]) + model.cell.size / 100
    return smallest_period(model.cell, field)[0]


class FoldedWaves:
    """The lowest bands of a whole cell. Making it is collective, and raises `Unstable`.

    Args:
        pencil: That of the whole. Wave vectors are in its reciprocal periods.
        part: That of the part.
        bands: How many of the whole's are wanted.
        statics: The part's. See `ReducedWaves`.
        comm: The ranks.

    Attributes:
        ceiling: No gap starts below this frequency but those of `gaps`.
    """

    def __init__(
        self, pencil: Pencil, part: Pencil, bands: int, statics: np.ndarray, comm: MPI.Comm
    ) -> None:
        self.pencil, self.bands, self._part = pencil, bands, part.cell
        lattice = pencil.cell.lattice
        self._periods = np.rint(lattice @ np.linalg.inv(part.cell.lattice))
        self._folds = np.array(zone.folded_waves(lattice, part.cell.lattice), dtype=float)
        self._share = share = -(-bands // len(self._folds))
        most, count = min(bands, len(part.ties.sources)), share
        # Bands overlap, so the whole's lowest ones may come from higher ones of the part.
        while True:
            count = min(count + 2 + count // 4, most)
            try:
                self._spectrum = found = Spectrum(ReducedWaves(part, count, statics, comm), comm)
            except Unstable as unstable:
                wave = unstable.wave
                raise Unstable(
                    None if wave is None else (self._periods @ wave).round(9) % 1
                ) from None
            if count == most or found.lowest[-1] >= found.highest[share - 1]:
                break
        self.ceiling = float(found.highest[share - 1])

    def at(self, wave: np.ndarray) -> np.ndarray:
        """The angular frequencies of one wave vector."""
        return np.sort(self._unfolded(wave)[1], axis=None)[: self.bands]

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows (low, high), and how many bands lie below each. This is collective."""
        rows, below = self._spectrum.gaps(self._share)
        return rows, below * len(self._folds)

    def shape(self, wave: np.ndarray, band: int) -> np.ndarray:
        """A wave by node of the whole cell and component."""
        waves, omega = self._unfolded(wave)
        fold, own = divmod(omega.argsort(axis=None)[: self.bands][band], omega.shape[1])
        part, points = self._part, self.pencil.cell.mesh.points
        shape = self._spectrum.waves.shape(waves[fold], own).reshape(-1, len(wave))
        if len(waves) == 1:
            return shape[: len(points)]
        sources = nearest_images(part.mesh.points, points, part.lattice)[1]
        periods = np.rint((points - part.mesh.points[sources]) @ np.linalg.inv(part.lattice))
        return shape[sources] * np.exp(2j * np.pi * periods @ waves[fold])[:, None]

    def _unfolded(self, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part's wave vectors that one stands for, and their frequencies."""
        waves = np.linalg.solve(self._periods, wave) + self._folds
        return waves, np.array(list(map(self._spectrum.at, waves)))
