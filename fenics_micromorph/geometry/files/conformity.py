"""Refuse meshes whose elements do not meet edge to edge or face to face, and say where."""

from collections.abc import Iterator
from itertools import chain
from typing import NoReturn

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError, place, warn
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.elements import cross, norm
from fenics_micromorph.geometry.mesh import Mesh

_SPLIT = {
    2: "ends of an edge but not its middle node",
    3: "corners of a face but not its other nodes",
}
_BULGE = 0.15  # how far an arc of 65° lies from its chord, as a share of the chord
_HAIRLINE = 1e-3  # as a share of an element's edge
# Uneven, so that the edges of regular grids do not cross just at these points.
_STOPS = np.array([0, 0.113, 0.239, 0.367, 0.487, 0.619, 0.743, 0.877, 1])
_CHUNK = 20_000  # pairs of edges compared at a time, to bound the memory


def check_conforming(mesh: Mesh, tolerance: float) -> None:
    """Refuse hanging nodes, seams and overlaps in a mesh whose duplicate nodes are merged."""
    rows, owners = elements.facets(mesh)
    other = elements.twins(rows, mesh.corners)
    split = (other >= 0) & (np.sort(rows) != np.sort(rows[other])).any(axis=1)
    if split.any():
        row, twin = rows[split.argmax()], rows[other[split.argmax()]]
        node = mesh.points[row[np.isin(row, twin).argmin()]]
        _refuse(f"two elements share the {_SPLIT[mesh.dimension]}, at {place(node)}")
    if mesh.dimension == 2:
        _check_edges(mesh, rows[other < 0], owners[other < 0], tolerance)
    else:
        _check_faces(mesh, rows[other < 0], tolerance)


def _refuse(cause: str) -> NoReturn:
    raise InputError(
        f"it does not conform: {cause}. Mesh it so that neighbours share their nodes; "
        "in Gmsh, fragment the surfaces or volumes first"
    )


def _refuse_hanging(mesh: Mesh, point: np.ndarray) -> NoReturn:
    _refuse(
        f"the hanging node at {place(point)} lies on a seam, on the {mesh.words.facet} of an "
        "element that does not use it"
    )


def _refuse_overlap(mesh: Mesh, point: np.ndarray) -> NoReturn:
    _refuse(
        f"its pieces overlap, or meet along a seam with different {mesh.words.facet}s, "
        f"near {place(point)}"
    )


def _warn_of_gap(width: float, point: np.ndarray) -> None:
    """Warn of a gap, of at most this width, that is too narrow to be meant."""
    warn(
        f"the mesh has a gap only {width:.2g} wide near {place(point)}, which is left open. "
        "Merge the nodes of a seam"
    )


def _check_edges(mesh: Mesh, rim: np.ndarray, owners: np.ndarray, tolerance: float) -> None:
    """Compare the free edges in pairs, which also finds a curved seam whose sides do not touch."""
    arcs = mesh.points[rim]
    if mesh.degree == 1:
        arcs = np.concatenate([arcs, arcs.mean(axis=1, keepdims=True)], axis=1)
    lengths = norm(arcs[:, 1] - arcs[:, 0])
    middles = elements.along(arcs, np.array(0.5))[0]
    i, j = _neighbours(middles, 1.2 * lengths).T

    gaps = _gaps(arcs[i], arcs[j, 0])
    vertices = mesh.elements[:, : shapes.VERTICES[mesh.shape]]
    gaps[(vertices[owners[i]] == rim[j, :1]).any(axis=1)] = np.inf
    hanging = np.abs(gaps) <= np.minimum(2 * tolerance, _HAIRLINE * lengths[i])
    # On a curved seam, the finer side leaves an edge at one end and rejoins it at the other.
    beside = (gaps > 0) & (gaps < _BULGE * lengths[i])
    leaves = elements.find_facets(rim, np.column_stack([rim[i, 1], rim[j, 0]])) >= 0
    hanging |= beside & (rim[j, 1] == rim[i, 0]) & np.isin(i, i[beside & leaves])
    if hanging.any():
        _refuse_hanging(mesh, arcs[j[hanging.argmax()], 0])
    lines = elements.along(arcs[:, None], _STOPS)[0]
    crossings = _crossings(lines, i[i < j], j[i < j])
    for point in chain(crossings, _interleaved(rim, arcs), _buried(rim, lines)):
        _refuse_overlap(mesh, point)

    gaps = _gaps(arcs[i], middles[j])
    hairline = (i != j) & (gaps >= 0) & (gaps < _HAIRLINE * lengths[i])
    if hairline.any():
        _warn_of_gap(gaps[hairline][0], middles[j[hairline][0]])


def _neighbours(centres: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Return the pairs of points, in both orders, of which one is within the other's reach."""
    found = scipy.spatial.KDTree(centres).query_ball_point(centres, reach)
    first = np.repeat(np.arange(len(found)), [len(row) for row in found])
    pairs = np.column_stack([first, np.concatenate(found)])
    return np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)


def _gaps(arcs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far each point lies outside its arc, or infinity if it is beyond the ends."""
    t = elements.foot(arcs, points)
    position, tangent = elements.along(arcs, t)
    gaps = np.copysign(norm(points - position), cross(points - position, tangent))
    return np.where((t > 1e-6) & (t < 1 - 1e-6), gaps, np.inf)


def _crossings(lines: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return points near which some of the given pairs of polylines cross, if any do."""

    def straddled(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        steps = np.diff(a, axis=1)[:, :, None]
        sides = cross(steps, b[:, None] - a[:, :-1, None]) / norm(steps) ** 2
        signs = np.sign(sides) * (np.abs(sides) > 1e-7)
        return signs[..., :-1] * signs[..., 1:] < 0

    for start in range(0, len(first), _CHUNK):
        a, b = (lines[index[start : start + _CHUNK]] for index in (first, second))
        crossed = (straddled(a, b) & straddled(b, a).swapaxes(1, 2)).any(axis=2)
        if crossed.any():
            return a[:, :-1][crossed]
    return np.empty((0, 2))


def _interleaved(rim: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Return the vertices around which solid and void do not take turns."""
    x, y = (arcs[:, [2, -1]] - arcs[:, :2]).reshape(-1, 2).T
    order = np.lexsort([np.arctan2(y, x), rim[:, :2].ravel()])
    twice = (np.diff(rim[:, :2].ravel()[order]) == 0) & (np.diff(order % 2) == 0)
    return arcs[:, :2].reshape(-1, 2)[order[1:][twice]]


def _buried(rim: np.ndarray, lines: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a point on each outline that runs around solid and lies within other solid."""
    loops = elements.components(rim.max() + 1, rim[:, :2])[rim[:, 0]]
    centred = lines - lines[0, 0]
    areas = np.bincount(loops, cross(centred[:, :-1], centred[:, 1:]).sum(axis=1))
    low, high = lines[..., 1].min(axis=1), lines[..., 1].max(axis=1)
    for loop in np.flatnonzero(areas > 0):
        point = lines[(loops == loop).argmax(), len(_STOPS) // 2]
        level = lines[(loops != loop) & (low <= point[1]) & (point[1] <= high)] - point
        rising = np.diff((level[..., 1] > 0).astype(int), axis=1)
        if rising[rising * cross(level[:, :-1], level[:, 1:]) > 0].sum() > 0:
            yield point


def _check_faces(mesh: Mesh, rim: np.ndarray, tolerance: float) -> None:
    """Look just beyond each free face: a seam or an overlap puts an element there."""
    shape = mesh.facet_shape
    # Off the centre, which on a regular grid lies on the edges of the elements beyond.
    spot, faces = shapes.centre(shape) + np.array([0.0317, -0.0473]), mesh.points[rim]
    feet, normals = locating.frames(shape, faces, spot)[0], locating.normals(shape, faces, spot)

    def beyond(which: np.ndarray, distances: np.ndarray) -> np.ndarray:
        probes = feet[which] + distances[which, None] * normals[which]
        return locating.holding(mesh, probes, margin=1e-9)

    hairline = _HAIRLINE * norm(faces[:, 1] - faces[:, 0])
    near = np.flatnonzero(beyond(np.arange(len(rim)), hairline) >= 0)
    if not len(near):
        return
    found = beyond(near, np.minimum(2 * tolerance, hairline / 2))
    if (found < 0).all():
        _warn_of_gap(hairline[near[0]], feet[near[0]])
        return
    near, found = near[found >= 0], found[found >= 0]
    for point in _hanging(mesh, rim[near, : mesh.corners], found, 2 * tolerance):
        _refuse_hanging(mesh, point)
    _refuse_overlap(mesh, feet[near[0]])


def _hanging(mesh: Mesh, faces: np.ndarray, beyond: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the vertices of faces that lie on the element beyond, and are none of its own."""
    nodes, cells = faces.ravel(), mesh.elements[beyond.repeat(faces.shape[1])]
    points = mesh.points[nodes]
    reference, position = locating.feet(mesh.shape, mesh.points[cells], points)
    on = (norm(position - points) < tolerance) & (shapes.depth(mesh.shape, reference) < 1e-3)
    return points[on & (cells[:, : shapes.VERTICES[mesh.shape]] != nodes[:, None]).all(axis=1)]
