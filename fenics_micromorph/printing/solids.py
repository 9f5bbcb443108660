"""The solid of a box of cells or of a sheet, as one closed surface."""

import itertools
from typing import Any

import numpy as np
from manifold3d import CrossSection, Error, Manifold, Mesh64, triangulate

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry import elements, periodic, shapes
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.matching import twins
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import split, triangles
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.tiled_mesh import check_plain, copies_over, graded

_MOST_TRIANGLES = 30_000_000
# How far a triangle may lie from its curved facet, in hole spacings.
_TOLERANCE = 1e-3
_MOST_STEPS = 16  # along a facet's edge
# The time to fill a face with triangles grows as the square of its holes, so it may have this many.
_MOST_HOLES = 64
# How far a sheet's cuts lie from even places, where walls often do, as a share of a tile.
_ASIDE = 0.0189
# The file has single precision, in which nodes that are this close would become one.
_SINGLE = 1e-6

# Points, and triangles that face outward.
type Surface = tuple[np.ndarray, np.ndarray]


def extruded(section: CrossSection, depth: float) -> Surface:
    """A sheet. Its faces are filled tile by tile, since those have few holes each."""
    tiles = _tiles(section)
    loops: Any = [tile.to_polygons() for tile in tiles]
    starts = np.cumsum([0, *(tile.num_vert() for tile in tiles)])
    top = np.vstack([triangulate(own) + n for own, n in zip(loops, starts, strict=False)])
    flat = np.vstack([loop for own in loops for loop in own])
    top = elements.coincident(flat, _SINGLE * np.abs(flat).max())[top]
    top = top[(top != np.roll(top, 1, axis=1)).all(axis=1)]
    a, b = elements.rim(Mesh(flat, top, "triangle", top[:, 0]))[0].T
    n = len(flat)
    walls = np.vstack([np.column_stack([a, b, b + n]), np.column_stack([a, b + n, a + n])])
    points = np.vstack([np.insert(flat, 2, level, axis=1) for level in (0, depth)])
    return points, np.vstack([top[:, ::-1], top + n, walls])


def _tiles(section: CrossSection) -> list[CrossSection]:
    """Its parts on a grid. Squares that do not touch are all cut at once."""
    if section.num_contour() <= _MOST_HOLES:
        return [section]
    side = (section.hull().area() * _MOST_HOLES / section.num_contour()) ** 0.5
    low, high = np.reshape(section.bounds(), (2, 2))
    x, y = map(np.arange, low - _ASIDE * side, high + side, [side] * 2)
    tiles = []
    for i, j in np.ndindex(2, 2):
        spans = itertools.product([*itertools.pairwise(x)][i::2], [*itertools.pairwise(y)][j::2])
        squares: Any = [[(a, c), (b, c), (b, d), (a, d)] for (a, b), (c, d) in spans]
        tiles += (section ^ CrossSection(squares)).decompose()
    return tiles


def solid(domain: Domain) -> Surface:
    """Copies of the surface of the cell's mesh, joined and cut to the box."""
    check_plain(domain)
    structure, extent = domain.structures[0], domain.mesh.points.max(axis=0)
    cell, shift = structure.cell, np.array([*structure.shift, 0.0][:3])
    rim, box = periodic.Rim(cell.mesh), Manifold.cube(tuple(extent))
    if rim.hanging(cell.lattice) or not rim.faces_match(cell.lattice):
        raise InputError(
            "the cell's opposite faces do not match node for node: mesh it periodically"
        )
    moves = copies_over(cell, shift, extent) - shift
    surface = _smooth(cell, rim.facets)
    each = len(surface.elements) * len(split(surface.shape, surface.degree))
    if (total := len(moves) * each) > _MOST_TRIANGLES:
        raise InputError(
            f"the file would have about {total:,} triangles, past the limit of "
            f"{_MOST_TRIANGLES:,}: give the cell a larger mesh_size"
        )
    points, faces = _skin(surface, moves, rim.tolerance)
    points = np.where(np.abs(points) < rim.tolerance, 0, points)
    points = graded(
        structure, np.where(np.abs(points - extent) < rim.tolerance, extent, points), extent
    )
    whole = Manifold(Mesh64(np.ascontiguousarray(points), faces.astype(np.uint64)))
    if whole.status() != Error.NoError:
        raise InputError("the cell's surface is not closed, or its parts touch along an edge")
    bodies = sorted((whole ^ box).decompose(), key=Manifold.volume)
    if not bodies:
        raise InputError("the specimen lies wholly within one void")
    if (loose := sum(body.volume() for body in bodies[:-1])) > 0.01 * bodies[-1].volume():
        warn(f"solid of volume {loose:.4g} is joined to no other, so the file leaves it out")
    mesh = bodies[-1].simplify(_SINGLE * extent.max()).to_mesh64()
    return np.asarray(mesh.vert_properties)[:, :3], np.asarray(mesh.tri_verts)


def _smooth(cell: Cell, rows: np.ndarray) -> Mesh:
    """The cell's facets, with enough nodes for flat triangles between them to follow it."""
    shape, degree, nodes = cell.mesh.facet_shape, cell.mesh.degree, cell.mesh.points[rows]
    # A chord's distance from its arc falls as the square of its length.
    places, pieces = shapes.nodes(shape, degree), split(shape, degree)
    sides = np.stack([pieces, np.roll(pieces, 1, axis=1)]).reshape(2, -1)
    at, *tangents = (
        shapes.functions(shape, len(places), places[sides].mean(axis=0))[:, None] @ nodes
    )
    normals = np.cross(*tangents)
    gaps = np.vecdot(at - nodes[:, sides].mean(axis=1), normals) / elements.norm(normals)
    steps = np.ceil(degree * np.sqrt(np.nanmax(np.abs(gaps)) / (_TOLERANCE * cell.size)))
    surface = Mesh(cell.mesh.points, rows, shape, np.zeros(len(rows), dtype=int))
    return elements.select(raised(surface, int(steps.clip(degree, _MOST_STEPS))).mesh)


def _skin(surface: Mesh, moves: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the copies' free facets, and triangles on them."""
    points = (surface.points + moves[:, None]).reshape(-1, 3)
    rows = surface.elements + len(surface.points) * np.arange(len(moves))[:, None, None]
    rows = elements.coincident(points, tolerance)[rows.reshape(-1, rows.shape[-1])]
    rows = rows[twins(rows, shapes.VERTICES[surface.shape]) < 0]
    used, faces = np.unique(triangles(surface.shape, rows), return_inverse=True)
    return points[used], faces.reshape(-1, 3)
