"""Turn what a file holds into a valid mesh, or say what is wrong with it."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fenics_micromorph.errors import InputError, place
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files import named_boundaries, orders, solids
from fenics_micromorph.geometry.files.conformity import check_conforming
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.seams import Holds, slit_facets
from fenics_micromorph.geometry.files.solid_conformity import check_solids_conform
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.shapes import VERTICES

# By the number of nodes: Gmsh's order to Basix's, and a quadrilateral's two triangles.
_TO_BASIX = {3: [0, 1, 2], 6: [0, 1, 2, 4, 5, 3], 4: [0, 1, 3, 2], 9: [0, 1, 3, 2, 4, 7, 5, 6, 8]}
_HALVES = {4: [[0, 1, 2], [0, 2, 3]], 9: [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
_RANGE = 1e30  # of lengths whose powers neither overflow nor vanish


def assembled(points: np.ndarray, blocks: list[Block], *, triangles: bool) -> Mesh:
    """Return a file's volumes, or else its surfaces, as elements of one shape on its own nodes.

    Args:
        points: The nodes' positions, in two or three dimensions.
        blocks: The elements.
        triangles: Split the quadrilaterals of a plane mesh even if it has no triangles.
    """
    body = _body(blocks, len(points))
    _check_coordinates(points)
    if body[0].kind in solids.SOLIDS:
        if points.shape[1] != 3:
            raise InputError("it has 3D elements, and its nodes have only two coordinates")
        points, parts, shape = solids.arranged(np.array(points, dtype=float), body)
    else:
        points, parts, shape = _arranged(points, body, triangles)
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("it mixes elements of first and second order")
    groups, names = _ranked([block.group for block in body], [len(part) for part in parts])
    return Mesh(points, np.vstack(parts).astype(int), shape, groups, names)


def _arranged(
    points: np.ndarray, surfaces: list[Block], triangles: bool
) -> tuple[np.ndarray, list[np.ndarray], str]:
    """Return the plane's points, each block's nodes in Basix's order, and their one shape."""
    points = _plane(points, np.concatenate([block.nodes.ravel() for block in surfaces]))
    points, surfaces = orders.at_most_quadratic(points, surfaces)
    triangles |= any(block.kind.startswith("triangle") for block in surfaces)
    parts = []
    for block in surfaces:
        nodes = block.nodes
        if block.kind == "quad8":
            centres = np.repeat([-0.25, 0.5], 4) @ points[nodes]
            nodes = np.column_stack([nodes, len(points) + np.arange(len(nodes))])
            points = np.vstack([points, centres])
        if triangles and nodes.shape[1] in _HALVES:
            nodes = np.vstack([nodes[:, half] for half in _HALVES[nodes.shape[1]]])
        parts.append(nodes[:, _TO_BASIX[nodes.shape[1]]])
    return points, parts, "triangle" if triangles else "quadrilateral"


def mended(mesh: Mesh, named: list[Block], most: int, duplicates: str, holds: Holds | None) -> Mesh:
    """Return a valid mesh, with no spare nodes or elements.

    Args:
        mesh: The elements as the file has them.
        named: The blocks to take boundaries from.
        most: The limit on the number of elements.
        duplicates: What to do with nodes at the same place.
        holds: Tells whether a mesh in several pieces is nevertheless one body.
    """
    corners = mesh.points[mesh.elements[:, :3]]
    edge = np.median(elements.norm(corners[:, 0] - corners[:, 1]))
    if edge < 1 / _RANGE:
        raise InputError(f"its elements have no {'area' if mesh.dimension == 2 else 'volume'}")
    tolerance = min(5e-6 * np.ptp(corners, axis=(0, 1)).max(), 1e-3 * edge)
    first = elements.coincident(mesh.points, tolerance)
    mesh = _distinct(replace(mesh, points=mesh.points[first]), first)
    if len(mesh.elements) > most:
        raise InputError(f"its {len(mesh.elements):,} elements are past the limit of {most:,}")
    closed = elements.anticlockwise(replace(mesh, elements=first[mesh.elements]))
    _check_untangled(closed)
    (check_conforming if mesh.dimension == 2 else check_solids_conform)(closed, tolerance)

    mesh = replace(mesh, boundaries=named_boundaries.named_facets(named, mesh.facet_shape))
    turned = elements.anticlockwise(mesh)
    slit = slit_facets(turned, first, duplicates, holds)
    boundaries = named_boundaries.with_nodes(turned, named, first).boundaries
    mesh = replace(turned if slit.any() else mesh, boundaries=boundaries)
    mesh = elements.anticlockwise(elements.welded(mesh, tolerance, slit))
    return replace(mesh, boundaries={k: rows for k, rows in mesh.boundaries.items() if len(rows)})


def check_joined(mesh: Mesh, pieces: np.ndarray) -> None:
    """Refuse a mesh whose elements are labelled as more than one piece."""
    labels, sizes = np.unique(pieces, return_counts=True)
    if len(labels) > 1:
        raise InputError(
            f"it falls into {len(labels)} loose pieces that share no element {mesh.facet_word}; "
            f"the smallest is {_where(mesh, labels[sizes.argmin()])}"
        )


def _where(mesh: Mesh, element: int | np.integer) -> str:
    return f"near {place(mesh.points[mesh.elements[element]].mean(axis=0))}"


def _body(blocks: list[Block], nodes: int) -> list[Block]:
    """Return the blocks of volumes, or else of surfaces. Refuse elements of any other kind."""
    for block in blocks:
        if block.kind.startswith(("polygon", "triangle", "quad")):
            orders.check_kind(block)
        elif not block.kind.startswith(("nodes", "vertex", "line")):
            solids.check_kind(block)
        if ((block.nodes < 0) | (block.nodes >= nodes)).any():
            raise InputError("its elements use nodes that it does not define")
    for kinds in (solids.SOLIDS, orders.SURFACES):
        if body := [block for block in blocks if block.kind in kinds and len(block.nodes)]:
            return body
    raise InputError(
        "it has no triangles or quadrilaterals, and no 3D elements. If it has physical groups, "
        "Gmsh saves only their elements: add a physical surface or volume"
    )


def _check_coordinates(points: np.ndarray) -> None:
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("its nodes do not have two or three coordinates each")
    if not np.isfinite(points).all():
        raise InputError("some coordinates are not finite numbers")
    if np.abs(points).max() > _RANGE:
        raise InputError(f"some coordinates are past {_RANGE:g}")


def _plane(points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the first two coordinates, or refuse nodes that are not in one such plane."""
    extent = np.ptp(points[used], axis=0)
    if (extent[2:] > 1e-5 * extent.max()).any():
        raise InputError(
            "it is a surface in 3D: all nodes of a plane mesh must have the same third coordinate. "
            "For a solid, mesh its volume, and in Gmsh put that in a physical group too"
        )
    return np.array(points[:, :2], dtype=float)


def _ranked(groups: list[str | None], sizes: list[int]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number the blocks' groups from the smallest to the largest, with the ungrouped last."""
    totals: Counter[str | None] = Counter()
    for group, size in zip(groups, sizes, strict=True):
        totals[group] += size
    ranking = sorted(totals, key=lambda group: (group is None, totals[group], group))
    ranks = np.repeat([ranking.index(group) for group in groups], sizes)
    return ranks, tuple(group or "solid" for group in ranking)


def _distinct(mesh: Mesh, first: np.ndarray) -> Mesh:
    """Keep one copy of each element, that in the lowest group, and sort the groups by name."""
    order = np.argsort(mesh.groups, kind="stable")
    copies = np.unique(np.sort(first[mesh.elements[order]]), axis=0, return_index=True)[1]
    keep = np.sort(order[copies])
    names, groups = np.unique(np.array(mesh.group_names)[mesh.groups[keep]], return_inverse=True)
    return replace(
        mesh, elements=mesh.elements[keep], groups=groups, group_names=tuple(names.tolist())
    )


def _check_untangled(mesh: Mesh) -> None:
    """Refuse elements that are flat, folded, or lie over their neighbours."""
    determinants = elements.jacobians(mesh)
    bad = determinants.min(axis=1) <= 1e-10 * np.median(determinants)
    # An inverted element, once turned over, has a facet in the same sense as its neighbour.
    rows, owners = elements.facets(mesh)
    bad[owners[elements.find_facets(rows, rows, mesh.corners) != np.arange(len(rows))]] = True
    if bad.any():
        first = replace(mesh, elements=mesh.elements[[bad.argmax()], : VERTICES[mesh.shape]])
        folded = determinants[bad.argmax()].min() < 0 < elements.jacobians(first).min()
        hint = ". Its curved edges fold it: refine there, or in Gmsh set Mesh.HighOrderOptimize = 2"
        raise InputError(
            f"it has inverted, flat or overlapping elements, the first {_where(mesh, bad.argmax())}"
            + hint * bool(folded)
        )
