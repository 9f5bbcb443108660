"""The solid around a junction of the square or hexagonal cell, for a hole spacing of 1.

A hole lies at the origin, and the ligament beside it on X1 = 1/2. Elements are mapped onto that
ligament, so that their insides follow its walls, and they keep all its symmetries.
"""

from itertools import pairwise

import numpy as np

from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.cells.ladder import Rung

# A ligament bends over a length that goes with the root of its width, and so do its elements.
_GRADE = 0.5


def junction(angle: float) -> np.ndarray:
    """Return the centre of the junction that is seen from the hole at this angle."""
    return np.array([1, np.tan(angle)]) / 2


def sector(angle: float, radius: float, rung: Rung, split: bool) -> np.ndarray:
    """Return the nodes by element of half a ligament, and of its share of the junction.

    The rung's fineness is the number of columns from the throat to the junction. If it is to be
    `split`, no element lies across a mirror line.
    """
    linear = shapes.functions("triangle", 3, shapes.nodes("triangle", rung.degree))[0]
    turns = angle * np.linspace(0, 1, 2001) ** 2
    need = np.append(0, np.cumsum(np.diff(turns) / (0.5 / np.cos(turns[1:]) - radius) ** _GRADE))
    stops = np.interp(np.arange(rung.fineness + 1) / (rung.fineness + 0.5) * need[-1], need, turns)

    # By turn and by side, from one wall to the other. A closing hole's tip folds where they meet.
    corners = []
    for a, b in pairwise(stops):
        corners += [[(a, 0), (a, side), (b, side)] for side in (1, -1)]
        halves = [[(a, 0), (b, 0), (b, side)] for side in (1, -1)]
        corners += halves if split or b < stops[-1] else [[(a, 0), (b, -1), (b, 1)]]
    turn, side = np.moveaxis(linear @ np.array(corners), 2, 0)
    ligament = np.dstack([0.5 + side * (0.5 - radius * np.cos(turn)), radius * np.sin(turn)])

    def wall(turn: np.ndarray | float) -> np.ndarray:
        return radius * np.stack([np.cos(turn), np.sin(turn)], axis=-1)

    def fan(first: float, last: float) -> np.ndarray:
        t = (1 + linear[:, 2:] - linear[:, 1:2]) / 2
        bulge = wall(first + t[:, 0] * (last - first)) - (1 - t) * wall(first) - t * wall(last)
        share = linear[:, 1:2] * linear[:, 2:] / np.maximum(t * (1 - t), 1e-12)
        return linear @ np.array([junction(angle), wall(first), wall(last)]) + share * bulge

    (x, y), end = wall(stops[-1]), stops[-1]
    across, around = (
        [(x, y), *[(0.5, y)] * split, (1 - x, y)],
        [end, *[angle] * split, 2 * angle - end],
    )
    inner = [linear @ np.array([junction(angle), *pair]) for pair in pairwise(across)]
    return np.concatenate([ligament, inner, list(map(fan, around, around[1:]))])
