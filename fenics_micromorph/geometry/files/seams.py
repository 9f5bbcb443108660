"""Where elements meet on duplicate nodes: tell slits from duplicates by accident."""

from collections.abc import Callable

import numpy as np

from fenics_micromorph.common.errors import place, warn
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.curves import turn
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
    if mesh.dimension == 2:
        clear = _clear_lines(mesh, ends, other, seam, labels, copies)
    else:
        clear = _clear_sheets(mesh, ends, other, seam, labels)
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


def _clear_lines(
    mesh: Mesh,
    ends: np.ndarray,
    other: np.ndarray,
    seam: np.ndarray,
    lines: np.ndarray,
    copies: np.ndarray,
) -> np.ndarray:
    """Return the labels of the mostly smooth lines of duplicates that end within the solid."""
    size = len(mesh.points)
    meeting = np.bincount(ends[seam, 0], minlength=size)[ends[:, 0]]
    tips = lines[seam & (meeting == 1) & ~copies[:, 0] & ~np.isin(ends[:, 0], ends[other < 0])]

    joints = np.flatnonzero(seam & (meeting == 2))
    a, b = joints[np.argsort(ends[joints, 0], kind="stable")].reshape(-1, 2).T
    chords = mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]
    smooth = np.abs(turn(-chords[a], chords[b])) < _KINK
    votes = np.bincount(lines[a], np.where(smooth, 1, -1), minlength=size)
    return tips[votes[tips] > 0]


def _clear_sheets(
    mesh: Mesh, ends: np.ndarray, other: np.ndarray, seam: np.ndarray, sheets: np.ndarray
) -> np.ndarray:
    """Return the labels of the mostly smooth sheets of duplicates that end within the solid."""
    shape, size = mesh.facet_shape, len(mesh.points)
    edges, lip = shapes.edges(shape), np.flatnonzero(seam & (np.arange(len(seam)) < other))
    keys, outer = (
        row_keys(np.sort(ends[faces][:, edges]).reshape(-1, 2)) for faces in (lip, other < 0)
    )
    _, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    meeting, labels = counts[index], sheets[lip].repeat(len(edges))
    fronts = labels[(meeting == 1) & ~np.isin(keys, outer)]

    joints = np.flatnonzero(meeting == 2)
    a, b = joints[np.argsort(keys[joints], kind="stable")].reshape(-1, 2).T
    normals = locating.normals(shape, mesh.points[ends[lip]], shapes.centre(shape))
    cosines = np.vecdot(normals[a // len(edges)], normals[b // len(edges)])
    votes = np.bincount(labels[a], np.where(np.abs(cosines) > np.cos(_KINK), 1, -1), size)
    return fronts[votes[fronts] > 0]
