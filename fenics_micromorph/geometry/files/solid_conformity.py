"""Refuse solid elements that do not meet face to face, and say where."""

import numpy as np

from fenics_micromorph.errors import InputError, place
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.files.conformity import HAIRLINE, warn_of_gap
from fenics_micromorph.geometry.mesh import Mesh

_CURE = "Mesh it so that neighbours share their nodes; in Gmsh, fragment the volumes first"


def check_solids_conform(mesh: Mesh, tolerance: float) -> None:
    """Refuse hanging nodes, seams and overlaps in a mesh whose duplicate nodes are merged.

    Each of them puts an element just beyond a face that has no neighbour.
    """
    rows, shape = elements.facets(mesh)[0], mesh.facet_shape
    other = elements.twins(rows, mesh.corners)
    split = (other >= 0) & (np.sort(rows) != np.sort(rows[other])).any(axis=1)
    if split.any():
        node = np.setdiff1d(rows[split.argmax()], rows[other[split.argmax()]])[0]
        raise InputError(
            "it does not conform: two elements share the corners of a face but not its other "
            f"nodes, at {place(mesh.points[node])}. {_CURE}"
        )
    rim = rows[other < 0]
    # Off the centre, which on a regular grid lies on the edges of the elements beyond.
    spot, faces = shapes.centre(shape) + np.array([0.0317, -0.0473]), mesh.points[rim]
    feet, normals = locating.frames(shape, faces, spot)[0], locating.normals(shape, faces, spot)

    def beyond(which: np.ndarray, distances: np.ndarray) -> np.ndarray:
        probes = feet[which] + distances[which, None] * normals[which]
        return locating.holding(mesh, probes, margin=1e-9)

    hairline = HAIRLINE * elements.norm(faces[:, 1] - faces[:, 0])
    near = np.flatnonzero(beyond(np.arange(len(rim)), hairline) >= 0)
    if not len(near):
        return
    found = beyond(near, np.minimum(2 * tolerance, hairline / 2))
    if (found < 0).all():
        warn_of_gap(hairline[near[0]], feet[near[0]])
        return
    near, found = near[found >= 0], found[found >= 0]
    for point in _hanging(mesh, rim[near, : mesh.corners], found, 2 * tolerance):
        raise InputError(
            f"it does not conform: the hanging node at {place(point)} lies on a seam, on the face "
            f"of an element that does not use it. {_CURE}"
        )
    raise InputError(
        "it does not conform: its pieces overlap, or meet along a seam with different faces, "
        f"near {place(feet[near[0]])}. {_CURE}"
    )


def _hanging(mesh: Mesh, faces: np.ndarray, beyond: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the vertices of faces that lie on the element beyond, and are none of its own."""
    nodes, cells = faces.ravel(), mesh.elements[beyond.repeat(faces.shape[1])]
    points = mesh.points[nodes]
    reference, position = locating.feet(mesh.shape, mesh.points[cells], points)
    on = (elements.norm(position - points) < tolerance) & (
        shapes.depth(mesh.shape, reference) < 1e-3
    )
    return points[on & (cells[:, : shapes.VERTICES[mesh.shape]] != nodes[:, None]).all(axis=1)]
