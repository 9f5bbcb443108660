"""Mend the mesh of a file, or say what is wrong with it."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError, place
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files import left_out, named_boundaries
from fenics_micromorph.geometry.files.assembly import RANGE
from fenics_micromorph.geometry.files.conformity import check_conforming
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.files.seams import Holds, slit_facets
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.shapes import VERTICES


def mended(
    mesh: Mesh, blocks: list[Block], named: bool, most: int, duplicates: str, holds: Holds | None
) -> Mesh:
    """Return a valid mesh, with no spare nodes or elements. A boundary off the solid is empty.

    Args:
        mesh: The elements as the file has them.
        blocks: The file's contents.
        named: Whether to keep the named boundaries.
        most: The limit on the number of elements.
        duplicates: What to do with nodes at the same place.
        holds: Tells whether a mesh in several pieces is nevertheless one body.
    """
    corners = mesh.points[mesh.elements[:, :3]]
    edge = np.median(elements.norm(corners[:, 0] - corners[:, 1]))
    if edge < 1 / RANGE:
        raise InputError(f"its elements have no {mesh.words.size}")
    tolerance = min(5e-6 * np.ptp(corners, axis=(0, 1)).max(), 1e-3 * edge)
    first = elements.coincident(mesh.points, tolerance)
    mesh = _distinct(replace(mesh, points=mesh.points[first]), first)
    if len(mesh.elements) > most:
        raise InputError(f"its {len(mesh.elements):,} elements are past the limit of {most:,}")
    closed = elements.anticlockwise(replace(mesh, elements=first[mesh.elements]))
    _check_untangled(closed)
    check_conforming(closed, tolerance)
    left_out.bridges(closed, blocks, first)

    blocks = blocks if named else []
    mesh = replace(mesh, boundaries=named_boundaries.named_facets(blocks, mesh.facet_shape))
    turned = elements.anticlockwise(mesh)
    slit = slit_facets(turned, first, duplicates, holds)
    boundaries = named_boundaries.with_nodes(turned, blocks, first).boundaries
    mesh = replace(turned if slit.any() else mesh, boundaries=boundaries)
    return elements.anticlockwise(elements.welded(mesh, tolerance, slit))


def check_joined(mesh: Mesh, pieces: np.ndarray) -> None:
    """Refuse a mesh whose elements are labelled as more than one piece."""
    labels, sizes = np.unique(pieces, return_counts=True)
    if len(labels) > 1:
        raise InputError(
            f"it falls into {len(labels)} loose pieces that share no element {mesh.words.facet}; "
            f"the smallest is {_where(mesh, labels[sizes.argmin()])}"
        )


def _where(mesh: Mesh, element: int | np.integer) -> str:
    return f"near {place(mesh.points[mesh.elements[element]].mean(axis=0))}"


def _distinct(mesh: Mesh, first: np.ndarray) -> Mesh:
    """Keep one copy of each element, that in the lowest group, and sort the groups by name."""
    order = np.argsort(mesh.groups, kind="stable")
    copies = np.unique(np.sort(first[mesh.elements[order]]), axis=0, return_index=True)[1]
    keep = np.sort(order[copies])
    names, groups = np.unique(np.array(mesh.group_names)[mesh.groups[keep]], return_inverse=True)
    return replace(
        mesh, elements=mesh.elements[keep], groups=groups, group_names=tuple(names.tolist())
    )


def _check_untangled(mesh: Mesh) -> None:
    """Refuse elements that are flat, folded, or lie over their neighbours."""
    determinants = elements.jacobians(mesh)
    bad = determinants.min(axis=1) <= 1e-10 * np.median(determinants)
    # An inverted element, once turned over, has a facet in the same sense as its neighbour.
    rows, owners = elements.facets(mesh)
    bad[owners[elements.find_facets(rows, rows, mesh.corners) != np.arange(len(rows))]] = True
    if bad.any():
        first = replace(mesh, elements=mesh.elements[[bad.argmax()], : VERTICES[mesh.shape]])
        folded = determinants[bad.argmax()].min() < 0 < elements.jacobians(first).min()
        hint = ". Its curved edges fold it: refine there, or in Gmsh set Mesh.HighOrderOptimize = 2"
        raise InputError(
            f"it has inverted, flat or overlapping elements, the first {_where(mesh, bad.argmax())}"
            + hint * bool(folded)
        )
