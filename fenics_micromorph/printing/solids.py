"""The solid of a box of cells or of a sheet, as one closed surface."""

import numpy as np
from manifold3d import CrossSection, Error, Manifold, Mesh64, OpType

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
# Where a sheet is cut, as a share of its length: off the middle, where walls often lie.
_CUT = 0.4811


def extruded(section: CrossSection, depth: float) -> Manifold:
    """A sheet, joined from tiles that have few holes each."""
    return Manifold.batch_boolean([tile.extrude(depth) for tile in _tiles(section)], OpType.Add)


def _tiles(section: CrossSection) -> list[CrossSection]:
    if section.num_contour() <= _MOST_HOLES:
        return [section]
    low, high = np.reshape(section.bounds(), (2, 2))
    sides = high - low
    reach = np.where(np.arange(2) == sides.argmax(), 1 + _CUT, 3)
    half = CrossSection.square(tuple(reach * sides)).translate(tuple(low - sides))
    return _tiles(section ^ half) + _tiles(section - half)


def solid(domain: Domain) -> Manifold:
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
    return bodies[-1]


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
