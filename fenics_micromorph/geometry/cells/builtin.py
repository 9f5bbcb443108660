"""The square and hexagonal cells, meshed with all their symmetries."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fenics_micromorph.common import limits
from fenics_micromorph.common.errors import InputError, finite, positive
from fenics_micromorph.common.progress import doing
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.cells.ladder import DEGREES, Ladder, Rung
from fenics_micromorph.geometry.cells.modes import PATTERNS, Modes, analytical, checked
from fenics_micromorph.geometry.cells.stars import junction, sector
from fenics_micromorph.geometry.cells.wedges import even_wedge
from fenics_micromorph.geometry.curves import FINEST, ellipse_curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import check_count

# In hole spacings. Smaller holes leave no ligaments to fit a mesh to.
_LIGAMENTS = 0.6
_STARS = tuple(
    Rung(*pair) for pair in [(1, 3), (1, 4), (2, 3), (2, 4), (3, 4), (5, 4), (8, 4), (8, 5)]
)
_EVEN = tuple(Rung(*pair) for pair in [(1, 3), (1, 4), (2, 4), (4, 4)])
# Decides which cell has the junctions that lie on an edge.
_OFF = np.array([1e-3, 2e-3])


def square_cell(
    size: float, diameter: float, *, mesh_size: float | None = None, modes: Modes = "square"
) -> Cell:
    """Return the cell [−size, size]², with circular holes at (±size/2, ±size/2).

    Args:
        size: The hole spacing ℓ.
        diameter: The holes' diameter. Zero gives a cell with no holes.
        mesh_size: The element size. By default each model measures which mesh it needs.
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
        mesh_size: The element size. By default each model measures which mesh it needs.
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
    hole = replace(ellipse_curve(diameter, diameter), clearance=size - diameter)
    curves = (hole.moved(np.full(2, size / 2 * square)),) if ratio else ()
    layout = Layout(primitive, primitive, curves, graded=fitted)
    make: Callable[..., Mesh]
    if not fitted or not ratio:
        make, rungs = partial(_even, step), DEGREES
    elif ratio < _LIGAMENTS:
        make, rungs = partial(_even, size / 2), _EVEN
    else:
        make, rungs = _starred, _STARS
    ladder = Ladder(
        rungs, partial(_on_rung, make, layout, ratio / 2, step), usual=int(rungs is not DEGREES)
    )
    return replace(ladder.usual_cell(), modes=chosen).with_ladder(ladder)


def _on_rung(
    make: Callable[..., Mesh], layout: Layout, radius: float, step: float, rung: Rung, whole: bool
) -> Cell:
    size = lattices.shortest(layout.primitive)
    sides = 6 if layout.primitive[1, 0] else 4
    mesh = make(size, sides, radius, rung, whole)
    return Cell(
        replace(mesh, points=size * mesh.points), 2 * layout.primitive, size, (), layout, step
    )


def _even(step: float, size: float, sides: int, radius: float, rung: Rung, whole: bool) -> Mesh:
    """Fill the cell with images of a wedge, around holes that have `sides` neighbours."""
    # Each short side of the wedge rounds its number of edges up, which the factor makes up for.
    wedge = even_wedge(np.pi / sides, radius, 1.15 * step / size / rung.fineness, rung.degree)
    images = np.concatenate(
        [wedge.points @ _turns(sides).mT, (wedge.points * [1, -1]) @ _turns(sides).mT]
    )
    copies = (images + _holes(sides)[:, None, None]).reshape(-1, *wedge.points.shape)
    return elements.joined(wedge, copies[_within(copies.mean(axis=1), sides)], 1e-9)


def _starred(size: float, sides: int, radius: float, rung: Rung, whole: bool) -> Mesh:
    """Fill the cell with sectors. Unless it is to be `whole`, it is cut at the throats."""
    angle = np.pi / sides
    centre, turns = junction(angle), _turns(2 * sides // (sides - 2))
    star = (sector(angle, radius, rung, whole) - centre) @ turns[:, None].mT
    holes = _holes(sides)[0] + lattices.around(3) @ _turns(sides)[:2, :, 0]
    # Every other junction around a hole is the first one's mirror image.
    pairs = (star.reshape(-1, *star.shape[2:]) + centre) @ _turns(sides)[:2, None].mT
    copies = pairs[: 1 + (sides == 6)] + holes[:, None, None, None]
    middles = copies.mean(axis=3 if whole else (2, 3), keepdims=True)[..., 0, :] - _OFF * (
        not whole
    )
    nodes = copies[np.broadcast_to(_within(middles, sides), copies.shape[:3])]
    rows = np.arange(nodes.size // 2).reshape(nodes.shape[:2])
    mesh = Mesh(nodes.reshape(-1, 2), rows, "triangle", np.zeros(len(rows), dtype=int))
    return elements.anticlockwise(elements.welded(mesh, 1e-9))


def _turns(count: int) -> np.ndarray:
    return np.array([elements.rotation(2 * np.pi * k / count) for k in range(count)])


def _holes(sides: int) -> np.ndarray:
    """The centres of the holes in the cell, and on its edges."""
    if sides == 4:
        return lattices.grid([-0.5, 0.5], [-0.5, 0.5])
    return np.vstack([(0, 0), _turns(sides)[:, :, 0]])


def _within(points: np.ndarray, sides: int) -> np.ndarray:
    return (points @ _turns(sides)[:, :, 0].T).max(axis=-1) < 1
