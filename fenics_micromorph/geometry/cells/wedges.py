"""The solid between two neighbouring mirror lines of a hole at the origin, for a spacing of 1."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import Curve
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.triangles import triangulate

# The most depth of a row in the ligament's throat, and the growth of rows away from the wall.
_DEPTH, _GROWTH = 0.0375, 1.3
# A column is about (width/radius)^0.8 / 1.6 radians wide, for the ligament's half width there.
_GRADE, _COLUMNS = 0.8, 1.6


def fitted_wedge(angle: float, radius: float) -> Mesh:
    """Mesh it in columns across the ligament, which narrow towards its throat, where it bends."""
    turns = angle * np.linspace(0, 1, 2001) ** 2
    widths = 0.5 / np.cos(turns[1:]) - radius
    need = np.append(0, np.cumsum(np.diff(turns) * (radius / widths) ** _GRADE))
    rows = int(np.clip(np.ceil((0.5 - radius) / _DEPTH - 1e-6), 2, 4))
    columns = int(np.ceil(max(_COLUMNS * need[-1], 1.5 * rows + 1)))
    stops = np.interp(np.linspace(0, need[-1], columns + 1), need, turns)
    depths = np.append(0, np.cumsum(_GROWTH ** np.arange(rows)))
    grid = _triangles(columns, depths / depths[-1])
    along, depth = grid.points.T
    turn, height = (np.interp(along, np.arange(columns + 1), x) for x in (stops, np.tan(stops) / 2))
    wall = radius * np.column_stack([np.cos(turn), np.sin(turn)])
    middle = np.column_stack([np.full(len(height), 0.5), height])
    return elements.anticlockwise(replace(grid, points=wall + depth[:, None] * (middle - wall)))


def _triangles(columns: int, depths: np.ndarray) -> Mesh:
    """Quadratic triangles in columns of unit width."""
    rows = len(depths) - 1
    column, row = np.indices((columns, rows)).reshape(2, -1)
    a, b, c, d = 0, rows + 1, rows + 2, 1
    # The tip of a closing hole can fold only where several triangles meet. So the throat's column
    # has the other diagonal, and so has the corner at the junction.
    turned = (column == 0) | ((column == columns - 1) & (row == rows - 1))
    halves = np.array([[(a, b, d), (b, c, d)], [(a, b, c), (a, c, d)]])[turned.astype(int)]
    corners = ((column * (rows + 1) + row)[:, None, None] + halves).reshape(-1, 3)
    points = lattices.grid(np.arange(columns + 1.0), depths)
    return elements.quadratic(Mesh(points, corners, "triangle", np.zeros(len(corners), dtype=int)))


def even_wedge(angle: float, radius: float, step: float) -> Mesh:
    """Mesh it with elements of one size."""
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
