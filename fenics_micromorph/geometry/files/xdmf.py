"""XDMF meshes.

meshio refuses a file with several grids, and DOLFINx writes one for each set of tags. gmsh does not
read the format.
"""

from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.contents import Block, Contents, by_group, whole
from fenics_micromorph.geometry.files.element_kinds import VERTICES, from_vtk

# By the start of a topology's name.
_SHAPES = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "polygon": "polygon",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "hex": "hexahedron",
}
# By the code in a mixed topology: the shape, and its nodes unless their number follows the code.
_CODES = {
    1: ("vertex", 0),
    2: ("line", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quad", 4),
    6: ("tetra", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("line", 3),
    35: ("quad", 9),
    36: ("triangle", 6),
    37: ("quad", 8),
    38: ("tetra", 10),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read(text: str, folder: Path) -> Contents:
    """Return the points and elements of an XDMF file, whose heavy data lie in `folder`."""
    try:
        root = ElementTree.fromstring(text)
        meshes = root.findall(".//Geometry")
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} meshes, not one")
        for attribute in root.iter("Attribute"):
            if left_out.is_thickness(name := attribute.get("Name", "")):
                left_out.field(name, _array(attribute, folder))
        grids = root.findall(".//Grid[Topology]")
        return _array(meshes[0], folder), [b for grid in grids for b in _blocks(grid, folder)]
    except InputError:
        raise
    except (ElementTree.ParseError, OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"its XDMF data are truncated, damaged or missing ({error})") from None


def shape_named(topology: str) -> str | None:
    """Return the shape of a topology's elements, if they have just one."""
    return next((shape for k, shape in _SHAPES.items() if topology.lower().startswith(k)), None)


def _array(parent: ElementTree.Element, folder: Path) -> np.ndarray:
    import h5py

    item = parent.findall("DataItem")[0]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    if form == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    if form == "Binary":
        kind = (item.get("DataType") or item.get("NumberType", "Float"))[:1].lower()
        order = ">" if item.get("Endian") == "Big" else "<"
        dtype = np.dtype(order + kind + item.get("Precision", "4"))
        return np.fromfile(folder / text, dtype, offset=int(item.get("Seek", 0))).reshape(shape)
    if form != "HDF":
        raise ValueError(f"the format {form!r} is not XML, HDF or Binary")
    name, _, dataset = text.rpartition(":")
    with h5py.File(folder / name, "r", locking=False) as file:
        return file[dataset][()].reshape(shape)


def _blocks(grid: ElementTree.Element, folder: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    nodes = whole(_array(topology, folder))
    if kind == "mixed":
        cells = _mixed(nodes.ravel().tolist())
    elif shape := shape_named(kind):
        fewest = VERTICES.get(shape, 3)
        width = int(topology.get("NodesPerElement") or kind.partition("_")[2] or fewest)
        rows = nodes if nodes.ndim == 2 and nodes.shape[1] > 1 else nodes.reshape(-1, width)
        if rows.shape[1] < fewest:
            raise ValueError(f"its {kind} elements have {rows.shape[1]} nodes each")
        cells = [from_vtk(shape, rows)]
    else:
        cells = [(kind, nodes)]
    return by_group(cells, _groups(grid, folder, sum(len(rows) for _, rows in cells)))


def _mixed(numbers: list[int]) -> list[tuple[str, np.ndarray]]:
    """Return the runs of one kind in a list of elements that each start with a code."""
    found, place = [], 0
    while place < len(numbers):
        if numbers[place] not in _CODES:
            raise InputError(
                f"its elements of XDMF type {numbers[place]} are of no kind that is read"
            )
        shape, width = _CODES[numbers[place]]
        start, width = (place + 1, width) if width else (place + 2, numbers[place + 1])
        place = start + width
        if width < 1 + (shape != "vertex") or place > len(numbers):
            raise ValueError("an element lacks nodes")
        found.append((shape, numbers[start:place]))
    runs = groupby(found, lambda element: (element[0], len(element[1])))
    return [from_vtk(shape, np.array([row for _, row in run])) for (shape, _), run in runs]


def _groups(grid: ElementTree.Element, folder: Path, number: int) -> np.ndarray:
    """Return each element's group, from the first whole numbers on cells, or an empty name."""
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        name, values = attribute.get("Name", ""), _array(attribute, folder).ravel()
        if name != "gmsh:geometrical" and len(values) == number and not (values % 1).any():
            ungrouped = (values == 0) & (name == "gmsh:physical")
            return np.where(ungrouped, "", values.astype(int).astype(str))
    return np.full(number, "")
