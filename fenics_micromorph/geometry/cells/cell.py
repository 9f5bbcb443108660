"""The periodic cell, and supercells of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, count
from fenics_micromorph.geometry import elements, lattices, periodic
from fenics_micromorph.geometry.cells.modes import Mode
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Cell:
    """One period of the microstructure and of its pattern.

    Attributes:
        mesh: Quadratic triangles on the solid, measured from the cell's centre.
        lattice: The periods of this whole cell, as rows.
        size: The hole spacing ℓ.
        modes: Functions X -> UFL vector or nodal values (nodes, 2); or "auto", to be computed.
        layout: The infinite structure, in the mesh's coordinates.
        mesh_size: The typical element size.
    """

    mesh: Mesh
    lattice: np.ndarray
    size: float
    modes: tuple[Mode, ...] | str
    layout: Layout
    mesh_size: float

    @property
    def area(self) -> float:
        """The area of the cell, holes included."""
        return lattices.area(self.lattice)

    @cached_property
    def periodicity(self) -> "scipy.sparse.csr_matrix":
        """The matrix T, nodes × independent nodes, with w_all = T @ w_independent.

        Matching nodes share a column. Where opposite edges do not match, the finer side is
        interpolated from the other. Columns are ordered by their lowest node.
        """
        return periodic.periodicity(self.mesh, self.lattice)


def checked_cell(cell: object) -> Cell:
    """Refuse what is no cell."""
    if not isinstance(cell, Cell):
        raise InputError(f"cell = {cell!r} must be a cell, such as square_cell(...)")
    return cell


def count_pair(name: str, pair: tuple[int, int], most: int) -> tuple[int, int]:
    """Return two whole numbers from 1 to `most`, or refuse what is no such pair."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InputError(f"{name} = {pair!r} must be a pair of whole numbers")
    return count(name, pair[0], most), count(name, pair[1], most)


def tile(cell: Cell, repeat: tuple[int, int]) -> Cell:
    """Return the supercell of n1 × n2 cells, measured from its own centre, with no modes."""
    numbers = np.array(count_pair("repeat", repeat, limits.CELL_ELEMENTS))
    total = len(cell.mesh.elements) * numbers.prod()
    if total > limits.CELL_ELEMENTS:
        raise InputError(
            f"repeat = {repeat!r} gives {total:,} elements, "
            f"past the limit of {limits.CELL_ELEMENTS:,}"
        )
    if numbers.prod() == 1:
        return replace(cell, modes=())
    rim = periodic.Rim(cell.mesh)
    if rim.hanging(cell.lattice):
        raise InputError(
            "the cell cannot be tiled, because its opposite edges do not match node for node: "
            "mesh it periodically"
        )
    shifts = (lattices.grid(*map(range, numbers)) - (numbers - 1) / 2) @ cell.lattice
    mesh = elements.joined(cell.mesh, cell.mesh.points + shifts[:, None], rim.tolerance)
    layout = cell.layout.moved(shifts[0])
    return replace(
        cell, mesh=mesh, lattice=numbers[:, None] * cell.lattice, modes=(), layout=layout
    )
