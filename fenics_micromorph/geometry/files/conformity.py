"""Refuse meshes whose elements do not meet edge to edge or face to face, and say where."""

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
# Where edges are probed. Uneven, so that no edge of a regular grid crosses just there.
_STOPS = np.array([0.113, 0.239, 0.367, 0.487, 0.619, 0.743, 0.877])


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
    # No element holds a free vertex within it, or a point just beyond a free edge.
    feet, tangents = elements.along(arcs[:, None], _STOPS)
    probes = np.vstack([arcs[:, 0], *(feet + 1e-6 * elements.normal(tangents[..., None, :]))])
    for point in probes[locating.holding(mesh, probes, margin=1e-8) >= 0]:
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
