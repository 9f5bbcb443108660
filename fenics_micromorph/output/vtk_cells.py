"""What VTK calls an element of any degree, and how it orders the nodes."""

from functools import cache

import numpy as np

from fenics_micromorph.geometry import shapes

# meshio's names for degrees 1 and 2, and VTK's for a Lagrange cell.
_NAMES = {
    "interval": ("line", "line3", "VTK_LAGRANGE_CURVE"),
    "triangle": ("triangle", "triangle6", "VTK_LAGRANGE_TRIANGLE"),
    "quadrilateral": ("quad", "quad9", "VTK_LAGRANGE_QUADRILATERAL"),
    "tetrahedron": ("tetra", "tetra10", "VTK_LAGRANGE_TETRAHEDRON"),
    "hexahedron": ("hexahedron", "hexahedron27", "VTK_LAGRANGE_HEXAHEDRON"),
}
# By a simplex's number of vertices: those of its edges and faces, in order.
_SIDES = {
    3: ["01", "12", "20"],
    4: ["01", "12", "20", "03", "13", "23", "013", "231", "032", "021"],
}
# A box's vertices, edges, faces and inside, by their coordinates. A dash runs from 0 to 1.
_PARTS = {
    1: "0 1 -",
    2: "00 10 11 01 -0 1- -1 0- --",
    3: "000 100 110 010 001 101 111 011 -00 1-0 -10 0-0 -01 1-1 -11 0-1 00- 10- 11- 01- "
    "0-- 1-- -0- -1- --0 --1 ---",
}


@cache
def vtk_cell(shape: str, degree: int) -> tuple[str, np.ndarray]:
    """The name of an element, and VTK's order of Basix's nodes."""
    name, nodes = _NAMES[shape][min(degree, 3) - 1], shapes.nodes(shape, degree)
    if shape in ("triangle", "tetrahedron"):
        return name, shapes.numbers(nodes, np.array(_simplex(shapes.nodes(shape, 1), degree)))
    parts = _PARTS[nodes.shape[1]]
    if degree > 2:
        # VTK swaps two edges of a Lagrange hexahedron, in files of the version that meshio writes.
        parts = parts.replace("11- 01-", "01- 11-")
    own = [parts.split().index("".join({0: "0", 1: "1"}.get(x, "-") for x in at)) for at in nodes]
    return name, np.lexsort([*nodes.T, own])


def _simplex(corners: np.ndarray, steps: int) -> list[np.ndarray]:
    """The vertices, the nodes within each side, and then the inner ones as a smaller simplex."""
    if steps <= 0:
        return list(corners[: int(steps == 0)])
    if len(corners) == 2:
        return list(np.linspace(corners[0], corners[1], steps + 1))
    sides = [corners[list(map(int, side))] for side in _SIDES[len(corners)]]
    nodes = list(corners)
    for part in (*sides, corners):
        nodes += _simplex(part + (part.sum(axis=0) - len(part) * part) / steps, steps - len(part))
    return nodes
