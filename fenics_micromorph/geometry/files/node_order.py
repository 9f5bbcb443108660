"""Bring a file's elements to one shape, with all their nodes in Basix's order."""

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.element_kinds import SURFACES, shape_of

type Arranged = tuple[np.ndarray, list[np.ndarray], str]  # points, each block's nodes, the shape

# A plane element's vertices, in the order of every format.
_RINGS = {"triangle": [(0, 0), (1, 0), (0, 1)], "quad": [(0, 0), (1, 0), (1, 1), (0, 1)]}
_NAMES = {"triangle": "triangle", "quad": "quadrilateral"}
_HALVES = np.array(_RINGS["quad"])[[[0, 1, 2], [0, 2, 3]]]
# Every format lists a hexahedron's vertices in turn around two opposite faces.
_SOLID_VERTICES = {"tetrahedron": [0, 1, 2, 3], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
_FLAT = 0.1  # of the Jacobian at the ends of a diagonal: with less, another corner is flat
_SAMPLE = 500  # elements that tell the order of a block's nodes


def of_surfaces(points: np.ndarray, blocks: list[Block], triangles: bool, highest: int) -> Arranged:
    """Arrange plane elements. Quadrilaterals are split if asked, or if there are triangles."""
    triangles |= any(shape_of(block.kind) == "triangle" for block in blocks)
    parts = []
    for block in blocks:
        order, shape = SURFACES[block.kind], _NAMES[shape_of(block.kind)]
        points, nodes = _complete(points, block)
        if order > highest:
            order, corners = highest, shapes.VERTICES[shape]
            table = shapes.functions(shape, nodes.shape[1], shapes.nodes(shape, order)[corners:])[0]
            points, inner = _added(points, table.round(14) @ points[nodes])
            nodes = np.hstack([nodes[:, :corners], inner])
        parts.append(_halves(points, nodes, order) if triangles and shape != "triangle" else nodes)
    return points, parts, "triangle" if triangles else "quadrilateral"


def _halves(points: np.ndarray, nodes: np.ndarray, order: int) -> np.ndarray:
    """Split quadrilaterals on their own nodes, and through a flat corner if there is one."""
    places = shapes.nodes("quadrilateral", order)
    slopes = shapes.functions("quadrilateral", len(places), places[:4])[1:]
    areas = elements.cross(*slopes[:, None] @ points[nodes])
    areas *= np.sign(areas.sum(axis=1, keepdims=True))
    flat = areas[:, 1:3].min(axis=1) < _FLAT * areas[:, ::3].min(axis=1)
    turned = nodes[:, shapes.numbers(places, places[:, ::-1] * [-1, 1] + [1, 0])]
    nodes = np.where(flat[:, None], turned, nodes)
    halves = shapes.functions("triangle", 3, shapes.nodes("triangle", order))[0] @ _HALVES
    nodes = np.vstack([nodes[:, shapes.numbers(places, half)] for half in halves])
    # The quadrilateral's map is singular at such a corner, so its inner nodes are placed anew.
    diagonal = np.flatnonzero(places[:, 0] == places[:, 1])
    points[turned[flat][:, diagonal]] = (
        np.c_[1 - places[diagonal, 0], places[diagonal, 0]] @ points[turned[flat][:, [0, 3]]]
    )
    outer, inner = np.hsplit(nodes[np.tile(flat, 2)], [3 * order])
    points[inner] = _expected(points[outer], shapes.nodes("triangle", order))
    return nodes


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


def _complete(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the points, and plane elements with all their inner nodes, in Basix's order."""
    order, shape = SURFACES[block.kind], shape_of(block.kind)
    ring, wanted = np.array(_RINGS[shape], dtype=float), shapes.nodes(_NAMES[shape], order)
    edges = np.linspace(ring, np.roll(ring, -1, axis=0), order + 1, axis=1)[:, 1:-1]
    places = np.vstack([ring, *edges])
    outer, inner = np.hsplit(block.nodes, [len(places)])
    outer = outer[:, shapes.numbers(places, wanted[: len(places)])]
    expected = _expected(points[outer], wanted)
    points, inner = (
        (points, _sorted(points, inner, expected)) if inner.size else _added(points, expected)
    )
    return points, np.hstack([outer, inner])


def _expected(outer: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return where the quadratic map that best fits the nodes on edges puts the inner ones."""
    fit, table = np.vsplit(shapes.functions("triangle", 6, places)[0], [outer.shape[1]])
    return table @ np.linalg.pinv(fit) @ outer


def _ordered(points: np.ndarray, nodes: np.ndarray, shape: str) -> np.ndarray:
    """Put a solid's nodes in Basix's order."""
    vertices, rest = nodes[:, _SOLID_VERTICES[shape]], nodes[:, shapes.VERTICES[shape] :]
    if not rest.size:
        return vertices
    number = vertices.shape[1]
    weights = shapes.amid(shape, np.eye(number))[number : nodes.shape[1]]
    return np.hstack([vertices, _sorted(points, rest, weights @ points[vertices])])


def _sorted(points: np.ndarray, nodes: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Order nodes by where they are expected to lie, since formats disagree on their order."""
    sample = slice(None, None, 1 + len(nodes) // _SAMPLE)
    gaps = expected[sample, :, None] - points[nodes[sample]][:, None]
    return nodes[:, scipy.optimize.linear_sum_assignment((gaps**2).sum(axis=(0, 3)))[1]]


def _added(points: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points with new ones (elements, n, d) appended, and the numbers of those."""
    numbers = len(points) + np.arange(new[..., 0].size).reshape(new.shape[:2])
    return np.vstack([points, new.reshape(-1, points.shape[1])]), numbers


def _with_centres(
    points: np.ndarray, nodes: np.ndarray, shape: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give serendipity elements the nodes that they lack, amid their faces and their volume."""
    parents, width = shapes.parents(shape), nodes.shape[1]
    own, lacking = parents[:width], parents[width:]
    within = np.array([[set(node) <= set(part) for node in own] for part in lacking])
    edges = np.array([[2 / len(part)] for part in lacking])
    weights = within * np.where(np.arange(width) < shapes.VERTICES[shape], -0.25, edges)
    points, numbers = _added(points, weights @ points[nodes])
    return points, np.hstack([nodes, numbers])
