"""Medit's text format.

meshio and gmsh both drop the corners, which are named points here. meshio refuses curved elements.
gmsh drops elements, and says nothing, if a count is too low or stands on its keyword's line.
"""

import re

import numpy as np

from fenics_micromorph.geometry.files.contents import Block, Contents, by_group, whole
from fenics_micromorph.geometry.files.element_kinds import width_of

_KINDS = {
    "edges": "line",
    "edgesp2": "line3",
    "edgesp3": "line4",
    "triangles": "triangle",
    "trianglesp2": "triangle6",
    "trianglesp3": "triangle10",
    "quadrilaterals": "quad",
    "quadrilateralsq2": "quad9",
    "tetrahedra": "tetra",
    "tetrahedrap2": "tetra10",
    "prisms": "wedge",
    "pyramids": "pyramid",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
    "hexahedraq2": "hexahedron27",
}


def read(text: str) -> Contents:
    """Return the points and elements of a Medit file. References become groups."""
    _, *parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub(r'#.*|".*"', "", text))
    sections = [(key.lower(), body.split()) for key, body in zip(*[iter(parts)] * 2, strict=True)]
    bodies = dict(sections)
    if bodies.get("dimension") not in (["2"], ["3"]) or "vertices" not in bodies:
        raise ValueError("it has no Dimension of 2 or 3, or no Vertices")
    vertices = _table("vertices", bodies["vertices"], int(bodies["dimension"][0]) + 1)
    blocks: list[Block] = []
    for key, body in sections:
        if key in _KINDS:
            rows = whole(_table(key, body, width_of(_KINDS[key]) + 1))
            blocks += by_group([(_KINDS[key], rows[:, :-1] - 1)], _names(rows[:, -1]))
        elif key in ("corners", "requiredvertices"):
            rows = whole(_table(key, body, 1)) - 1
            references = whole(vertices[:, -1].take(rows[:, 0], mode="clip"))
            blocks += by_group([("vertex", rows)], _names(references))
        elif re.fullmatch(
            r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d", key
        ):
            blocks.append(Block(key, np.empty((0, 0), dtype=int), None))
    return vertices[:, :-1], blocks


def _table(key: str, body: list[str], width: int) -> np.ndarray:
    if not body or len(body) != 1 + int(body[0]) * width:
        raise ValueError(f"it has more or fewer {key} than it announces")
    return np.array(body[1:], dtype=float).reshape(int(body[0]), width)


def _names(references: np.ndarray) -> np.ndarray:
    return np.where(references == 0, "", references.astype(str))
