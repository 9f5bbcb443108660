"""The kinds of elements, named as in meshio: a shape, and the number of nodes if it has more."""

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.contents import Block

VERTICES = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
FACETS = {2: "line", 3: "triangle", 4: "quad"}  # by the number of vertices
# By kind, the order. Nodes along the edges follow the vertices, edge by edge.
SURFACES = {
    "triangle": 1,
    "triangle6": 2,
    "triangle7": 2,
    "triangle9": 3,
    "triangle10": 3,
    "triangle12": 4,
    "triangle15": 4,
    "triangle21": 5,
    "quad": 1,
    "quad8": 2,
    "quad9": 2,
    "quad12": 3,
    "quad16": 3,
    "quad25": 4,
    "quad36": 5,
}
SOLIDS = ("tetra", "tetra10", "hexahedron", "hexahedron20", "hexahedron27")


def kind_of(shape: str, width: int) -> str:
    """Return the name of an element with this many nodes."""
    if shape == "polygon":
        return FACETS[width] if width in (3, 4) else f"polygon{width}"
    return shape if width == VERTICES.get(shape, width) or shape == "vertex" else f"{shape}{width}"


def shape_of(kind: str) -> str:
    """Return the kind of first order that has the same vertices."""
    return kind.rstrip("0123456789")


def width_of(kind: str) -> int:
    """Return an element's number of nodes."""
    return VERTICES.get(kind) or int(kind.removeprefix(shape_of(kind)))


def dimension_of(kind: str) -> int:
    """Return an element's own dimension."""
    return {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}.get(shape_of(kind), 3)


def from_vtk(shape: str, rows: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the kind of elements in VTK's order, and their nodes in Gmsh's along the edges."""
    kind = kind_of(shape, rows.shape[1])
    if shape == "quad" and (order := SURFACES.get(kind, 0)) > 2:
        edges = np.arange(4, 4 * order).reshape(4, -1)
        rows = rows.copy()
        rows[:, edges[2:]] = rows[:, edges[2:, ::-1]]
    return kind, rows.reshape(-1, 1) if shape == "vertex" else rows


def check_kind(block: Block) -> None:
    """Refuse surfaces and volumes of a kind that is not read, or with too many or too few nodes."""
    kind = block.kind
    if kind in SURFACES or kind in SOLIDS:
        if block.nodes.shape[1:] != (width_of(kind),):
            raise InputError(f"its {kind} elements have {block.nodes.shape[-1]} nodes each")
    elif kind.startswith(("polygon", "triangle", "quad")):
        raise InputError(f"its {kind} elements are no triangles or quadrilaterals of order 1 to 5")
    elif not kind.startswith(("nodes", "vertex", "line")):
        raise InputError(
            f"its {kind} elements are not read: a 3D mesh must be of tetrahedra or of "
            "hexahedra, of order 1 or 2"
        )
