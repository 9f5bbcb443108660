"""The square and hexagonal cells, meshed with all their symmetries."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common import limits
from fenics_micromorph.common.errors import InputError, finite, positive
from fenics_micromorph.common.progress import doing
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.modes import PATTERNS, Modes, analytical, checked
from fenics_micromorph.geometry.cells.wedges import even_wedge, fitted_wedge
from fenics_micromorph.geometry.curves import FINEST, ellipse_curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import check_count

# In hole spacings. Smaller holes leave no ligaments to fit a mesh to.
_FITTED = 0.6


def square_cell(
    size: float, diameter: float, *, mesh_size: float | None = None, modes: Modes = "square"
) -> Cell:
    """Return the cell [−size, size]², with circular holes at (±size/2, ±size/2).

    Args:
        size: The hole spacing ℓ.
        diameter: The holes' diameter. Zero gives a cell with no holes.
        mesh_size: The element size. By default the mesh is fitted to the ligaments.
        modes: "square", "auto", "none", or a list of functions X -> UFL vector.
    """
    return _cell("square", size, diameter, mesh_size, modes)


def hexagonal_cell(
    size: float, diameter: float, *, mesh_size: float | None = None, modes: Modes = "hexagonal"
) -> Cell:
    """Return the hexagon of apothem `size`, with holes at its centre and edge midpoints.

    Args:
        size: The hole spacing ℓ. One hole lies at (size, 0).
        diameter: The holes' diameter. Zero gives a cell with no holes.
        mesh_size: The element size. By default the mesh is fitted to the ligaments.
        modes: "hexagonal", "auto", "none", or a list of functions X -> UFL vector.
    """
    return _cell("hexagonal", size, diameter, mesh_size, modes)


@doing("meshing the cell")
def _cell(pattern: str, size: float, diameter: float, step: float | None, modes: Modes) -> Cell:
    size = positive("size", size)
    ratio = finite("diameter", diameter) / size
    fitted = step is None
    step = size / 10 if step is None else positive("mesh_size", step)
    if ratio > 1 - FINEST:
        raise InputError(
            f"diameter = {diameter!r} must be less than size = {size!r}: the holes touch or overlap"
        )
    if ratio != 0 and ratio < FINEST:
        raise InputError(f"diameter = {diameter!r} must be zero, or at least {FINEST:g} of size")
    chosen = checked(modes)
    if chosen == pattern:
        chosen = analytical(pattern, size)
    elif chosen in PATTERNS:
        raise InputError(f"modes = {chosen!r} does not fit the holes of a {pattern} cell")

    square = pattern == "square"
    primitive = size * (lattices.SQUARE if square else lattices.HEXAGONAL)
    solid = 4 * lattices.area(primitive) - np.pi * diameter**2
    check_count(solid, step, limits.CELL_ELEMENTS)
    sides = 4 if square else 6
    # Each short side of the wedge rounds its number of edges up, which the factor makes up for.
    wedge = (
        fitted_wedge(np.pi / sides, ratio / 2)
        if fitted and ratio >= _FITTED
        else even_wedge(np.pi / sides, ratio / 2, 1.15 * step / size)
    )
    mesh = _mirrored(wedge, sides)
    hole = replace(ellipse_curve(diameter, diameter), clearance=size - diameter)
    curves = (hole.moved(np.full(2, size / 2 * square)),) if ratio else ()
    layout = Layout(primitive, primitive, curves, graded=fitted)
    return Cell(replace(mesh, points=size * mesh.points), 2 * primitive, size, chosen, layout, step)


def _mirrored(wedge: Mesh, sides: int) -> Mesh:
    """Fill the cell with images of a wedge, around holes that have `sides` neighbours."""
    turns = np.array([elements.rotation(2 * np.pi * k / sides) for k in range(sides)])
    normals = turns[:, :, 0]
    images = np.concatenate([wedge.points @ turns.mT, (wedge.points * [1, -1]) @ turns.mT])
    holes = lattices.grid([-0.5, 0.5], [-0.5, 0.5]) if sides == 4 else np.vstack([(0, 0), normals])
    copies = (images + holes[:, None, None]).reshape(-1, *wedge.points.shape)
    inside = (copies.mean(axis=1) @ normals.T).max(axis=1) < 1
    return elements.joined(wedge, copies[inside], 1e-9)
