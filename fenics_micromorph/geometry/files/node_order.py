"""Bring a file's elements to one shape, at most of second order, with nodes in Basix's order."""

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.element_kinds import SURFACES, VERTICES, shape_of

type Arranged = tuple[np.ndarray, list[np.ndarray], str]  # points, each block's nodes, the shape

# By the number of nodes: Gmsh's order to Basix's, and a quadrilateral's two triangles.
_TO_BASIX = {3: [0, 1, 2], 6: [0, 1, 2, 4, 5, 3], 4: [0, 1, 3, 2], 9: [0, 1, 3, 2, 4, 7, 5, 6, 8]}
_HALVES = {4: [[0, 1, 2], [0, 2, 3]], 9: [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
# Every format lists a hexahedron's vertices in turn around two opposite faces.
_SOLID_VERTICES = {"tetrahedron": [0, 1, 2, 3], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
_SAMPLE = 500  # elements that tell the order of a block's nodes


def of_surfaces(points: np.ndarray, blocks: list[Block], triangles: bool) -> Arranged:
    """Arrange plane elements. Quadrilaterals are split if asked, or if there are triangles."""
    points, blocks = _at_most_quadratic(points, blocks)
    triangles |= any(shape_of(block.kind) == "triangle" for block in blocks)
    parts = []
    for block in blocks:
        nodes = block.nodes
        if block.kind == "quad8":
            points, nodes = _with_centres(points, nodes, "quadrilateral")
        if triangles and nodes.shape[1] in _HALVES:
            nodes = np.vstack([nodes[:, half] for half in _HALVES[nodes.shape[1]]])
        parts.append(nodes[:, _TO_BASIX[nodes.shape[1]]])
    return points, parts, "triangle" if triangles else "quadrilateral"


def of_volumes(points: np.ndarray, blocks: list[Block]) -> Arranged:
    """Arrange tetrahedra, or hexahedra."""
    if len({shape_of(block.kind) for block in blocks}) > 1:
        raise InputError("it mixes tetrahedra and hexahedra: mesh it with one of them")
    shape = "tetrahedron" if shape_of(blocks[0].kind) == "tetra" else "hexahedron"
    parts = []
    for block in blocks:
        nodes = _ordered(points, block.nodes, shape)
        if block.kind == "hexahedron20":
            points, nodes = _with_centres(points, nodes, shape)
        parts.append(nodes)
    return points, parts, shape


def _at_most_quadratic(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[Block]]:
    """Replace edges of higher order by the parabolas through their ends and middles."""
    moved, lowered = points.copy(), []
    for block in blocks:
        vertices, order = VERTICES[shape_of(block.kind)], SURFACES[block.kind]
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


def _ordered(points: np.ndarray, nodes: np.ndarray, shape: str) -> np.ndarray:
    """Put nodes in Basix's order. Formats disagree on all but vertices, so their places decide."""
    vertices, rest = nodes[:, _SOLID_VERTICES[shape]], nodes[:, shapes.VERTICES[shape] :]
    if not rest.size:
        return vertices
    sample, number = slice(None, None, 1 + len(nodes) // _SAMPLE), vertices.shape[1]
    weights = shapes.amid(shape, np.eye(number))[number : nodes.shape[1]]
    gaps = (weights @ points[vertices[sample]])[:, :, None] - points[rest[sample]][:, None]
    order = scipy.optimize.linear_sum_assignment((gaps**2).sum(axis=(0, 3)))[1]
    return np.hstack([vertices, rest[:, order]])


def _with_centres(
    points: np.ndarray, nodes: np.ndarray, shape: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give serendipity elements the nodes that they lack, amid their faces and their volume."""
    parents, width = shapes.parents(shape), nodes.shape[1]
    own, lacking = parents[:width], parents[width:]
    within = np.array([[set(node) <= set(part) for node in own] for part in lacking])
    edges = np.array([[2 / len(part)] for part in lacking])
    weights = within * np.where(np.arange(width) < shapes.VERTICES[shape], -0.25, edges)
    added = (weights @ points[nodes]).reshape(-1, points.shape[1])
    numbers = len(points) + np.arange(len(added)).reshape(len(nodes), -1)
    return np.vstack([points, added]), np.hstack([nodes, numbers])
