"""The square and hexagonal cells, meshed with all their symmetries."""

from dataclasses import replace

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, finite, positive
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.modes import PATTERNS, Modes, analytical, checked
from fenics_micromorph.geometry.curves import FINEST, Curve, ellipse_curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import check_count, triangulate


def square_cell(
    size: float, diameter: float, *, mesh_size: float | None = None, modes: Modes = "square"
) -> Cell:
    """Return the cell [−size, size]², with circular holes at (±size/2, ±size/2).

    Args:
        size: The hole spacing ℓ.
        diameter: The holes' diameter. Zero gives a cell with no holes.
        mesh_size: The element size; by default size/10.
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
        mesh_size: The element size; by default size/10.
        modes: "hexagonal", "auto", "none", or a list of functions X -> UFL vector.
    """
    return _cell("hexagonal", size, diameter, mesh_size, modes)


def _cell(pattern: str, size: float, diameter: float, step: float | None, modes: Modes) -> Cell:
    size = positive("size", size)
    ratio = finite("diameter", diameter) / size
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
    # Each short side of the wedge rounds its number of edges up, which the factor makes up for.
    mesh = _mirrored(4 if square else 6, ratio / 2, 1.15 * step / size)
    hole = replace(ellipse_curve(diameter, diameter), clearance=size - diameter)
    curves = (hole.moved(np.full(2, size / 2 * square)),) if ratio else ()
    layout = Layout(primitive, primitive, curves)
    return Cell(replace(mesh, points=size * mesh.points), 2 * primitive, size, chosen, layout, step)


def _wedge(angle: float, radius: float, step: float) -> Mesh:
    """Mesh the solid between two neighbouring mirror lines of a hole, for a spacing of 1."""
    angles = np.linspace(angle, 0, 65)
    rim = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = np.array([rim[-1], (0.5, 0), (0.5, np.tan(angle) / 2), rim[0]])
    # The sides must resolve a thin ligament as finely as the hole's outline does.
    clearance = 0.5 - radius
    across = min(step, np.sqrt(clearance / 2))
    arcs = [Curve(corners[1:3]).arcs(across)]
    if radius:
        outline = Curve(rim, clearance=clearance).arcs(step)
        outline *= radius / elements.norm(outline)[..., None]
        arcs.append(outline)
    for ends in (corners[:2], corners[2:]):
        arcs.append(_spoke(ends, step, angle) if radius else Curve(ends).arcs(step))
    return triangulate(np.concatenate(arcs), np.empty((0, 3, 2)), step)[0]


def _spoke(ends: np.ndarray, step: float, angle: float) -> np.ndarray:
    """Divide a radial line into edges that shrink towards a small hole."""
    radii = np.geomspace(elements.norm(ends[0]), elements.norm(ends[1]), 200)
    sizes = np.minimum(step, angle * radii[1:])
    need = np.append(0, (np.abs(np.diff(radii)) / sizes).cumsum())
    stops = np.interp(np.linspace(0, need[-1], int(np.ceil(need[-1] - 1e-4)) + 1), need, radii)
    stops = np.column_stack([stops[:-1], stops[1:], (stops[:-1] + stops[1:]) / 2])
    return stops[..., None] * ends[0] / radii[0]


def _mirrored(sides: int, radius: float, step: float) -> Mesh:
    """Fill the cell with images of the wedge, around holes that have `sides` neighbours."""
    wedge = _wedge(np.pi / sides, radius, step)
    turns = np.array([elements.rotation(2 * np.pi * k / sides) for k in range(sides)])
    normals = turns[:, :, 0]
    images = np.concatenate([wedge.points @ turns.mT, (wedge.points * [1, -1]) @ turns.mT])
    holes = lattices.grid([-0.5, 0.5], [-0.5, 0.5]) if sides == 4 else np.vstack([(0, 0), normals])
    copies = (images + holes[:, None, None]).reshape(-1, *wedge.points.shape)
    inside = (copies.mean(axis=1) @ normals.T).max(axis=1) < 1
    return elements.joined(wedge, copies[inside], 1e-9)
