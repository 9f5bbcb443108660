"""Gmsh's mesh formats 2.2 and 4.1, as text or binary.

They are parsed here because gmsh runs some files as scripts and can crash on damaged ones, meshio
refuses some valid ones, and both drop elements silently when a count is wrong.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files.blocks import Block, Contents, decoded

type Run = tuple[int, int, np.ndarray]  # element type, physical group, rows of node numbers

_HEADER = re.compile(rb"^\$MeshFormat\r?\n(2(?:\.\d)?|4\.1)\s+([01])\s+([48])\s", re.MULTILINE)
# By element type: name, dimension, number of nodes.
_TYPES = {
    15: ("vertex", 0, 1),
    1: ("line", 1, 2),
    8: ("line3", 1, 3),
    2: ("triangle", 2, 3),
    9: ("triangle6", 2, 6),
    3: ("quad", 2, 4),
    16: ("quad8", 2, 8),
    10: ("quad9", 2, 9),
}


class _Numbers:
    """The numbers of one section, handed out in order."""

    def __init__(self, data: bytes, name: str, binary: bool) -> None:
        self.name, self.binary, self.place = name, binary, 0
        self.body = _section(data, name)
        self.values = np.array([] if binary else self.body.split(), dtype=float)

    def take(self, kind: str, number: int) -> np.ndarray:
        """Return the next numbers, which in a binary file have the NumPy type `kind`."""
        step = np.dtype(kind).itemsize if self.binary else 1
        start, self.place = self.place, self.place + step * int(number)
        if not start <= self.place <= len(self.body if self.binary else self.values):
            raise ValueError(f"${self.name} holds less than it announces")
        if self.binary:
            values = np.frombuffer(self.body[start : self.place], kind)
        else:
            values = self.values[start : self.place]
        return values.astype(int) if kind[0] == "i" else values

    def count(self) -> int:
        """Return the number that opens a section of format 2, which is always text."""
        if not self.binary:
            return int(self.take("i4", 1)[0])
        self.place = self.body.index(b"\n") + 1
        return int(self.body[: self.place])

    def finish(self) -> None:
        """Refuse anything left over."""
        if self.body[self.place :].strip() if self.binary else self.place < len(self.values):
            raise ValueError(f"${self.name} holds more than it announces")


def read(data: bytes) -> Contents:
    """Return the points and elements in the bytes of a Gmsh file."""
    header = _HEADER.search(data)
    if not (header and header[2] == b"1"):
        data = "\n".join(line.strip() for line in decoded(data).splitlines() if line).encode()
        header = _HEADER.search(data)
    if not header:
        raise InputError("it is neither a Gmsh mesh of format 2.2 or 4.1, nor an XDMF file")
    if b"$EndElements" not in data:
        raise InputError("it is truncated, or was saved before meshing: $EndElements is missing")
    if b"$PartitionedEntities" in data:
        raise InputError("it is partitioned: save it as one part")
    binary, size = header[2] == b"1", f"i{header[3].decode()}"
    try:
        nodes, cells = _Numbers(data, "Nodes", binary), _Numbers(data, "Elements", binary)
        if header[1] == b"4.1":
            tags, points = _nodes_4(nodes, size)
            runs = list(_elements_4(cells, size, _entities(data, binary, size)))
        else:
            tags, points = _nodes_2(nodes)
            runs = list(_elements_2(cells))
        nodes.finish()
        cells.finish()
        return _contents(tags, points, runs, _names(data))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"it is damaged ({error})") from None


def _section(data: bytes, name: str) -> bytes:
    start, end = data.find(f"${name}\n".encode()), data.find(f"$End{name}".encode())
    if not 0 <= start < end:
        raise ValueError(f"${name} or $End{name} is missing")
    return data[start + len(name) + 2 : end]


def _names(data: bytes) -> dict[tuple[int, int], str]:
    """Return the names of the physical groups, by dimension and number."""
    text = decoded(_section(data, "PhysicalNames")) if b"$PhysicalNames" in data else ""
    rows = re.findall(r'^(\d)\s+(\d+)\s+"(.+)"', text, re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def _width(element: int) -> int:
    if element not in _TYPES:
        raise InputError(
            f"its elements of Gmsh type {element} are 3D, or not of first or second order"
        )
    return _TYPES[element][2]


def _nodes_2(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    number = numbers.count()
    if numbers.binary:
        records = numbers.take("V28", number).view([("tag", "i4"), ("point", "f8", 3)])
        return records["tag"], records["point"]
    rows = numbers.take("f8", 4 * number).reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _elements_2(numbers: _Numbers) -> Iterator[Run]:
    left = numbers.count()
    while left > 0:
        head = numbers.take("i4", 3).tolist()
        element, number, labels = head if numbers.binary else (head[1], 1, head[2])
        # Only in a binary file does an element's own number follow the head.
        first = int(numbers.binary)
        width = _width(element)
        rows = numbers.take("i4", number * (first + labels + width)).reshape(number, -1)
        if labels < 0:
            raise ValueError("an element has a negative number of tags")
        for row in rows:
            yield element, int(row[first]) if labels else 0, row[None, -width:]
        left -= number


def _entities(data: bytes, binary: bool, size: str) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each entity, by dimension and number."""
    if b"$Entities" not in data:
        return {}
    numbers, groups = _Numbers(data, "Entities", binary), {}
    for dim, number in enumerate(numbers.take(size, 4)):
        for _ in range(number):
            tag = int(numbers.take("i4", 1)[0])
            numbers.take("f8", 6 if dim else 3)
            groups[dim, tag] = numbers.take("i4", numbers.take(size, 1)[0]).tolist()
            if dim:
                numbers.take("i4", numbers.take(size, 1)[0])
    numbers.finish()
    return groups


def _nodes_4(numbers: _Numbers, size: str) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [], []
    for _ in range(numbers.take(size, 4)[0]):
        dim, _entity, parametric = numbers.take("i4", 3).tolist()
        tags.append(numbers.take(size, numbers.take(size, 1)[0]))
        width = 3 + dim * parametric
        points.append(numbers.take("f8", width * len(tags[-1])).reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    numbers: _Numbers, size: str, groups: dict[tuple[int, int], list[int]]
) -> Iterator[Run]:
    for _ in range(numbers.take(size, 4)[0]):
        dim, entity, element = numbers.take("i4", 3).tolist()
        width = 1 + _width(element)
        rows = numbers.take(size, width * int(numbers.take(size, 1)[0])).reshape(-1, width)
        for group in groups.get((dim, entity)) or [0]:
            yield element, group, rows[:, 1:]


def _contents(
    tags: np.ndarray, points: np.ndarray, runs: list[Run], names: dict[tuple[int, int], str]
) -> Contents:
    """Gather the runs into blocks, with the nodes counted from zero."""
    known, first = np.unique(tags, return_index=True)
    if not np.array_equal(points[first][known.searchsorted(tags)], points, equal_nan=True):
        raise ValueError("two different nodes have the same number")
    gathered = defaultdict(list)
    for element, group, rows in runs:
        gathered[element, abs(group)].append(rows)
    blocks = []
    for (element, group), parts in gathered.items():
        (kind, dim, _), rows = _TYPES[element], np.concatenate(parts)
        nodes = np.where(np.isin(rows, known), known.searchsorted(rows), -1)
        blocks.append(Block(kind, nodes, names.get((dim, group), str(group)) if group else None))
    return points[first], blocks
