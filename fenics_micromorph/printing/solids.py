"""The solid of a box of cells or of a sheet, as one closed surface."""

import numpy as np
import scipy
from manifold3d import CrossSection, Error, Manifold, Mesh64, OpType

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry import elements, periodic, shapes
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.matching import twins
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.tiled_mesh import check_plain, copies_over, graded

_MOST_TRIANGLES = 30_000_000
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
    if (total := len(moves) * len(rim.facets) * 2 * cell.mesh.corners) > _MOST_TRIANGLES:
        raise InputError(
            f"the file would have about {total:,} triangles, past the limit of "
            f"{_MOST_TRIANGLES:,}: give the cell a larger mesh_size"
        )
    points, faces = _skin(cell, rim, moves)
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


def _skin(cell: Cell, rim: periodic.Rim, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of the copies' free facets, and triangles on them."""
    used, rows = np.unique(rim.facets, return_inverse=True)
    points = (cell.mesh.points[used] + moves[:, None]).reshape(-1, 3)
    rows = rows.reshape(rim.facets.shape) + len(used) * np.arange(len(moves))[:, None, None]
    rows = elements.coincident(points, rim.tolerance)[rows.reshape(-1, rows.shape[-1])]
    rows = rows[twins(rows, cell.mesh.corners) < 0]
    used, faces = np.unique(rows[:, _split(cell.mesh)], return_inverse=True)
    return points[used], faces.reshape(-1, 3)


def _split(mesh: Mesh) -> np.ndarray:
    """Anticlockwise triangles on all the nodes of a facet."""
    nodes = shapes.nodes(mesh.facet_shape)
    flat = Mesh(nodes, scipy.spatial.Delaunay(nodes).simplices, "triangle", np.zeros(0))
    return elements.anticlockwise(flat).elements
