"""The kinds of triangles and quadrilaterals, and their reduction to second order."""

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files.contents import Block

# By kind: the vertices and the order. Nodes along the edges follow the vertices, edge by edge.
SURFACES = {
    "triangle": (3, 1),
    "triangle6": (3, 2),
    "triangle7": (3, 2),
    "triangle9": (3, 3),
    "triangle10": (3, 3),
    "triangle12": (3, 4),
    "triangle15": (3, 4),
    "triangle21": (3, 5),
    "quad": (4, 1),
    "quad8": (4, 2),
    "quad9": (4, 2),
    "quad12": (4, 3),
    "quad16": (4, 3),
    "quad25": (4, 4),
    "quad36": (4, 5),
}
_VERTICES = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}


def kind_of(shape: str, width: int) -> str:
    """Return the name of an element with this many nodes."""
    if shape == "polygon":
        return {3: "triangle", 4: "quad"}.get(width, f"polygon{width}")
    return shape if width == _VERTICES.get(shape, width) or shape == "vertex" else f"{shape}{width}"


def from_vtk(shape: str, rows: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the kind of elements in VTK's order, and their nodes in Gmsh's along the edges."""
    kind = kind_of(shape, rows.shape[1])
    vertices, order = SURFACES.get(kind, (0, 0))
    if vertices == 4 and order > 2:
        edges = np.arange(4, 4 * order).reshape(4, -1)
        rows = rows.copy()
        rows[:, edges[2:]] = rows[:, edges[2:, ::-1]]
    return kind, rows.reshape(-1, 1) if shape == "vertex" else rows


def check_kind(block: Block) -> None:
    """Refuse plane elements that are no triangles or quadrilaterals of a known order."""
    if block.kind not in SURFACES:
        raise InputError(
            f"its {block.kind} elements are no triangles or quadrilaterals of order 1 to 5"
        )
    if kind_of(block.kind.rstrip("0123456789"), block.nodes.shape[1]) != block.kind:
        raise InputError(f"its {block.kind} elements have {block.nodes.shape[1]} nodes each")


def at_most_quadratic(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[Block]]:
    """Replace edges of higher order by the parabolas through their ends and middles."""
    moved, lowered = points.copy(), []
    for block in blocks:
        vertices, order = SURFACES[block.kind]
        if order > 2 or block.kind == "triangle7":
            ends = block.nodes[:, :vertices]
            inner = block.nodes[:, vertices : vertices * order].reshape(len(ends), vertices, -1)
            edges = np.dstack([ends, inner, np.roll(ends, -1, axis=1)])
            weights = np.linalg.inv(np.vander(np.linspace(-1, 1, order + 1)))[-1]
            # Both neighbours choose the same one of an edge's nodes for its middle.
            middles = inner.min(axis=2)
            moved[middles] = weights @ points[edges]
            kind = "triangle6" if vertices == 3 else "quad8"
            block = Block(kind, np.hstack([ends, middles]), block.group)
        lowered.append(block)
    return moved, lowered
