"""Tetrahedra and hexahedra as files list them, and their nodes in Basix's order."""

import numpy as np
import scipy

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.files.contents import Block

# By kind: the shape, and the number of nodes.
SOLIDS = {
    "tetra": ("tetrahedron", 4),
    "tetra10": ("tetrahedron", 10),
    "hexahedron": ("hexahedron", 8),
    "hexahedron20": ("hexahedron", 20),
    "hexahedron27": ("hexahedron", 27),
}
# Every format lists a hexahedron's vertices in turn around two opposite faces.
_VERTICES = {"tetrahedron": [0, 1, 2, 3], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
_SAMPLE = 500  # elements that tell the order of a block's nodes


def check_kind(block: Block) -> None:
    """Refuse solid elements that are no tetrahedra or hexahedra of first or second order."""
    if block.kind not in SOLIDS:
        raise InputError(
            f"its {block.kind} elements are not read: a 3D mesh must be of tetrahedra or of "
            "hexahedra, of order 1 or 2"
        )
    if block.nodes.shape[1:] != SOLIDS[block.kind][1:]:
        raise InputError(f"its {block.kind} elements have {block.nodes.shape[-1]} nodes each")


def arranged(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[np.ndarray], str]:
    """Return the points with any that elements lack, each block's nodes in order, and the shape."""
    shape, *others = {SOLIDS[block.kind][0] for block in blocks}
    if others:
        raise InputError("it mixes tetrahedra and hexahedra: mesh it with one of them")
    parts = []
    for block in blocks:
        nodes = _ordered(points, block.nodes, shape)
        if block.kind == "hexahedron20":
            added = (_serendipity() @ points[nodes]).reshape(-1, 3)
            nodes = np.hstack([nodes, len(points) + np.arange(len(added)).reshape(len(nodes), -1)])
            points = np.vstack([points, added])
        parts.append(nodes)
    return points, parts, shape


def _ordered(points: np.ndarray, nodes: np.ndarray, shape: str) -> np.ndarray:
    """Put nodes in Basix's order. Formats disagree on all but vertices, so their places decide."""
    vertices, rest = nodes[:, _VERTICES[shape]], nodes[:, shapes.VERTICES[shape] :]
    if not rest.size:
        return vertices
    sample, number = slice(None, None, 1 + len(nodes) // _SAMPLE), vertices.shape[1]
    weights = shapes.amid(shape, np.eye(number))[number : nodes.shape[1]]
    gaps = (weights @ points[vertices[sample]])[:, :, None] - points[rest[sample]][:, None]
    order = scipy.optimize.linear_sum_assignment((gaps**2).sum(axis=(0, 3)))[1]
    return np.hstack([vertices, rest[:, order]])


def _serendipity() -> np.ndarray:
    """Return the weights of a hexahedron's 20 nodes at the centres of its faces, and at its own."""
    parents = shapes.parents("hexahedron")
    within = np.array([[set(node) <= set(part) for node in parents[:20]] for part in parents[20:]])
    edges = np.array([0.5] * 6 + [0.25])[:, None]
    return within * np.where(np.arange(20) < 8, -0.25, edges)
