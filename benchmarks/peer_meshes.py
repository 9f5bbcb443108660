"""The peers' meshes of the square array and of the honeycomb, for elements of any degree.

A mesh is first an array of places, by element, node and direction, with the nodes in Basix's order.
"""

import itertools
from typing import NamedTuple

import basix
import numpy as np

SPACING, DIAMETER = 10.0, 8.696
# The honeycomb's walls have unit length, and this thickness.
WALL = 0.1
# Copies of a cell lie this far apart along X1, so that they do not touch.
APART = 4 * SPACING
_RADIUS = DIAMETER / 2


class Grid(NamedTuple):
    """How a ligament of the square array is divided. Junctions lie at multiples of the spacing.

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

    spacing, periods = SPACING, SPACING * np.array([[1.0, 1.0], [1.0, -1.0]])

    @staticmethod
    def sides(holes):
        return holes * SPACING, holes * SPACING

    @staticmethod
    def pattern(x, y):
        """The junctions turn in alternation."""
        x, y = np.pi / SPACING * x, np.pi / SPACING * y
        return -np.sin(y) * np.cos(x), np.sin(x) * np.cos(y)

    @classmethod
    def candidates(cls, triangles):
        sizes, turns = (range(1, 17), range(1, 7)), {False, triangles}
        for columns, rows, block in itertools.product(*sizes, (False, True)):
            if (block or rows % 2 == 0) and columns >= rows:
                grades = (1, 1.4, 1.8) if columns > 2 else (1,)
                for grade, turned in itertools.product(grades, turns):
                    yield cls(columns, rows, grade, block, turned)

    @property
    def squares(self):
        """How many the cell has, with two triangles as one."""
        return 4 * self.columns * self.rows + 2 * self.block * self.rows**2

    def cell(self, nodes):
        return _array(self, nodes, [(0, 0), (1, 0)])

    def specimen(self, nodes, holes):
        """A square of whole holes."""
        return _array(self, nodes, np.ndindex(holes + 1, holes + 1), holes)


class Comb(Grid):
    """How a wall of the honeycomb is divided. A hole lies at the origin, between walls along X2.

    From each end, the columns grow by the factor `grade`. So do four rows, from each face. A
    `block` is the triangle between three corners.
    """

    spacing, periods = 1.0, np.array([[2 * 3**0.5, 0], [3**0.5, 3]])

    @staticmethod
    def sides(holes):
        return holes * 3**0.5, holes * 1.5

    @staticmethod
    def pattern(x, y):
        """The rows sway in alternation."""
        return np.sin(2 * np.pi / 3 * y), 0 * x

    @classmethod
    def candidates(cls, triangles):
        ends = [(2, False), (4, False), (2, True), *[(1, True), (3, True)] * triangles]
        for columns, (rows, block) in itertools.product(range(1, 13), ends):
            grades = (1, 1.5, 2, 3, 5, 8, 14) if columns > 2 else (1,)
            for grade, turned in itertools.product(grades, {False, triangles}):
                if grade ** ((columns - 1) // 2) < 300:
                    yield cls(columns, rows, grade, block, turned)

    @property
    def squares(self):
        return 12 * self.columns * self.rows + 4 * self.block * self.rows**2

    def cell(self, nodes):
        return _filled(_comb(self, len(_corners(nodes)), np.ndindex(2, 2)), nodes)

    def specimen(self, nodes, holes):
        """Its sides run through the centres of holes, and halve the elements that they meet."""
        centres = [(i - j // 2, j) for i in range(-1, holes + 1) for j in range(-1, holes + 2)]
        corners = np.clip(_comb(self, len(_corners(nodes)), centres), 0, self.sides(holes))
        return _filled(corners[np.ptp(corners, axis=1).min(axis=1) > 1e-9], nodes)


def lagrange(shape, degree):
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, variant)


def _corners(nodes):
    # A quadrilateral's fourth node is the corner (1, 1), which no triangle has.
    return nodes[: 4 if len(nodes) > 3 and (nodes[3] == 1).all() else 3]


def _patch(place, along, across, nodes, turned):
    """The elements between two lists of stops, under a map that keeps them anticlockwise."""
    elements = []
    for (a, b), (c, d) in itertools.product(*map(itertools.pairwise, (along, across))):
        corners = np.array([(a, c), (b, c), (b, d), (a, d)])
        if len(_corners(nodes)) == 4:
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


def _filled(corners, nodes):
    """Straight elements, from their corners."""
    shape = "triangle" if corners.shape[1] == 3 else "quadrilateral"
    return lagrange(shape, 1).tabulate(0, nodes)[0, :, :, 0] @ corners


def _geometric(count, grade):
    """Stops from −1 to 1, whose gaps grow from both ends."""
    gaps = float(grade) ** np.minimum(np.arange(count), np.arange(count)[::-1])
    return (2 * np.cumsum([0, *gaps]) / gaps.sum() - 1).round(12)


def _comb(grid, corners, centres):
    """The elements' corners, in three walls and two junctions for each hole."""
    inset, thirds = WALL / 12**0.5, np.exp(2j * np.pi / 3 * np.arange(3))
    along = _geometric(grid.columns, grid.grade)
    across = _geometric(grid.rows, grid.grade if grid.rows == 4 else 1)

    def strip(s, depth):
        reach = inset * (1 - abs(depth)) * (abs(s) > 1 - 1e-9) * (not grid.block)
        return 0.5 + s * (0.5 - inset + reach), depth * WALL / 2

    nodes = lagrange("triangle" if corners == 3 else "quadrilateral", 1).points
    wall = _patch(strip, along, across, nodes, grid.turned) @ [1, 1j]
    # Walls leave a junction at the origin along `thirds`, and the next junction lies at 1.
    parts, tips = [third * wall for third in thirds], -2 * inset * thirds
    if grid.block:
        if corners == 4:
            block = np.outer(thirds, [0, tips[0] + tips[2], tips[0] + tips[1], 2 * tips[0]]) / 2
        else:
            n, (a, b) = grid.rows, (tips[1:] - tips[0]) / grid.rows
            starts = [(i + j, tips[0] + i * a + j * b) for i, j in np.ndindex(n, n)]
            up = [z + np.array([0, a, b]) for k, z in starts if k < n]
            block = np.array(up + [z + np.array([a, a + b, b]) for k, z in starts if k < n - 1])
        parts += [block, 1 - block]
    one = 1j * np.concatenate(parts) + (3**0.5 / 2 - 0.5j)
    z = np.concatenate([one + 3**0.5 * (i + j / 2) + 1.5j * j for i, j in centres])
    return np.stack([z.real, z.imag], axis=-1)


def cells(grid, nodes, copies):
    """Separate copies of the periodic cell."""
    one = grid.cell(nodes)
    return np.concatenate([one + np.array([APART * k, 0]) for k in range(copies)])


def numbered(rows):
    """The first of each set of equal rows, and each row's set."""
    # The offset keeps simple fractions away from where rounding could part two copies.
    keys = np.floor(rows * 1e6 + 0.377).astype(np.int64)
    return np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]


def joined(places):
    """The points, and the elements by their numbers."""
    first, numbers = numbered(places.reshape(-1, 2))
    return places.reshape(-1, 2)[first], numbers.reshape(places.shape[:2])
