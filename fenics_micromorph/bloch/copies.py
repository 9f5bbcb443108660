"""Carry the waves of a primitive cell to a cell whose mesh is copies of it."""

import numpy as np

from fenics_micromorph.bloch.zone import Wave
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.smallest import nearest_images


class Copies:
    """Each node of a cell as a node of its primitive cell, some periods away.

    Args:
        primitive: One copy.
        cell: The whole.
        origin: Where the whole has the centre of some copy.
    """

    def __init__(self, primitive: Cell, cell: Cell, origin: np.ndarray) -> None:
        part, whole, lattice = primitive.mesh, cell.mesh, primitive.lattice
        # Elements are matched first, since the nodes on a slit's two sides coincide.
        known, sought = part.points[part.elements], whole.points[whole.elements] - origin
        twins = nearest_images(known.mean(axis=1), sought.mean(axis=1), lattice)[1]
        periods = np.rint((sought - known[twins]).mean(axis=1) @ np.linalg.inv(lattice))
        gaps = (sought - (periods @ lattice)[:, None])[:, :, None] - known[twins][:, None]
        local = np.abs(gaps).sum(axis=3).argmin(axis=2)
        self._sources = np.empty(len(whole.points), dtype=int)
        self._sources[whole.elements] = np.take_along_axis(part.elements[twins], local, axis=1)
        self._periods = np.empty(whole.points.shape)
        self._periods[whole.elements] = periods[:, None]

    def repeated(self, field: np.ndarray) -> np.ndarray:
        """A nodal field that is the same in every copy."""
        return field[self._sources]

    def standing(self, wave: Wave, field: np.ndarray) -> list[np.ndarray]:
        """The real fields that a wave makes: one at the zone's corners, and two elsewhere."""
        phases = np.exp(2j * np.pi * self._periods @ np.array(wave, dtype=float))
        whole = phases[:, None] * self.repeated(field)
        if any(part.denominator > 2 for part in wave):
            return [whole.real, whole.imag]
        # Rounding can split a multiple eigenvalue into a complex pair, whose sums then differ.
        return [whole.real + whole.imag]
