"""ANSYS Fluent's .msh format, as text or binary.

ANSYS lists each element's facets. meshio returns those, with no elements and no zones, and its own
files list the elements' nodes instead. Both forms are read here. gmsh does not read the format.
"""

import re
from collections.abc import Iterator

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.contents import Block, Contents, by_group, numbered
from fenics_micromorph.geometry.files.decoding import decoded
from fenics_micromorph.geometry.files.element_kinds import FACETS, kind_of, width_of

_NODES, _CELLS, _FACES = 10, 12, 13
_INTERIOR = 2  # the condition of faces that are no boundary
_SECTION = re.compile(rb"\(\s*(20|30|)(1[023])\s*\(([\s\da-fA-F]*)\)\s*([()])")
_ZONE = re.compile(rb"\(\s*(?:39|45)\s*\(\s*(\d+)\s+[^\s()]+\s+([^\s()]+)")
_COMMENT = re.compile(rb'\(\s*[01]\s+"[^"]*"\s*\)')
_KINDS = {1: "triangle", 2: "tetra", 3: "quad", 4: "hexahedron", 5: "pyramid", 6: "wedge"}
_MIXED = "its cells are not all tetrahedra or all hexahedra, which a 3D mesh must be"


def read(data: bytes) -> Contents:
    """Return the points and elements in the bytes of a Fluent mesh. Zones become groups."""
    names = {int(zone): decoded(name) for zone, name in _ZONE.findall(data)}
    tags, points, blocks, faces, zones, announced = [], [], [], [], [], 0
    borders = []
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
                nodes = faces[-1][:, :-2]
                borders.append(Block(FACETS[nodes.shape[1]], nodes, name))
        elif kind in _KINDS and len(values):
            rows = _rows(values, number, width_of(_KINDS[kind]))
            blocks.append(Block(_KINDS[kind], rows, names.get(zone)))
        else:
            zones.append((first, last, name))
    if not points:
        raise ValueError("it has no nodes")
    if len({rows.shape[1] for rows in faces}) > 1:
        raise InputError(_MIXED)
    if faces and not blocks:
        blocks = _cells(np.vstack(faces), zones)
    if announced not in (0, sum(len(block.nodes) for block in blocks)):
        raise ValueError("it has more or fewer cells than it announces")
    blocks = borders + blocks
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
    """Return rows of a face's nodes, and the cells on either side."""
    counted = kind in (0, 5)
    width = int(values[0]) if counted and len(values) else kind or 2
    if width not in FACETS or (counted and width > 2 and (values[:: width + 3] != width).any()):
        raise InputError(_MIXED)
    return _rows(values, number, width + 2 + counted)[:, -width - 2 :]


def _cells(faces: np.ndarray, zones: list[tuple[int, int, str]]) -> list[Block]:
    """Build the elements from their edges or faces."""
    nodes = faces[:, :-2]
    both = np.vstack([np.c_[faces[:, -2], nodes], np.c_[faces[:, -1], nodes[:, ::-1]]])
    both = both[np.argsort(both[:, 0], kind="stable")]
    both = both[both[:, 0] > 0]
    cells, starts, counts = np.unique(both[:, 0], return_index=True, return_counts=True)
    names = np.full(len(cells), "", dtype=object)
    for first, last, name in zones:
        names[(cells >= first) & (cells <= last)] = name
    blocks = []
    for count in np.unique(counts).tolist():
        sides = both[starts[counts == count, None] + np.arange(count), 1:]
        built = _polygons(sides) if nodes.shape[1] == 2 else _solids(sides)
        blocks += by_group([built], names[counts == count])
    return blocks


def _polygons(sides: np.ndarray) -> tuple[str, np.ndarray]:
    ring = list(sides[:, 0].T)
    for _ in range(sides.shape[1] - 1):
        ring.append(_onward(sides, ring[-1], sides != ring[-2][:, None, None]))
    return kind_of("polygon", sides.shape[1]), np.column_stack(ring[:-1])


def _solids(faces: np.ndarray) -> tuple[str, np.ndarray]:
    """Take each cell's first face, and the far ends of the edges that leave it."""
    if faces.shape[1:] not in ((4, 3), (6, 4)):
        raise InputError(_MIXED)
    edges = np.stack([faces, np.roll(faces, 1, axis=2)], axis=3).reshape(len(faces), -1, 2)
    base = faces[:, 0]
    away = (edges[..., None] != base[:, None, None]).all(axis=3)
    # Each edge belongs to two faces.
    far = [_onward(edges, start, away, 2) for start in base.T]
    if base.shape[1] == 3:
        return "tetra", np.column_stack([base, far[0]])
    return "hexahedron", np.column_stack([base, *far])


def _onward(
    edges: np.ndarray, start: np.ndarray, allowed: np.ndarray, times: int = 1
) -> np.ndarray:
    """Return the one allowed node that an edge of each cell leads to from its start."""
    onward = (edges == start[:, None, None]) & allowed[..., ::-1]
    if (onward.sum(axis=(1, 2)) != times).any():
        raise ValueError("the edges of a cell do not close")
    return edges[..., ::-1][onward][::times]
