"""The reference elements: their nodes, their facets and their shape functions, in Basix's order."""

import itertools
from functools import cache
from typing import Any

import basix
import numpy as np

VERTICES = {
    "point": 1,
    "interval": 2,
    "triangle": 3,
    "quadrilateral": 4,
    "tetrahedron": 4,
    "hexahedron": 8,
}
FACET = {
    "interval": "point",
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}
SIMPLICES = ("interval", "triangle", "tetrahedron")


@cache
def parents(shape: str) -> list[list[int]]:
    """Return the vertices that each node of a quadratic element lies amid."""
    entities = basix.topology(basix.CellType[shape])[: 2 if shape in SIMPLICES else None]
    return [list(entity) for level in entities for entity in level]


def edges(shape: str) -> np.ndarray:
    """Return the ends of an element's edges."""
    return np.array([pair for pair in parents(shape) if len(pair) == 2])


def amid(shape: str, vertices: np.ndarray) -> np.ndarray:
    """Return the positions of a straight quadratic element's nodes, from those of its vertices."""
    return np.array([vertices[entity].mean(axis=0) for entity in parents(shape)])


@cache
def nodes(shape: str, degree: int = 2) -> np.ndarray:
    """Return the reference positions of an element's nodes, which are evenly spaced."""
    return np.rint(np.asarray(_element(shape, degree).points) * degree) / degree


@cache
def degree_of(shape: str, width: int) -> int:
    """Return the degree of an element with so many nodes."""
    return next(k for k in itertools.count(1) if len(nodes(shape, k)) >= width)


@cache
def rule(shape: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and weights at which the solid is integrated in an element."""
    exact = max(4, 2 * degree - 2 * (shape in SIMPLICES))
    points, weights = basix.make_quadrature(basix.CellType[shape], exact)
    return np.asarray(points), np.asarray(weights)


def centre(shape: str) -> np.ndarray:
    """Return the reference position of an element's centre."""
    return nodes(shape).mean(axis=0)


def numbers(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of each wanted reference position among the known ones."""
    return np.abs(wanted[:, None] - known).sum(axis=2).argmin(axis=1)


@cache
def mirrored(shape: str, degree: int = 2) -> np.ndarray:
    """Return the order of nodes that turns an element over."""
    own = nodes(shape, degree)
    return numbers(own, 1 - own if shape == "interval" else own[:, [1, 0, 2][: own.shape[1]]])


@cache
def facets(shape: str, degree: int = 2) -> np.ndarray:
    """Return the nodes of an element's facets, with their normals pointing outward."""
    if shape == "interval":
        return edges(shape).T
    own, rows, places = nodes(shape, degree), [], nodes(FACET[shape], degree)
    for facet in basix.topology(basix.CellType[shape])[-2]:
        row = numbers(own, functions(FACET[shape], len(facet), places)[0] @ own[facet])
        spans = own[row[1 : own.shape[1]]] - own[row[0]]
        outward = np.linalg.det([own[row[0]] - centre(shape), *spans]) > 0
        rows.append(row if outward else row[mirrored(FACET[shape], degree)])
    return np.array(rows)


@cache
def _element(shape: str, degree: int) -> Any:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced
    )


def functions(shape: str, width: int, reference: np.ndarray) -> np.ndarray:
    """Return the shape functions of `width` nodes and their slopes: (1 + axes, points, nodes)."""
    element = _element(shape, degree_of(shape, width))
    if not len(reference):
        return np.zeros((1 + reference.shape[1], 0, width))
    return element.tabulate(1, np.ascontiguousarray(reference))[..., 0]


def depth(shape: str, reference: np.ndarray) -> np.ndarray:
    """Return how far reference points lie within the element; outside it that is negative."""
    far = reference.sum(axis=-1) if shape in SIMPLICES else reference.max(axis=-1)
    return np.minimum(reference.min(axis=-1), 1 - far)


def clipped(shape: str, reference: np.ndarray) -> np.ndarray:
    """Return reference points, with those outside the element brought onto its border."""
    if shape not in SIMPLICES:
        return reference.clip(0, 1)
    beyond = (reference.sum(axis=-1, keepdims=True) - 1).clip(min=0) / reference.shape[-1]
    within = (reference - beyond).clip(min=0)
    return within / within.sum(axis=-1, keepdims=True).clip(min=1)
