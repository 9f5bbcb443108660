"""Where elements meet on duplicate nodes: tell slits from duplicates by accident."""

from collections.abc import Callable

import numpy as np

from fenics_micromorph.errors import place, warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.curves import turn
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
    ends = first[rows[:, :2]]
    other = elements.twins(ends)
    seam = (other >= 0) & (elements.twins(rows) < 0)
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

    lines = elements.components(len(first), ends[seam])[ends[:, 0]]
    slit = seam & np.isin(lines, lines[_clear_tips(mesh.points, rows, ends, other, seam, lines)])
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


def _clear_tips(
    points: np.ndarray,
    rows: np.ndarray,
    ends: np.ndarray,
    other: np.ndarray,
    seam: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    """Mark the facets at which a mostly smooth line of duplicates ends within the solid."""
    size = len(points)
    meeting = np.bincount(ends[seam, 0], minlength=size)[ends[:, 0]]
    shared = rows[:, 0] == rows[other, 1]
    tips = seam & (meeting == 1) & shared & ~np.isin(ends[:, 0], ends[other < 0])

    joints = np.flatnonzero(seam & (meeting == 2))
    a, b = joints[np.argsort(ends[joints, 0], kind="stable")].reshape(-1, 2).T
    chords = points[ends[:, 1]] - points[ends[:, 0]]
    smooth = np.abs(turn(-chords[a], chords[b])) < _KINK
    votes = np.bincount(lines[a], np.where(smooth, 1, -1), minlength=size)
    # One node in two copies is too little to go by.
    doubled = np.unique(np.column_stack([lines, ends[:, 0]])[seam & ~shared], axis=0)
    return tips & ((votes > 0) & (np.bincount(doubled[:, 0], minlength=size) > 1))[lines]
