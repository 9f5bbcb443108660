"""VTK and the other formats that meshio reads.

Their readers may print, exit, crash or loop for ever on a damaged file, so they get a process of
their own.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fenics_micromorph.common import files
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files import nastran
from fenics_micromorph.geometry.files.contents import Block, Contents, by_group
from fenics_micromorph.geometry.files.data_arrays import groups_of, warn_of_data
from fenics_micromorph.geometry.files.decoding import decoded
from fenics_micromorph.geometry.files.element_kinds import from_vtk

SECONDS = 30.0  # for a reader to finish, and as long again for every 5 MB
_OWN = {"abaqus", "ansys", "gmsh", "xdmf", "vtk", "vtu", "svg"}  # told by their contents
_VTK_SUFFIXES = {
    "PolyData": ".vtp",
    "StructuredGrid": ".vts",
    "RectilinearGrid": ".vtr",
    "ImageData": ".vti",
    "UnstructuredGrid": ".vtu",
}
_SHAPES = {
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
    "VTK_LAGRANGE_TETRAHEDRON": "tetra",
    "VTK_LAGRANGE_HEXAHEDRON": "hexahedron",
    "polygon": "polygon",
}
_BINARY = "[\x01-\x08]"  # small numbers as bytes, which no text has
_IMAGE = r"ImageData|RectilinearGrid|STRUCTURED_POINTS|RECTILINEAR_GRID"


def format_of(file: Path) -> str | None:
    """Return the format of meshio that a file's name shows, unless contents tell that one."""
    import meshio

    name = file.name.lower()
    known = meshio.extension_to_filetypes
    forms = [form for end in known if name.endswith(end) and end != ".mesh" for form in known[end]]
    return next((form for form in forms if form not in _OWN), None)


def read_vtk(data: bytes, text: str, file: Path) -> Contents:
    """Read a VTK file: with meshio, which checks the counts, if it is one unstructured grid."""
    if text.startswith("#"):
        grid = re.search(r"^\s*DATASET\s+UNSTRUCTURED_GRID", text[:1000], re.I | re.M)
        return read("vtk" if grid else "pyvista", data, text, file, ".vtk")
    match = re.search(r"<VTKFile[^>]*\stype\s*=\s*[\"'](\w+)", text)
    kind = match[1] if match else ""
    if kind == "PUnstructuredGrid" and file.suffix == ".pvtu":
        return read("pyvista", data, text, file)
    if kind not in _VTK_SUFFIXES:
        raise InputError(f"it is a VTK file of type {kind!r}: give the .vtu file of one mesh")
    plain = kind == "UnstructuredGrid" and text.count("<Piece") == 1 and "vtkLZ4" not in text
    return read("vtu" if plain else "pyvista", data, text, file, _VTK_SUFFIXES[kind])


def counts_of_vtk(data: bytes) -> Iterator[tuple[str, int]]:
    """Yield the shapes in an unstructured grid with their numbers, which its header lumps."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "mesh"), Path(folder, "arrays.npz")
        files.write_bytes(source, data)
        _convert("count", source, target, SECONDS * (1 + len(data) / 5e6))
        with np.load(target) as saved:
            yield from ((shape, int(number)) for shape, number in saved.items())


def read(form: str, data: bytes, text: str, file: Path, suffix: str = "") -> Contents:
    """Read a file of a format of meshio, as a copy if its encoding or its `suffix` is not plain."""
    plain = _plain(form, data, text)
    if form == "nastran":
        nastran.check(text)
    with tempfile.TemporaryDirectory() as folder:
        source, target = file.resolve(), Path(folder, "arrays.npz")
        if suffix or plain != data:
            source = Path(folder, "mesh" + (suffix or file.suffix))
            files.write_bytes(source, plain)
        _convert(form, source, target, SECONDS * (1 + len(data) / 5e6))
        with np.load(target) as saved:
            arrays = dict(saved)
    warn_of_data(arrays, image=re.search(_IMAGE, text[:1000]) is not None)
    points, blocks = _contents(arrays)
    _check_counts(form, text, len(points) + sum(len(block.nodes) for block in blocks))
    return points, blocks


def _plain(form: str, data: bytes, text: str) -> bytes:
    """Return a text file in the one form that meshio takes, and any other file as it is."""
    worded = form == "nastran" or re.search(r"(?i)\bascii\b|\AOFF", text[:1000])
    if re.search(_BINARY, text) or not (worded or decoded(data).encode() != data):
        return data
    if form == "nastran":
        text = text if "BEGIN BULK" in text else f"BEGIN BULK\n{text}"
    else:
        text = "\n".join(map(str.strip, text.split("\n")))
        text = re.sub(r"\AOFF +", "OFF\n", re.sub(r"\A<\?xml[^>]*>\s*", "", text))
    return f"{text}\n".encode()


def _convert(form: str, source: Path, target: Path, seconds: float) -> None:
    script = Path(__file__).with_name("meshio_process.py")
    command = [sys.executable, "-P", "-Xutf8", str(script), form, str(source), str(target)]
    label = "VTK" if form == "pyvista" else form
    try:
        run = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the {label} reader does not finish on it: is it truncated?") from None
    said = run.stderr.decode(errors="replace").strip()
    cause = said.rpartition("\n")[2][:300] or "it crashed"
    if cause.startswith("needs "):
        raise InputError(f"the {label} format {cause}: install that package")
    if run.returncode:
        raise InputError(
            f"the {label} reader fails on it ({cause}): "
            "it may be damaged, or of a variant that this reader does not know"
        )
    if re.search(r"cannot\s+handle", said):
        raise InputError(f"it has elements that meshio would leave out ({' '.join(said.split())})")


def _check_counts(form: str, text: str, read: int) -> None:
    """Refuse elements past the announced ones, where the readers would leave them unread."""
    announced = listed = 0
    if form == "off" or (form == "ply" and "format ascii" in text[:100]):
        announced, listed = read, len(re.findall(r"^[ \t]*[-+.\d]", text, re.M))
        announced += bool(re.match(r"OFF *\n", text))
    elif form in ("vtu", "pyvista"):
        announced = sum(map(int, re.findall(r'NumberOfCells="\s*(\d+)', text)))
        types = re.findall(r'<DataArray(?=[^>]*Name="types")[^>]*"ascii"[^>]*>([^<]*)', text)
        listed = len(" ".join(types).split())
    if listed > announced:
        raise ValueError("it holds more than it announces")


def _contents(arrays: dict[str, np.ndarray]) -> Contents:
    points = arrays.pop("points")
    entries: list[tuple[Any, ...]] = [
        (*key.split(" ", 2), values) for key, values in arrays.items()
    ]
    cells = [_cells(name, rows) for role, _, name, rows in entries if role == "cells"]
    tags = {name: values for role, _, name, values in entries if role == "data"}
    names = groups_of(tags, sum(len(rows) for _, rows in cells)).astype(object)
    blocks = []
    for role, number, name, members in entries:
        if role == "family":
            names[names == number] = name or number
        elif role == "nodes":
            blocks.append(Block("nodes", members.reshape(-1, 1), name))
        elif role == "set" and len(members):
            kind, rows = cells[int(number)]
            if not 0 <= members.min() <= members.max() < len(rows):
                raise ValueError(f"the set {name!r} lists elements that are not defined")
            blocks.append(Block(kind, rows[members], name))
    if any(block.kind != "nodes" for block in blocks):
        names[:] = ""
    return points, by_group(cells, names) + blocks


def _cells(kind: str, rows: np.ndarray) -> tuple[str, np.ndarray]:
    if not len(rows):
        return "vertex", np.empty((0, 1), dtype=int)
    if kind == "pixel":
        return "quad", rows[:, [0, 1, 3, 2]]
    if kind == "voxel":
        return "hexahedron", rows[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    return from_vtk(_SHAPES[kind], rows) if kind in _SHAPES else (kind, rows)
