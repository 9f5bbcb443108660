"""What a mesh file holds, before anything is checked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Block:
    """Elements of one kind in one group. An element in several groups is in several blocks.

    Attributes:
        kind: The element's name in meshio, such as "triangle6"; or "nodes", for a set of nodes.
        nodes: Rows of indices into the file's points, in Gmsh's order.
        group: The group's name, if there is one.
    """

    kind: str
    nodes: np.ndarray
    group: str | None


type Contents = tuple[np.ndarray, list[Block]]


def whole(values: np.ndarray) -> np.ndarray:
    """Return numbers as integers, or raise `ValueError` if some are not whole."""
    if values.dtype.kind == "f" and not np.all((abs(values) < 2**53) & (values.round() == values)):
        raise ValueError("a count or a node's number is not a whole number")
    return values.astype(int)


def numbered(tags: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
    """Return the points in the order of their numbers, and a map from those to indices or -1."""
    known, first = np.unique(tags, return_index=True)
    if not np.array_equal(points[first][known.searchsorted(tags)], points, equal_nan=True):
        raise ValueError("two different nodes have the same number")
    return points[first], lambda rows: np.where(np.isin(rows, known), known.searchsorted(rows), -1)


def by_group(cells: list[tuple[str, np.ndarray]], names: np.ndarray) -> list[Block]:
    """Split kinds and their rows into blocks, by a name for each row. An empty name is no group."""
    parts = np.split(names, np.cumsum([len(rows) for _, rows in cells])[:-1]) if cells else []
    return [
        Block(kind, rows[part == name], name or None)
        for (kind, rows), part in zip(cells, parts, strict=True)
        for name in np.unique(part).tolist()
    ]
