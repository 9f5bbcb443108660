"""ANSYS Fluent's .msh format, as text or binary.

ANSYS lists each element's edges, from which meshio builds no elements; meshio lists their nodes.
"""

import re
from collections.abc import Iterator

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files.blocks import Block, Contents, by_group, numbered
from fenics_micromorph.geometry.files.orders import kind_of

_NODES, _CELLS, _FACES = 10, 12, 13
_INTERIOR = 2  # the condition of faces that are no boundary
_SECTION = re.compile(rb"\(\s*(20|30|)(1[023])\s*\(([\s\da-fA-F]*)\)\s*([()])")
_ZONE = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d+)\s+[^\s()]+\s+([^\s()]+)")
_COMMENT = re.compile(rb'\(\s*[01]\s+"[^"]*"\s*\)')
_KINDS = {
    1: ("triangle", 3),
    2: ("tetra", 4),
    3: ("quad", 4),
    4: ("hexahedron", 8),
    5: ("pyramid", 5),
    6: ("wedge", 6),
}


def read(data: bytes) -> Contents:
    """Return the points and elements in the bytes of a Fluent mesh. Zones become groups."""
    names = {int(zone): name.decode(errors="replace") for zone, name in _ZONE.findall(data)}
    tags, points, blocks, faces, zones, announced = [], [], [], [], [], 0
    for index, head, values in _sections(data):
        zone, first, last, condition, kind = (*head, 0)[:5]
        number, name = last - first + 1, names.get(zone, str(zone))
        if zone == 0:
            announced = number if index == _CELLS else announced
        elif index == _NODES:
            points.append(_rows(values, number, kind or len(values) // max(number, 1)))
            tags.append(np.arange(first, last + 1))
        elif index == _FACES:
            faces.append(_faces(values, number, kind))
            if condition != _INTERIOR:
                blocks.append(Block("line", faces[-1][:, :2], name))
        elif kind in _KINDS and len(values):
            shape, width = _KINDS[kind]
            blocks.append(Block(shape, _rows(values, number, width), names.get(zone)))
        else:
            zones.append((first, last, name))
    if not points:
        raise ValueError("it has no nodes")
    if faces and not any(block.kind != "line" for block in blocks):
        blocks += _cells(np.vstack(faces), zones)
    if announced not in (0, sum(len(block.nodes) for block in blocks if block.kind != "line")):
        raise ValueError("it has more or fewer cells than it announces")
    positions, indices = numbered(np.concatenate(tags), np.concatenate(points))
    return positions, [Block(block.kind, indices(block.nodes), block.group) for block in blocks]


def _sections(data: bytes) -> Iterator[tuple[int, list[int], np.ndarray]]:
    """Yield the index, the heading and the numbers of each section of nodes, cells or faces."""
    if b"Binary Section" not in data:
        data = _COMMENT.sub(b"", data)
    place = 0
    while match := _SECTION.search(data, place):
        index, head, place = int(match[2]), [int(n, 16) for n in match[3].split()], match.end()
        if len(head) < 4:
            raise ValueError("a section has no valid heading")
        values = np.empty(0, dtype=int)
        if match[4] == b"(":
            end = data.find(b"End of Binary Section" if match[1] else b")", place)
            if end < 0:
                raise InputError("it is truncated: a section does not end")
            body, place = data[place:end], end
            if match[1]:
                values = _binary(body[: body.rindex(b")")], index, head, match[1] == b"30")
            elif index == _NODES:
                values = np.array(body.split(), dtype=float)
            else:
                values = np.array([int(word, 16) for word in body.split()], dtype=int)
        yield index, head, values


def _binary(body: bytes, index: int, head: list[int], double: bool) -> np.ndarray:
    # meshio puts the numbers on a line of their own, and widens the nodes of its cells.
    wide = double and (index == _NODES or (index == _CELLS and head[-1] != 0))
    size = 8 if wide else 4
    spare = len(body) % size
    start = 1 if spare > 1 or (spare and not body.endswith(b"\n")) else 0
    kind = "f" if index == _NODES else "i"
    return np.frombuffer(body[start : start + len(body) - spare], f"<{kind}{size}")


def _rows(values: np.ndarray, number: int, width: int) -> np.ndarray:
    if len(values) != number * width or width < 1:
        raise ValueError("a section holds more or less than it announces")
    return values.reshape(number, width)


def _faces(values: np.ndarray, number: int, kind: int) -> np.ndarray:
    """Return rows of two nodes, and the cells on either side."""
    counted = kind in (0, 5)
    if (values[:1] > 2).any() if counted else kind != 2:
        raise InputError("its cells have faces, not edges: only 2D meshes are read, not 3D ones")
    return _rows(values, number, 4 + counted)[:, -4:]


def _cells(faces: np.ndarray, zones: list[tuple[int, int, str]]) -> list[Block]:
    """Build the elements from their edges."""
    edges = np.vstack([faces[:, [2, 0, 1]], faces[:, [3, 1, 0]]])
    edges = edges[np.argsort(edges[:, 0], kind="stable")]
    edges = edges[edges[:, 0] > 0]
    cells, starts, counts = np.unique(edges[:, 0], return_index=True, return_counts=True)
    names = np.full(len(cells), "", dtype=object)
    for first, last, name in zones:
        names[(cells >= first) & (cells <= last)] = name
    blocks = []
    for count in np.unique(counts).tolist():
        sides = edges[starts[counts == count, None] + np.arange(count), 1:]
        ring = list(sides[:, 0].T)
        for _ in range(count - 1):
            onward = (sides == ring[-1][:, None, None]) & (sides != ring[-2][:, None, None])[
                ..., ::-1
            ]
            if (onward.sum(axis=(1, 2)) != 1).any():
                raise ValueError("the edges of a cell do not close")
            ring.append(sides[..., ::-1][onward])
        rows = np.column_stack(ring[:-1])
        blocks += by_group([(kind_of("polygon", count), rows)], names[counts == count])
    return blocks
