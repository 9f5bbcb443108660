"""Mesh a domain cut from an infinite structure, holes and all."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError, place
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.curves import Curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.edges import Edges, Piece, cut
from fenics_micromorph.geometry.meshing.tiles import fill_tiles
from fenics_micromorph.geometry.meshing.triangles import triangulate


def fill(
    layout: Layout, sides: list[Curve], names: dict[str, list[int]], shifts: np.ndarray, size: float
) -> Mesh:
    """Return quadratic triangles over a whole domain. Those in holes have group -1.

    Args:
        layout: The structure.
        sides: The domain's border, with the domain on the left.
        names: For each named boundary, the indices of its sides.
        shifts: The translations, zero included, under which the border's nodes must match.
        size: The element size.
    """
    return fill_pieces([Piece(layout, size, range(len(sides)))], sides, names, shifts)


def fill_pieces(
    pieces: Sequence[Piece], sides: list[Curve], names: dict[str, list[int]], shifts: np.ndarray
) -> Mesh:
    """As `fill`, for pieces whose layouts number the same groups. They conform where they meet."""
    edges = cut(pieces, sides, shifts)
    meshes, lines = zip(*map(_filled, pieces, edges), strict=True)
    offsets = np.cumsum([0, *(len(mesh.points) for mesh in meshes[:-1])])
    border = np.vstack([rows + offset for rows, offset in zip(lines, offsets, strict=True)])
    owners = np.concatenate([part.sides for part in edges])
    whole = Mesh(
        np.vstack([mesh.points for mesh in meshes]),
        np.vstack([mesh.elements + offset for mesh, offset in zip(meshes, offsets, strict=True)]),
        "triangle",
        np.concatenate([mesh.groups for mesh in meshes]),
        pieces[0].layout.group_names,
        {name: border[np.isin(owners, indices)] for name, indices in names.items()},
    )
    whole = _welded(whole, border) if len(pieces) > 1 else whole
    return elements.with_boundaries(whole, whole.boundaries)


def _filled(piece: Piece, edges: Edges) -> tuple[Mesh, np.ndarray]:
    """Return a piece's mesh, and the ends of the edges around it."""
    if edges.tiles:
        return fill_tiles(edges, edges.tiles, piece.size, functools.partial(_filled, piece))
    mesh, lines = triangulate(
        edges.border, edges.inner, piece.layout.largest(piece.size), piece.layout.graded
    )
    border, inner = np.split(lines, [len(edges.border)])
    if len(inner):
        groups = _flooded(mesh, inner, edges.groups)
    else:
        centres = mesh.points[mesh.elements].mean(axis=1)
        groups = np.full(len(centres), int(np.median(piece.layout.group_at(centres))))
    return replace(mesh, groups=groups), border


def _welded(mesh: Mesh, border: np.ndarray) -> Mesh:
    """Join the pieces along the edges that they share."""
    rows = elements.facets(mesh)[0]
    rows = rows[elements.find_facets(rows, border)]
    ends = mesh.points[border]
    tolerance = 1e-3 * elements.norm(ends[:, 1] - ends[:, 0]).min()
    first = np.arange(len(mesh.points))
    first[border.ravel()] = border.ravel()[elements.coincident(ends.reshape(-1, 2), tolerance)]
    twins = elements.twins(first[border])
    own, other = rows[twins >= 0, 2], rows[twins[twins >= 0], 2]
    # A thin element may have kept an edge straighter than its neighbour did. That suits both.
    bulge = np.zeros(len(first))
    bulge[rows[:, 2]] = elements.norm(mesh.points[rows[:, 2]] - ends.mean(axis=1))
    straighter = (bulge[other] < bulge[own]) | ((bulge[other] == bulge[own]) & (other < own))
    first[own[straighter]] = other[straighter]
    boundaries = {name: first[pairs] for name, pairs in mesh.boundaries.items()}
    mesh = elements.select(replace(mesh, elements=first[mesh.elements], boundaries=boundaries))
    folded = elements.jacobians(mesh).min(axis=1) <= 0
    if folded.any():
        spot = place(mesh.points[mesh.elements[folded.argmax(), 0]])
        raise InputError(f"a region's border leaves a sliver near {spot}: use a smaller mesh_size")
    return mesh


def _flooded(mesh: Mesh, lines: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Spread the groups on either side of the outlines over the regions that they enclose."""
    rows, owners = elements.facets(mesh)
    twins = elements.twins(rows)
    left = elements.find_facets(rows, lines)
    banks = np.column_stack([left, twins[left]])
    passable = twins >= 0
    passable[banks] = False
    links = np.column_stack([owners, owners[twins]])[passable]
    regions = elements.components(len(mesh.elements), links)
    groups = np.zeros(len(regions), dtype=int)
    groups[regions[owners[banks]]] = beside
    wrong = (groups[regions[owners[banks]]] != beside).any(axis=1)
    if wrong.any():
        x, y = mesh.points[lines[wrong.argmax(), 0]]
        raise InputError(f"the outline through ({x:g}, {y:g}) does not enclose one material")
    return groups[regions]
