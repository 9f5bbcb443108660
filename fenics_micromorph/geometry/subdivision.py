"""Halve some edges of a mesh, so that it stays conforming, curved, periodic and named.

A simplex is bisected along its marked edges, the longest first. A quadrilateral or a hexahedron is
cut across each axis that has a marked edge, and that cut runs on through its neighbours.
DOLFINx refines only straight simplices, and knows nothing of periodic sides.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.matching import blend_keys, find_facets, row_keys
from fenics_micromorph.geometry.mesh import Mesh

# Sets apart edges of equal length by their direction, which periodic images share.
_SKEW = np.sqrt([2e-4, 3e-4, 5e-4]) * [1, 0.5, 0.25]
# Up to degree 2, shape functions take whole multiples of one over this at the new nodes.
_PARTS = 512


@dataclass(frozen=True)
class Subdivision:
    """A finer mesh, whose first nodes are those of the coarser one, unless it is a strip's.

    Attributes:
        parents: For each element, the coarser one that it lies in.
        interpolation: From values at the coarser mesh's nodes to values at this one's.
    """

    mesh: Mesh
    parents: np.ndarray
    interpolation: "scipy.sparse.csr_matrix"


def edge_ends(mesh: Mesh) -> np.ndarray:
    """Return the vertices of each edge of each element, the lower number first."""
    return np.sort(mesh.elements[:, shapes.edges(mesh.shape)])


def edge_lengths(mesh: Mesh) -> np.ndarray:
    """Return the chord of each edge of each element. No two of one simplex are quite equal."""
    chords = np.diff(mesh.points[edge_ends(mesh)], axis=2)[:, :, 0]
    return np.hypot(elements.norm(chords), chords @ _SKEW[: mesh.dimension])


@cache
def edge_axes(shape: str) -> np.ndarray:
    """Return the reference axis along which each edge of a quadrilateral or a hexahedron runs."""
    return np.abs(np.diff(shapes.nodes(shape)[shapes.edges(shape)], axis=1)[:, 0]).argmax(axis=1)


def closed(mesh: Mesh, marked: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the ends of the edges to halve: those marked, and all that must go with them.

    Args:
        mesh: The mesh.
        marked: A mask by element and edge.
        classes: For each node, a number that its periodic images share.
    """
    ends, rows = edge_ends(mesh), np.arange(len(marked))
    labels = np.unique(row_keys(np.sort(classes[ends]).reshape(-1, 2)), return_inverse=True)[1]
    labels, longest = labels.reshape(marked.shape), edge_lengths(mesh).argmax(axis=1)
    axes, count = edge_axes(mesh.shape), -1
    while count < (count := int(marked.sum())):
        marked = (np.bincount(labels.ravel(), marked.ravel()) > 0)[labels]
        if mesh.shape in shapes.SIMPLICES:
            # Without its longest edge, an element would grow thinner with each cut.
            marked[rows, longest] = marked.any(axis=1)
        else:
            marked = marked @ (axes[:, None] == axes)
    return np.unique(ends[marked], axis=0)


def halved(mesh: Mesh, pairs: np.ndarray | None = None) -> Subdivision:
    """Halve the edges that `closed` has listed, or else all."""
    ends, width = edge_ends(mesh), mesh.elements.shape[1]
    marked = np.ones(ends.shape[:2], dtype=bool)
    if pairs is not None:
        marked = (find_facets(pairs, ends.reshape(-1, 2)) >= 0).reshape(marked.shape)
    order = np.argsort(-edge_lengths(mesh), axis=1)
    cuts = np.where(np.take_along_axis(marked, order, axis=1), order, -1)
    patterns, kinds = np.unique(cuts, axis=0, return_inverse=True)
    parts, tables = [], list[np.ndarray]()
    for kind, pattern in enumerate(patterns):
        own = np.flatnonzero(kinds == kind)
        weights, sides = _children(mesh.shape, mesh.degree, tuple(pattern[pattern >= 0].tolist()))
        lines = sum(map(len, tables)) + np.arange(len(weights)).reshape(-1, width)
        tiled = (np.tile(table, (len(own), 1)) for table in (lines, sides))
        parts.append(
            (own.repeat(len(sides)), *tiled, blend_keys(mesh.elements[own], weights).ravel())
        )
        tables.append(weights)
    parents, lines, sides, keys = map(np.concatenate, zip(*parts, strict=True))
    rows, interpolation = _numbered(mesh, parents, lines, np.vstack(tables), keys)
    points = interpolation @ mesh.points
    # A sum of weights may miss a flat side by round-off.
    for column, old in zip(points.T, mesh.points.T, strict=True):
        for level in (old.min(), old.max()):
            column[np.abs(column - level) < 1e-13 * np.ptp(old)] = level
    finer = replace(mesh, points=points, elements=rows, groups=mesh.groups[parents])
    origins = np.where(sides < 0, -1, parents[:, None] * sides.shape[1] + sides).ravel()
    whole = Subdivision(_renamed(finer, mesh, origins), parents, interpolation)
    return _rising(whole) if mesh.across else whole


def _rising(strip: Subdivision) -> Subdivision:
    """Number a strip's nodes and elements from the bottom up, as its results list them."""
    mesh = strip.mesh
    nodes = mesh.points[:, 1].argsort()
    numbers = nodes.argsort()
    order = numbers[mesh.elements[:, 0]].argsort()
    mesh = replace(
        mesh,
        points=mesh.points[nodes],
        elements=numbers[mesh.elements[order]],
        groups=mesh.groups[order],
        boundaries={name: numbers[rows] for name, rows in mesh.boundaries.items()},
    )
    return Subdivision(mesh, strip.parents[order], strip.interpolation[nodes])


@cache
def _children(shape: str, degree: int, cuts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The parent's shape functions at each child's nodes, and its facet under each of theirs."""
    corners = shapes.nodes(shape)[: shapes.VERTICES[shape]]
    pieces = _pieces(shape, corners, cuts)
    width = len(own := shapes.nodes(shape, degree))
    nodes = shapes.functions(shape, len(corners), own)[0] @ np.array(pieces)
    weights = shapes.functions(shape, width, np.concatenate(nodes))[0]
    exact = np.rint(_PARTS * weights) / _PARTS
    linear = shapes.functions(shape, len(corners), np.concatenate(pieces))[0]
    facets = shapes.facets(shape)[:, : shapes.VERTICES[shapes.FACET[shape]]]
    on = linear.reshape(len(pieces), len(corners), -1)[..., facets].sum(axis=-1) > 0.99
    under = on[:, facets].all(axis=2)
    sides = np.where(under.any(axis=2), under.argmax(axis=2), -1)
    return np.where(np.abs(weights - exact) < 1e-12, exact, weights), sides


def _pieces(shape: str, corners: np.ndarray, cuts: tuple[int, ...]) -> list[np.ndarray]:
    """The children's vertices in the reference element, which keep its sense."""
    if shape not in shapes.SIMPLICES:
        cut = np.isin(np.arange(corners.shape[1]), edge_axes(shape)[list(cuts)])
        starts = itertools.product(*(range(1 + int(is_cut)) for is_cut in cut))
        return [(corners + start) / (1 + cut) for start in starts]
    if shape == "triangle" and len(cuts) == 3:
        # Four similar triangles keep every symmetry of the mesh.
        return [*((corners + corner) / 2 for corner in corners), (1 - corners) / 2]
    pieces = [corners]
    for ends in corners[shapes.edges(shape)[list(cuts)]]:
        whole, pieces = pieces, []
        for piece in whole:
            at = (piece == ends[:, None]).all(axis=2)
            halves = [np.where(end[:, None], ends.mean(axis=0), piece) for end in at]
            pieces += halves if at.any(axis=1).all() else [piece]
    return pieces


def _numbered(
    mesh: Mesh, parents: np.ndarray, lines: np.ndarray, table: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, "scipy.sparse.csr_matrix"]:
    """Number the children's nodes, given the line of the table and the `blend_keys` of each."""
    count, width = len(mesh.points), lines.shape[1]
    old = blend_keys(np.arange(count)[:, None], np.ones((1, 1)))
    _, first, which = np.unique(np.append(old, keys), return_index=True, return_inverse=True)
    numbers = first.argsort().argsort()[which[count:]].reshape(lines.shape)
    child, node = np.divmod(np.sort(first)[count:] - count, width)
    starts = np.arange(len(node) + 1) * width
    entries = table[lines[child, node]].ravel(), mesh.elements[parents[child]].ravel(), starts
    new = scipy.sparse.csr_matrix(entries, shape=(len(node), count))
    return numbers, scipy.sparse.vstack([scipy.sparse.identity(count), new], format="csr")


def _renamed(finer: Mesh, mesh: Mesh, origins: np.ndarray) -> Mesh:
    """Hand each name on to the facets that lie in its own. Points keep their numbers."""
    old, new = elements.facets(mesh)[0], elements.facets(finer)[0]
    boundaries = {
        name: new[np.isin(origins, find_facets(old, rows, mesh.corners))]
        for name, rows in mesh.boundaries.items()
        if rows.shape[1] > 1
    }
    return replace(finer, boundaries=mesh.boundaries | boundaries)
