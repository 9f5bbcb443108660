"""Refuse a mesh past the limit by what its file announces, before any of it is converted.

A header that cannot be made out announces nothing, and the reader then names the fault.
"""

import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import prod
from pathlib import Path

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files import msh, xdmf
from fenics_micromorph.geometry.files.element_kinds import dimension_of, shape_of

type Counts = Iterator[tuple[str, int]]

# In place of a shape: elements that may be of the solid, or of its boundaries.
ANY = "any"
_SHARE = 3  # at least one in so many of those belongs to the solid
_MOST_TOLD_APART = 600_000  # elements whose types are looked at one by one
_HEAD = 20_000  # bytes


def check(counts: Counts, most: int, triangles: bool) -> None:
    """Refuse elements past the limit. With `triangles`, each quadrilateral will make two."""
    totals: Counter[int] = Counter()
    with suppress(ValueError, LookupError, OverflowError, OSError, struct.error):
        for shape, number in counts:
            split = triangles and shape == "quad"
            totals[-1 if shape == ANY else dimension_of(shape)] += number * (1 + split)
    number = totals[3] or totals[2] or totals[-1] * (totals[-1] > _SHARE * most)
    if number > most:
        raise InputError(
            f"its {number:,} elements are past the limit of {most:,}: use a coarser mesh. "
            "Of an image, save only the solid, or fewer and larger voxels"
        )


def announced(data: bytes, file: Path) -> Counts:
    """Yield shapes of elements, each with the number that a file announces."""
    for start, counts in _BY_START.items():
        if re.search(start, data[:_HEAD], re.MULTILINE):
            yield from counts(data)
            return
    name = file.name.lower()
    if data.startswith(b"\x89HDF"):
        yield from _hdf5(file)
    elif name.endswith(".stl") and not data.startswith(b"solid"):
        number = int.from_bytes(data[80:84], "little")
        yield "triangle", number * (len(data) == 84 + 50 * number)
    elif name.endswith(".meshb"):
        yield from _binary_medit(data)
    for ends, patterns in _BY_NAME.items():
        if name.endswith(ends):
            yield from _matches(data, patterns)
    if name.endswith((".bdf", ".nas", ".fem")):
        yield from ((shape, data.count(b"\n" + card)) for card, shape in _NASTRAN.items())


def cells_of_vtk(data: bytes) -> int:
    """Return the most elements that an unstructured grid of VTK may make, or else zero."""
    if not re.search(rb"UnstructuredGrid|UNSTRUCTURED_GRID", data[:1000]):
        return 0
    counts = re.findall(rb'NumberOfCells="\s*(\d+)', data) or re.findall(
        rb"CELL_TYPES\s+(\d+)", data
    )
    return 2 * sum(map(int, counts))


def _matches(data: bytes, patterns: dict[bytes, str]) -> Counts:
    for pattern, shape in patterns.items():
        yield from ((shape, int(number)) for number in re.findall(pattern, data))


def _grid(cells: list[int]) -> Counts:
    axes = [number for number in cells if number > 0]
    yield ("vertex", "line", "quad", "hexahedron")[len(axes)], prod(axes)


def _vtk_xml(data: bytes) -> Counts:
    if extent := re.search(rb"WholeExtent\s*=\s*[\"']([-\d\s]+)", data[:_HEAD]):
        yield from _grid(np.diff(np.array(extent[1].split(), dtype=int))[::2].tolist())
    else:
        yield from _matches(data, {rb'NumberOfCells="\s*(\d+)': ANY})
        yield from _matches(data, {rb'NumberOfPolys="\s*(\d+)': "triangle"})


def _vtk_legacy(data: bytes) -> Counts:
    if points := re.search(rb"^DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", data[:_HEAD], re.MULTILINE):
        yield from _grid([int(number) - 1 for number in points.groups()])
    else:
        yield from _matches(data, {rb"CELL_TYPES\s+(\d+)": ANY, rb"POLYGONS\s+(\d+)": ANY})


def _gmsh(data: bytes) -> Counts:
    version, binary = data[data.index(b"$MeshFormat") :][:100].split()[1:3]
    start = data.index(b"\n", data.index(b"$Elements")) + 1
    if float(version) < 4:
        yield from _gmsh_2(data, start, binary != b"0")
    elif binary == b"0":
        ends = np.flatnonzero(np.frombuffer(data, np.uint8, offset=start) == ord("\n")) + start
        head, line = data[start : ends[0]].split(), 0
        yield ANY, int(head[1])
        for _ in range(int(head[0])):
            kind, number = map(int, data[ends[line] : ends[line + 1]].split()[2:])
            yield shape_of(msh.TYPES[kind]), number
            line += 1 + max(number, 0)
    elif float(version) == 4.1:
        place = start + 32
        for _ in range(int.from_bytes(data[start : start + 8], "little")):
            kind, number = np.frombuffer(data, "<i4,<u8", 1, place + 8).item()
            yield shape_of(msh.TYPES[kind]), number
            place += 20 + 8 * number * (1 + msh.nodes_of(kind))


def _gmsh_2(data: bytes, start: int, binary: bool) -> Counts:
    place = data.index(b"\n", start) + 1
    yield ANY, (left := int(data[start:place]))
    if left > _MOST_TOLD_APART:
        return
    heads: Counter[tuple[int, ...]] = Counter()  # by type, group and entity
    if not binary:
        lines = Counter(re.compile(rb"\n *\d+ (\d+) [2-9] (\d+ \d+) ").findall(data, start))
        heads.update({tuple(map(int, b" ".join(head).split())): n for head, n in lines.items()})
    while binary and left > 0:
        kind, number, tags = struct.unpack_from("<3i", data, place)
        if number < 1 or tags < 2:
            return
        size = 4 * (1 + tags + msh.nodes_of(kind))
        for row in range(place + 16, place + 16 + number * size, size):
            heads[kind, *struct.unpack_from("<2i", data, row)] += 1
        place, left = place + 12 + number * size, left - number
    # An entity's elements are listed once for each of its groups.
    most = {(kind, entity): n for (kind, _, entity), n in reversed(heads.most_common())}
    yield from ((shape_of(msh.TYPES[kind]), number) for (kind, _), number in most.items())


def _xdmf(data: bytes) -> Counts:
    """Each set of tags repeats some of the mesh's elements, so only the first topology counts."""
    tags = re.findall(rb"<Topology\b([^>]*)>\s*<DataItem\b([^>]*)", data)[0]
    own, item = (dict(re.findall(r'(\w+)="([^"]*)"', tag.decode())) for tag in tags)
    shape = xdmf.shape_named(own.get("TopologyType") or own["Type"]) or ANY
    sizes = item["Dimensions"].split()
    yield shape, int(own.get("NumberOfElements") or (sizes[0] if len(sizes) == 2 else 0))


def _medit(data: bytes) -> Counts:
    words = {b"Tetrahedra": "tetra", b"Hexahedra": "hexahedron", b"Quadrilaterals": "quad"}
    words[b"Triangles"] = "triangle"
    yield from _matches(data, {word + rb"(?:[PQ]\d)?\s+(\d+)": s for word, s in words.items()})


def _binary_medit(data: bytes) -> Counts:
    """Each section starts with its code, the place of the next one, and its length."""
    version, place = int.from_bytes(data[4:8], "little"), 8
    layout = f"<i4,<i{8 if version > 2 else 4},<i{8 if version > 3 else 4}"
    while True:
        code, following, number = np.frombuffer(data, layout, 1, place).item()
        yield {6: "triangle", 7: "quad", 8: "tetra", 10: "hexahedron"}.get(code, "vertex"), number
        if following <= place:
            return
        place = following


def _fluent(data: bytes) -> Counts:
    if match := re.search(rb"\(12\s*\(0\s+1\s+([\da-fA-F]+)", data):
        yield "tetra", int(match[1], 16)


def _abaqus(data: bytes) -> Counts:
    """A deck has no header, but its lines are soon counted."""
    shapes = {rb"C3D": "tetra", rb"CP[ES][489]": "quad", rb"CP[ES][36]": "triangle"}
    for block in data.split(b"\n*") if data.lower().count(b"\n*part") < 2 else ():
        for start, shape in shapes.items():
            if re.match(rb"element *,.*type *= *" + start, block, re.IGNORECASE):
                lines = block.rstrip().replace(b"\r", b"").replace(b" ", b"")
                yield shape, lines.count(b"\n") - lines.count(b",\n") - lines.count(b"\n\n")


def _hdf5(file: Path) -> Counts:
    """MED, Exodus and MOAB name their tables of elements after the shapes."""
    import h5py

    found: list[tuple[str, int]] = []

    def visit(name: str, item: h5py.HLObject) -> None:
        if match := re.search(r"/MAI/(TR|QU|TE|HE)\w+/NOD$", name):
            found.append((_INITIALS[match[1]], int(item.attrs["NBR"])))
        elif match := re.search(r"/elements/(Tr|Qu|Te|He)\w+/connectivity$", name):
            found.append((_INITIALS[match[1].upper()], len(item)))
        elif re.fullmatch(r"connect\d+", name):
            found.append((ANY, len(item)))

    with h5py.File(file, "r", locking=False) as opened, suppress(RuntimeError, TypeError):
        opened.visititems(visit)
    yield from found


_INITIALS = {"TR": "triangle", "QU": "quad", "TE": "tetra", "HE": "hexahedron"}
_NASTRAN = {b"CTRIA": "triangle", b"CQUAD": "quad", b"CTETRA": "tetra", b"CHEXA": "hexahedron"}
_BY_START: dict[bytes, Callable[[bytes], Counts]] = {
    rb"<VTKFile": _vtk_xml,
    rb"\A\s*# vtk DataFile": _vtk_legacy,
    rb"^\$MeshFormat": _gmsh,
    rb"<Xdmf": _xdmf,
    rb"^\s*MeshVersionFormatted": _medit,
    rb"\A\(\s*\d+[\s(]": _fluent,
    rb"(?i)^\*(node|heading|part)\b": _abaqus,
}
# By the ends of names: patterns that find a number, and a shape of the same dimension.
_BY_NAME: dict[tuple[str, ...], dict[bytes, str]] = {
    (".ply",): {rb"element face (\d+)": "triangle"},
    (".off",): {rb"\AOFF\s+(?:#.*\s+)*\d+\s+(\d+)": "triangle"},
    (".su2",): {rb"NELEM=\s*(\d+)": "tetra"},
    (".vol",): {rb"volumeelements\s+(\d+)": "tetra", rb"surfaceelements\w*\s+(\d+)": "triangle"},
    (".dat", ".tec"): {rb"ELEMENTS\s*=\s*(\d+)": "tetra", rb"E(?<![A-Z]E)\s*=\s*(\d+)": "tetra"},
    (".avs",): {rb"\A(?:#.*\s+)*\d+\s+(\d+)": ANY},
    (".ele",): {rb"\A(?:#.*\s+)*(\d+)": "tetra"},
    (".xml",): {rb'<cells size="(\d+)': "tetra"},
}
