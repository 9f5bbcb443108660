"""Assemble a file's blocks into one mesh, on the file's own nodes."""

from collections import Counter

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files import node_order
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.element_kinds import SOLIDS, SURFACES, check_kind
from fenics_micromorph.geometry.mesh import Mesh

RANGE = 1e30  # of lengths whose powers neither overflow nor vanish


def assembled(points: np.ndarray, blocks: list[Block], *, triangles: bool, highest: int) -> Mesh:
    """Return a file's volumes, or else its surfaces, as elements of one shape on its own nodes.

    Args:
        points: The nodes' positions, in two or three dimensions.
        blocks: The elements.
        triangles: Split the quadrilaterals of a plane mesh even if it has no triangles.
        highest: The order to which higher ones are lowered.
    """
    body = _body(blocks, len(points))
    _check_coordinates(points)
    if body[0].kind in SOLIDS:
        if points.shape[1] != 3:
            raise InputError("it has 3D elements, and its nodes have only two coordinates")
        points, parts, shape = node_order.of_volumes(np.array(points, dtype=float), body)
    else:
        points = _plane(points, np.concatenate([block.nodes.ravel() for block in body]))
        points, parts, shape = node_order.of_surfaces(points, body, triangles, highest)
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("it mixes elements of different orders")
    groups, names = _ranked([block.group for block in body], [len(part) for part in parts])
    return Mesh(points, np.vstack(parts).astype(int), shape, groups, names)


def _body(blocks: list[Block], nodes: int) -> list[Block]:
    """Return the blocks of volumes, or else of surfaces. Refuse elements of any other kind."""
    for block in blocks:
        check_kind(block)
        if ((block.nodes < 0) | (block.nodes >= nodes)).any():
            raise InputError("its elements use nodes that it does not define")
    for kinds in (SOLIDS, SURFACES):
        if body := [block for block in blocks if block.kind in kinds and len(block.nodes)]:
            return body
    raise InputError(
        "it has no triangles or quadrilaterals, and no 3D elements. If it has physical groups, "
        "Gmsh saves only their elements: add a physical surface or volume"
    )


def _check_coordinates(points: np.ndarray) -> None:
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("its nodes do not have two or three coordinates each")
    if not np.isfinite(points).all():
        raise InputError("some coordinates are not finite numbers")
    if np.abs(points).max() > RANGE:
        raise InputError(f"some coordinates are past {RANGE:g}")


def _plane(points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the first two coordinates, or refuse nodes that are not in one such plane."""
    extent = np.ptp(points[used], axis=0)
    if (extent[2:] > 1e-5 * extent.max()).any():
        raise InputError(
            "it is a surface in 3D: all nodes of a plane mesh must have the same third coordinate. "
            "For a solid, mesh its volume, and in Gmsh put that in a physical group too"
        )
    return np.array(points[:, :2], dtype=float)


def _ranked(groups: list[str | None], sizes: list[int]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number the blocks' groups from the smallest to the largest, with the ungrouped last."""
    totals: Counter[str | None] = Counter()
    for group, size in zip(groups, sizes, strict=True):
        totals[group] += size
    ranking = sorted(totals, key=lambda group: (group is None, totals[group], group))
    ranks = np.repeat([ranking.index(group) for group in groups], sizes)
    return ranks, tuple(group or "solid" for group in ranking)
