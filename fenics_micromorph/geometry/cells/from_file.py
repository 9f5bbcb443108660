"""A periodic cell from a mesh file."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import elements, lattices, periodic
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.frames import frame
from fenics_micromorph.geometry.cells.modes import Modes, checked
from fenics_micromorph.geometry.cells.patterns import with_modes
from fenics_micromorph.geometry.files.formats import about, read_mesh
from fenics_micromorph.geometry.files.repairs import check_joined
from fenics_micromorph.geometry.outlines import layout_of


def read_cell(path: str | os.PathLike[str], lattice: Any = None, modes: Modes = "auto") -> Cell:
    """Read a periodic cell from a Gmsh (2.2 or 4.1) or XDMF file.

    Args:
        path: The mesh of the solid, in any unit, at any origin and turn.
        lattice: The cell's two periods, as rows. Inferred for parallelograms and hexagons.
        modes: "auto", "square", "hexagonal", "none", or a list of functions X -> UFL vector,
            with X measured from the cell's centre.
    """
    given = None if lattice is None else lattices.checked(lattice)
    chosen = checked(modes)
    with about(path):
        mesh = elements.quadratic(read_mesh(path, limits.CELL_ELEMENTS, triangles=True))
        try:
            periods, centre = frame(mesh, given)
        except InputError as error:
            number = len(np.unique(elements.pieces(mesh)))
            hint = f". It has {number} separate pieces: is one of them loose?" * (number > 1)
            raise InputError(f"{error}{hint}") from None
        shifts = lattices.neighbours(periods)
        check_joined(mesh, periodic.pieces(mesh, shifts))
        mesh = replace(mesh, points=mesh.points - centre, boundaries={})
        mesh = replace(mesh, points=periodic.snapped(mesh, periods))
        ends = mesh.points[elements.facets(mesh)[0]]
        mesh_size = float(np.median(elements.norm(ends[:, 1] - ends[:, 0])))
        layout = layout_of(mesh, periods, mesh_size)
        size = lattices.shortest(layout.primitive)
        return with_modes(Cell(mesh, periods, size, (), layout, mesh_size), chosen)
