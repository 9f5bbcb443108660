"""Gmsh's mesh formats 1, 2.2, 4.0 and 4.1, as text or binary.

meshio and gmsh both drop the elements past a count that is too low, and say nothing. meshio drops
an entity's second group if that has no name. It fails on format 1, parametric nodes, partitions,
and ungrouped elements among grouped ones. gmsh gives a whole entity every group that one of its
elements has, and runs a .opt file beside the mesh as a script.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.contents import Block, Contents, numbered
from fenics_micromorph.geometry.files.decoding import decoded
from fenics_micromorph.geometry.files.element_kinds import dimension_of, width_of
from fenics_micromorph.geometry.files.msh_sections import Entity, Numbers, entities, section

type Run = tuple[int, int, np.ndarray]  # element type, physical group, rows of node numbers

_HEADER = re.compile(rb"^\$MeshFormat\r?\n(\d(?:\.\d)?)\s+([01])\s+([48])\s", re.MULTILINE)
TYPES = {
    15: "vertex",
    1: "line",
    8: "line3",
    2: "triangle",
    9: "triangle6",
    3: "quad",
    16: "quad8",
    10: "quad9",
    26: "line4",
    27: "line5",
    28: "line6",
    20: "triangle9",
    21: "triangle10",
    22: "triangle12",
    23: "triangle15",
    25: "triangle21",
    39: "quad12",
    36: "quad16",
    37: "quad25",
    38: "quad36",
    4: "tetra",
    11: "tetra10",
    5: "hexahedron",
    17: "hexahedron20",
    12: "hexahedron27",
    6: "wedge",
    7: "pyramid",
}


def read(data: bytes) -> Contents:
    """Return the points and elements in the bytes of a Gmsh file."""
    header = _HEADER.search(data)
    if not (header and header[2] == b"1"):
        data = "\n".join(line.strip() for line in decoded(data).splitlines() if line).encode()
        header = _HEADER.search(data)
    if not header and b"$NOD\n" in data:
        data = data.replace(b"$END", b"$End")
        nodes, cells = Numbers(data, "NOD", False), Numbers(data, "ELM", False)
        return _contents(*_nodes_2(nodes), list(_elements_1(cells)), {}, nodes, cells)
    if b"$EndElements" not in data:
        raise InputError("it is truncated, or was saved before meshing: $EndElements is missing")
    if not header:
        raise ValueError("$MeshFormat gives no version, file type and data size")
    version, binary, size = float(header[1]), header[2] == b"1", f"i{header[3].decode()}"
    if int(version) != 2 and version not in (4, 4.1):
        raise InputError(f"it has Gmsh's format {version:g}: save it as 4.1 or 2.2")
    if binary and data[header.end() :].startswith(b"\0\0\0\1"):
        raise InputError("it is binary and big-endian: save it as text")
    parametric = b"$ParametricNodes" in data
    nodes = Numbers(data, "ParametricNodes" if parametric else "Nodes", binary)
    cells = Numbers(data, "Elements", binary)
    if version < 4:
        tags, points = _parametric_nodes_2(nodes) if parametric else _nodes_2(nodes)
        runs = list(_elements_2(cells))
    else:
        early = version == 4
        tags, points = _nodes_4(nodes, size, early)
        runs = list(_elements_4(cells, size, early, *entities(data, binary, size, early)))
    for name, values in [] if binary else _fields(data):
        left_out.field(name, values)
    return _contents(tags, points, runs, _names(data), nodes, cells)


def _fields(data: bytes) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and the values of the scalars on nodes or elements, in a text file."""
    for name, body in re.findall(rb'\$(?:Element|Node)Data\n\d\n"(.*)"\n([^$]*)', data):
        values = re.findall(rb"^\d+ +([-+.\deE]+)$", body, re.MULTILINE)
        yield decoded(name), np.array(values, dtype=float)


def _names(data: bytes) -> dict[tuple[int, int], str]:
    """Return the names of the physical groups, by dimension and number."""
    text = decoded(section(data, "PhysicalNames")) if b"$PhysicalNames" in data else ""
    rows = re.findall(r'^(\d)\s+(\d+)\s+"(.+)"', text, re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def nodes_of(element: int) -> int:
    """Return the number of nodes of a type of element."""
    if element not in TYPES:
        raise InputError(
            f"its elements of Gmsh type {element} are wedges or pyramids, or of too high an order: "
            "a plane mesh may be of order 1 to 5, and a solid one of order 1 or 2"
        )
    return width_of(TYPES[element])


def _nodes_2(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    return numbers.tagged(numbers.count(), 3)


def _parametric_nodes_2(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    nodes = []
    for _ in range(numbers.count()):
        nodes.append(numbers.tagged(1, 3))
        numbers.take("f8", numbers.take("i4", 2)[0] % 3)
    tags, points = zip(*nodes, strict=True)
    return np.concatenate(tags), np.concatenate(points)


def _elements_1(numbers: Numbers) -> Iterator[Run]:
    for _ in range(numbers.count()):
        element, group = numbers.take("i4", 5)[1:3].tolist()
        yield element, group, numbers.take("i4", nodes_of(element))[None]


def _elements_2(numbers: Numbers) -> Iterator[Run]:
    left = numbers.count()
    while left > 0:
        head = numbers.take("i4", 3).tolist()
        element, number, labels = head if numbers.binary else (head[1], 1, head[2])
        # Only in a binary file does an element's own number follow the head.
        first = int(numbers.binary)
        width = nodes_of(element)
        rows = numbers.take("i4", number * (first + labels + width)).reshape(number, -1)
        if labels < 0:
            raise ValueError("an element has a negative number of tags")
        for row in rows:
            yield element, int(row[first]) if labels else 0, row[None, -width:]
        left -= number


def _blocks_4(numbers: Numbers, size: str, early: bool) -> Iterator[tuple[int, int, int, int]]:
    """Yield each block's dimension, entity, type and length. Format 4.0 is the `early` one."""
    for _ in range(numbers.take(size, 2 if early else 4)[0]):
        first, second, kind = numbers.take("i4", 3).tolist()
        dim, entity = (second, first) if early else (first, second)
        yield dim, entity, kind, int(numbers.take(size, 1)[0])


def _nodes_4(numbers: Numbers, size: str, early: bool) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [], []
    for dim, _, parametric, number in _blocks_4(numbers, size, early):
        if not (0 <= dim <= 3 and parametric in (0, 1)):
            raise ValueError("a block of nodes has no valid heading")
        width = 3 + dim * parametric
        if early:
            own, rows = numbers.tagged(number, width)
        else:
            own, rows = numbers.take(size, number), numbers.take("f8", width * number)
        tags.append(own)
        points.append(rows.reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    numbers: Numbers,
    size: str,
    early: bool,
    groups: dict[Entity, list[int]],
    parts: dict[Entity, int],
) -> Iterator[Run]:
    saved = set()
    for dim, entity, element, number in _blocks_4(numbers, size, early):
        width = 1 + nodes_of(element)
        rows = numbers.take("i4" if early else size, width * number).reshape(-1, width)
        for group in groups.get((dim, entity)) or [0]:
            yield element, group, rows[:, 1:]
        saved.add(parts.get((dim, entity)))
    if len(saved - {None}) == 1 < (total := len(set(parts.values()))):
        raise InputError(f"it holds one of {total} partitions: save them all in one file")


def _contents(
    tags: np.ndarray,
    points: np.ndarray,
    runs: list[Run],
    names: dict[tuple[int, int], str],
    *sections: Numbers,
) -> Contents:
    """Gather the runs into blocks, with the nodes counted from zero."""
    for numbers in sections:
        numbers.finish()
    points, indices = numbered(tags, points)
    gathered = defaultdict(list)
    for element, group, rows in runs:
        gathered[element, abs(group)].append(rows)
    blocks = []
    for (element, group), parts in gathered.items():
        kind = TYPES[element]
        name = names.get((dimension_of(kind), group), str(group)) if group else None
        blocks.append(Block(kind, indices(np.concatenate(parts)), name))
    return points, blocks
