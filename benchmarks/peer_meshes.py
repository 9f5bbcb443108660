"""Curved meshes of the square array, fitted to its ligaments, for elements of any degree.

Junctions lie at multiples of the spacing. A mesh is first an array of places, by element, node
and direction, with the nodes in Basix's order.
"""

import itertools
from typing import NamedTuple

import basix
import numpy as np

SPACING, DIAMETER = 10.0, 8.696
PERIODS = SPACING * np.array([[1.0, 1.0], [1.0, -1.0]])
# Copies of the cell lie this far apart along X1, so that they do not touch.
APART = 4 * SPACING
_RADIUS = DIAMETER / 2


class Grid(NamedTuple):
    """How a ligament is divided.

    Attributes:
        columns: The elements along it, from junction to junction.
        rows: The elements across it, from wall to wall.
        grade: Above 1, the columns narrow towards the throat.
        block: Whether a junction is a square of elements. If not, the ligaments meet at its centre.
        turned: Whether triangles take the other diagonal.
    """

    columns: int
    rows: int
    grade: float
    block: bool
    turned: bool = False

    def __str__(self):
        return f"{self.columns}×{self.rows}"


def lagrange(shape, degree):
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, variant)


def _patch(place, along, across, nodes, turned):
    """The elements between two lists of stops, under a map that keeps them anticlockwise."""
    elements = []
    for (a, b), (c, d) in itertools.product(*map(itertools.pairwise, (along, across))):
        corners = np.array([(a, c), (b, c), (b, d), (a, d)])
        # A quadrilateral's fourth node is the corner (1, 1), which no triangle has.
        if (nodes[3] == 1).all():
            starts = [0]
        else:
            starts = [0, 2] if ((a + b) * (c + d) > 1e-9) == turned else [1, 3]
        for k in starts:
            elements.append(corners[k] + nodes @ (corners[[(k + 1) % 4, k - 1]] - corners[k]))
    return np.stack(place(*np.moveaxis(elements, 2, 0)), axis=-1)


def _pieces(grid, nodes):
    """Functions that mesh a ligament and a junction. A side of ±1 keeps only that half."""
    even = np.linspace(-1, 1, grid.columns + 1).round(12)
    turns = np.pi / 4 * np.sign(even) * abs(even) ** grid.grade

    def stops(side):
        if not side:
            return np.linspace(-1, 1, grid.rows + 1)
        return np.sort(side * np.linspace(0, 1, (grid.rows + 1) // 2 + 1))

    def strut(turn, depth):
        wall = _RADIUS * np.sin(turn)
        middle = wall if grid.block else SPACING / 2 * np.interp(turn, turns, np.tan(turns))
        x = SPACING / 2 + middle + abs(depth) * (wall - middle)
        return x, depth * (SPACING / 2 - _RADIUS * np.cos(turn))

    def square(a, b):
        half = SPACING / 2 - _RADIUS / np.sqrt(2)
        return half * a, half * b

    return (
        lambda side: _patch(strut, turns, stops(side), nodes, grid.turned),
        lambda *sides: _patch(square, *map(stops, sides), nodes, grid.turned),
    )


def _array(grid, nodes, junctions, last=None):
    """Junctions, each with its ligaments to the right and upwards. They end at 0 and `last`."""
    ligament, junction = _pieces(grid, nodes)
    sides = {} if last is None else {0: 1, last: -1}
    ligaments, parts = {side: ligament(side) for side in {0, *sides.values()}}, []
    for i, j in junctions:
        x, y = sides.get(i, 0), sides.get(j, 0)
        own = [junction(x, y)] if grid.block else []
        own += [ligaments[y]] if i != last else []
        own += [ligaments[-x] @ [[0, 1], [-1, 0]]] if j != last else []
        parts += [part + SPACING * np.array([i, j]) for part in own]
    return np.concatenate(parts)


def cells(grid, nodes, copies):
    """Separate copies of the cell of two holes, whose periods are `PERIODS`."""
    one = _array(grid, nodes, [(0, 0), (1, 0)])
    return np.concatenate([one + np.array([APART * k, 0]) for k in range(copies)])


def specimen(grid, nodes, holes):
    """A square of whole holes."""
    return _array(grid, nodes, np.ndindex(holes + 1, holes + 1), holes)


def numbered(rows):
    """The first of each set of equal rows, and each row's set."""
    # The offset keeps simple fractions away from where rounding could part two copies.
    keys = np.floor(rows * 1e6 + 0.377).astype(np.int64)
    return np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]


def joined(places):
    """The points, and the elements by their numbers."""
    first, numbers = numbered(places.reshape(-1, 2))
    return places.reshape(-1, 2)[first], numbers.reshape(places.shape[:2])
