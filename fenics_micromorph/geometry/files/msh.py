"""Gmsh's mesh formats 2.2 and 4.1, as text or binary."""

import re
import tempfile
from pathlib import Path

import gmsh
import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files.blocks import Block, Contents, decoded
from fenics_micromorph.geometry.session import gmsh_model

type Names = dict[tuple[int, int], str]

_HEADER = re.compile(rb"^\$MeshFormat\r?\n([24])(?:\.\d)?\s+([01])\s+\d", re.MULTILINE)
_END = b"$EndElements"


def read(data: bytes) -> Contents:
    """Return the points and elements in the bytes of a Gmsh file."""
    header = _HEADER.search(data)
    if not (header and header[2] == b"1"):
        lines = (" ".join(line.split()) for line in decoded(data).splitlines())
        data = "\n".join(filter(None, lines)).encode()
        header = _HEADER.search(data)
    if not header:
        raise InputError("it is neither a Gmsh mesh of format 2.2 or 4.1, nor an XDMF file")
    if _END not in data[header.start() :]:
        raise InputError("it is truncated, or was saved before meshing: $EndElements is missing")
    names = _names(data)
    # gmsh runs as a script both a file that does not start like a mesh and any .opt file
    # beside one. So it only ever sees a copy that starts with the header, alone in a folder.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data[header.start() : data.rindex(_END)] + _END + b"\n")
        try:
            # Format 2 has a group for each element, where gmsh keeps one for each entity.
            if header[1] == b"2":
                return _with_meshio(copy, names, binary=header[2] == b"1")
            return _with_gmsh(copy, names)
        except Exception as error:  # neither library raises anything more specific
            reason = str(error).replace(str(copy), "it") or type(error).__name__
            raise InputError(f"its nodes or elements are damaged ({reason})") from None


def _names(data: bytes) -> Names:
    """Return the names of the physical groups, by dimension and number."""
    section = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    rows = re.findall(r'^(\d)\s+(\d+)\s+"(.+)"', decoded(section), re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def _name(names: Names, dim: int, tag: int) -> str | None:
    return names.get((dim, abs(tag)), str(abs(tag))) if tag else None


def _with_meshio(path: Path, names: Names, *, binary: bool) -> Contents:
    import meshio

    try:
        mesh = meshio.gmsh.read(path)
    except meshio.ReadError:
        if not binary:
            raise
        return _with_gmsh(path, names)  # meshio refuses gaps in a binary file's node numbers
    groups = mesh.cell_data.get("gmsh:physical") or [np.zeros(len(c), int) for c in mesh.cells]
    return mesh.points, [
        Block(cells.type, cells.data[tags == tag], _name(names, cells.dim, int(tag)))
        for cells, tags in zip(mesh.cells, groups, strict=True)
        for tag in np.unique(tags)
    ]


def _with_gmsh(path: Path, names: Names) -> Contents:
    shapes = {"Point": "vertex", "Line": "line", "Triangle": "triangle", "Quadrilateral": "quad"}
    blocks: list[Block] = []
    with gmsh_model():
        gmsh.merge(str(path))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(tags)
        for dim, entity in gmsh.model.getEntities():
            groups = gmsh.model.getPhysicalGroupsForEntity(dim, entity).tolist() or [0]
            types, _, numbers = gmsh.model.mesh.getElements(dim, entity)
            for element, nodes in zip(types, numbers, strict=True):
                name, _, degree, width, *_ = gmsh.model.mesh.getElementProperties(element)
                kind = shapes.get(name.split()[0], name) + (str(width) if degree > 1 else "")
                rows = tags[order].searchsorted(nodes).reshape(-1, width)
                blocks.extend(Block(kind, rows, _name(names, dim, tag)) for tag in groups)
    return coordinates.reshape(-1, 3)[order], blocks
