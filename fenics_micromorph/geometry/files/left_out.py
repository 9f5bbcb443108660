"""Warn of what a file holds beside its solid, in the same words for every format."""

from collections.abc import Iterable

import numpy as np

from fenics_micromorph.common.errors import place, warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.element_kinds import VERTICES, dimension_of, shape_of
from fenics_micromorph.geometry.matching import row_keys
from fenics_micromorph.geometry.mesh import Mesh

_MOST_LISTED = 8


def listed(names: Iterable[str], quoted: bool = True) -> str:
    """Return some names in order, for a message."""
    return _joined([repr(name) if quoted else name for name in sorted(names)])


def members(types: Iterable[str]) -> None:
    """Warn of trusses, beams, shells, springs and the like, if there are any."""
    if names := listed(types, quoted=False):
        warn(
            f"the file's members ({names}) are left out, as only its solid is read. "
            "Their stiffness is missing: mesh them as parts of the solid"
        )


def constraints(keywords: Iterable[str]) -> None:
    """Warn of constraints and of whatever else changes the solid, if there is any."""
    if names := listed(keywords, quoted=False):
        warn(
            f"the file's {names} may change how the solid deforms, but is left out. Only the mesh "
            "is read, and its elements are joined only where their nodes meet"
        )


def boundaries(names: Iterable[str]) -> None:
    """Warn of named surfaces and sets that hold nothing of the solid, if there are any."""
    if text := listed(names):
        warn(
            f"the file's {text} holds no edge, face or node of the solid, and is left out: "
            "no support or load can use that name"
        )


def shells() -> None:
    """Warn that a flat mesh of shells cannot bend."""
    warn(
        "the file's shells are read as a plane solid, which cannot bend out of its plane. "
        "Give it a law in plane stress: materials.plane_stress(law)"
    )


def thicknesses(groups: dict[str, float]) -> None:
    """Say how to scale the laws of groups, if their thicknesses differ."""
    if len(set(groups.values())) > 1:
        most = max(groups.values())
        shares = {name: own / most for name, own in sorted(groups.items()) if own < most}
        warn(
            "the file's sections differ in thickness, which a plane mesh does not hold. Give each "
            "group its own law, and multiply that of "
            f"{_joined([f'{name!r} by {share:.6g}' for name, share in shares.items()])}, as in "
            f"lambda F: {min(shares.values()):.6g} * law(F). Stresses then refer to the thickness "
            f"{most:g}"
        )


def layers(sections: Iterable[str]) -> None:
    """Warn of sections that have layers, or a thickness that varies, if there are any."""
    if names := listed(sections):
        warn(
            f"the layers or the varying thickness of {names} are left out. "
            "Make a group for each layer or thickness, and give it its own law"
        )


def is_thickness(name: str) -> bool:
    """Tell whether data of this name are a thickness."""
    return "thick" in name.lower()


def field(name: str, values: np.ndarray) -> None:
    """Warn of data on a mesh that give it a thickness that varies."""
    given = values[np.isfinite(values) & (values > 0)]
    if is_thickness(name) and len(given) and np.ptp(given) > 1e-6 * given[0]:
        warn(
            f"the file's {name!r} varies from {given.min():g} to {given.max():g}, and is left out. "
            "Make a group for each thickness, and multiply its law by its share of the largest"
        )


def bridges(mesh: Mesh, blocks: list[Block], first: np.ndarray) -> None:
    """Warn of lines and faces that join nodes of the solid, and do not lie on its elements.

    Args:
        mesh: The solid, on the nodes `first`.
        blocks: The file's contents.
        first: For each node, the first one at the same place.
    """
    sides = [np.empty((0, 2), dtype=int)]
    for block in blocks:
        if 0 < dimension_of(block.kind) < mesh.dimension:
            ring = first[block.nodes[:, : VERTICES[shape_of(block.kind)]]]
            sides.append(np.dstack([ring, np.roll(ring, 1, axis=1)]).reshape(-1, 2))
    pairs = np.sort(np.vstack(sides))
    if not len(pairs):
        return
    # Two nodes of one element are an edge, or the part of one, or the diagonal of a face.
    near = mesh.elements[np.isin(mesh.elements, pairs).sum(axis=1) > 1]
    own = near[:, np.column_stack(np.triu_indices(near.shape[1], 1))].reshape(-1, 2)
    stray = pairs[~np.isin(row_keys(pairs), row_keys(np.sort(own))) & (np.ptp(pairs, axis=1) > 0)]
    anchors = np.intersect1d(stray, mesh.elements)
    labels = elements.components(len(first), stray)[anchors]
    if len(joining := anchors[np.bincount(labels)[labels] > 1]):
        warn(
            f"the file has lines or faces that leave the solid, as at "
            f"{place(mesh.points[joining[0]])}, and they are left out. If they are struts or "
            "sheets, mesh them as parts of the solid"
        )


def _joined(parts: list[str]) -> str:
    more = len(parts) - _MOST_LISTED
    return ", ".join(parts[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
