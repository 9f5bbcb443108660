"""Cells and specimens from mesh files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, count
from fenics_micromorph.geometry import elements, lattices, periodic
from fenics_micromorph.geometry.cell import Cell
from fenics_micromorph.geometry.files import msh, xdmf
from fenics_micromorph.geometry.files.blocks import decoded
from fenics_micromorph.geometry.files.mending import check_joined, mended
from fenics_micromorph.geometry.framing import frame
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.modes import Modes, checked
from fenics_micromorph.geometry.outlines import layout_of
from fenics_micromorph.geometry.placing import with_modes

_BYTES_PER_ELEMENT = 2000  # well above what any format takes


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


def read_macro_mesh(path: str | os.PathLike[str], order: int | None) -> Mesh:
    """Read a specimen's mesh, and move its lower-left corner to the origin."""
    order = None if order is None else count("order", order, 2)
    with about(path):
        mesh = read_mesh(path, limits.MACRO_ELEMENTS, triangles=False)
        check_joined(mesh, elements.pieces(mesh))
        if not mesh.boundaries:
            raise InputError("it has no named boundaries: put its edges in physical curves")
    if order == 2:
        mesh = elements.quadratic(mesh)
    elif order == 1 and mesh.degree == 2:
        vertices = 3 if mesh.shape == "triangle" else 4
        mesh = elements.select(replace(mesh, elements=mesh.elements[:, :vertices]))
    return replace(mesh, points=mesh.points - mesh.points.min(axis=0))


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in any error about its contents."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path = {path!r} must be the name of a mesh file")
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use {os.fspath(path)}: {error}") from None


def read_mesh(path: str | os.PathLike[str], most: int, *, triangles: bool) -> Mesh:
    """Read and mend a mesh of at most `most` elements. Its contents tell its format."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError("there is no such file")
        if file.stat().st_size > _BYTES_PER_ELEMENT * most:
            raise InputError(f"it is too large for the limit of {most:,} elements")
        data = file.read_bytes()
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    text = decoded(data).strip()
    if not text:
        raise InputError("it is empty")
    contents = xdmf.read(text, file.parent) if text.startswith("<") else msh.read(data)
    return mended(*contents, most, triangles=triangles)
