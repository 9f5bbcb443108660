"""XDMF meshes. meshio cannot read those of DOLFINx, which hold a grid for each set of tags."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files.blocks import Block, Contents

_KINDS = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge_3": "line3",
    "triangle_6": "triangle6",
    "tri_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_8": "quad8",
    "quadrilateral_9": "quad9",
}


def read(text: str, folder: Path) -> Contents:
    """Return the points and elements of an XDMF file, whose heavy data lie in `folder`."""
    try:
        root = ElementTree.fromstring(text)
        meshes = root.findall(".//Geometry")
        if len(meshes) != 1:
            raise ValueError(f"it holds {len(meshes)} meshes, not one")
        grids = root.findall(".//Grid[Topology]")
        return _array(meshes[0], folder), [b for grid in grids for b in _blocks(grid, folder)]
    except (ElementTree.ParseError, OSError, LookupError, ValueError) as error:
        raise InputError(f"its XDMF data are truncated, damaged or missing ({error})") from None


def _array(parent: ElementTree.Element, folder: Path) -> np.ndarray:
    import h5py

    item = parent.findall("DataItem")[0]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    if form == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    if form != "HDF":
        raise ValueError(f"the format {form!r} is neither XML nor HDF")
    name, _, dataset = text.rpartition(":")
    with h5py.File(folder / name, "r", locking=False) as file:
        return file[dataset][()].reshape(shape)


def _blocks(grid: ElementTree.Element, folder: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
    nodes = _array(topology, folder).astype(int)
    if kind == "mixed":
        from meshio.xdmf.common import translate_mixed_cells

        cells = [(block.type, block.data) for block in translate_mixed_cells(nodes)]
    else:
        cells = [(_KINDS.get(kind, kind), nodes)]
    names = _groups(grid, folder, sum(len(rows) for _, rows in cells))
    parts = np.split(names, np.cumsum([len(rows) for _, rows in cells])[:-1])
    return [
        Block(kind, rows[part == name], name or None)
        for (kind, rows), part in zip(cells, parts, strict=True)
        for name in np.unique(part).tolist()
    ]


def _groups(grid: ElementTree.Element, folder: Path, number: int) -> np.ndarray:
    """Return each element's group, from the first whole numbers on cells, or an empty name."""
    for attribute in grid.findall("Attribute[@Center='Cell']"):
        name, values = attribute.get("Name", ""), _array(attribute, folder).ravel()
        if name != "gmsh:geometrical" and len(values) == number and not (values % 1).any():
            ungrouped = (values == 0) & (name == "gmsh:physical")
            return np.where(ungrouped, "", values.astype(int).astype(str))
    return np.full(number, "")
