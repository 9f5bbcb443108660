"""Where elements meet on duplicate nodes: tell slits from duplicates by accident."""

from collections.abc import Callable

import numpy as np

from fenics_micromorph.common.errors import place, warn
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.matching import row_keys
from fenics_micromorph.geometry.mesh import Mesh

DUPLICATES = ("auto", "merge", "keep")
_KINK = np.radians(35)
_CHOICE = "Give duplicates = 'keep' for slits, or duplicates = 'merge' for solid"

type Holds = Callable[[Mesh], bool]


def slit_facets(mesh: Mesh, first: np.ndarray, duplicates: str, holds: Holds | None) -> np.ndarray:
    """Mark the facets that stay open.

    Args:
        mesh: Anticlockwise elements, on the file's own nodes.
        first: For each node, the first one at the same place.
        duplicates: One of `DUPLICATES`.
        holds: Tells whether a mesh in several pieces is nevertheless one body.
    """
    rows, owners = elements.facets(mesh)
    ends = first[rows[:, : mesh.corners]]
    other = elements.twins(ends, mesh.corners)
    seam = (other >= 0) & (elements.twins(rows, mesh.corners) < 0)
    if duplicates == "merge" or not seam.any():
        return np.zeros_like(seam)

    # No slit is meant to leave a piece loose.
    pieces = elements.pieces(mesh)[owners]
    parting = seam & (pieces != pieces[other])
    inner = np.setdiff1d(pieces, pieces[other < 0])
    whole = parting.any() and holds is not None and not len(inner) and holds(mesh)
    accident = parting & (not whole)
    seam &= ~accident
    if duplicates == "keep":
        return seam

    edges = shapes.edges(mesh.facet_shape)
    joined = elements.components(len(first), ends[seam][:, edges].reshape(-1, 2))
    labels, corners = joined[ends[:, 0]], rows[:, : mesh.corners]
    copies = (corners[:, :, None] != corners[other, None]).all(axis=2)
    clear = _clear(mesh, ends, other, seam, labels, copies)
    # One node in two copies is too little to go by.
    doubled = np.bincount(joined[np.unique(ends[seam][copies[seam]])], minlength=len(first))
    slit = seam & np.isin(labels, clear) & (doubled[labels] > 1)
    # Surfaces that were meshed apart leave duplicates between materials too.
    suspect = slit & (accident.any() | (mesh.groups[owners] != mesh.groups[owners[other]]))
    for doubtful, done in ((seam & ~slit, "merged"), (suspect, "left open")):
        if doubtful.any():
            where = place(mesh.points[ends[doubtful.argmax()]].mean(axis=0))
            warn(
                f"the duplicate nodes near {where} may be a slit or an accident, and were {done}. "
                + _CHOICE
            )
    return slit


def _clear(
    mesh: Mesh,
    ends: np.ndarray,
    other: np.ndarray,
    seam: np.ndarray,
    labels: np.ndarray,
    copies: np.ndarray,
) -> np.ndarray:
    """Return the labels of the mostly smooth lines or sheets of duplicates that end in the solid.

    Their facets meet at joints, which in the plane are nodes, and in space edges.
    """
    shape, plane = mesh.facet_shape, mesh.dimension == 2
    joints = np.array([[0, 0], [1, 1]]) if plane else shapes.edges(shape)
    lip = np.flatnonzero(seam & (np.arange(len(seam)) < other))
    keys, outer = (row_keys(np.sort(ends[k][:, joints]).reshape(-1, 2)) for k in (lip, other < 0))
    _, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    meeting, facets = counts[index], lip.repeat(len(joints))
    # A line ends at a node that has one copy.
    parted = copies[lip].ravel() if plane else False
    fronts = labels[facets[(meeting == 1) & ~(np.isin(keys, outer) | parted)]]
    inner = np.flatnonzero(meeting == 2)
    a, b = facets[inner[np.argsort(keys[inner], kind="stable")]].reshape(-1, 2).T
    normals = (locating.normals(shape, mesh.points[ends[k]], shapes.centre(shape)) for k in (a, b))
    smooth = np.abs(np.vecdot(*normals)) > np.cos(_KINK)
    votes = np.bincount(labels[a], np.where(smooth, 1, -1), len(mesh.points))
    return fronts[votes[fronts] > 0]
