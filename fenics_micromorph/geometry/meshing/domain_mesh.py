"""Mesh a domain cut from an infinite structure, holes and all."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.curves import Curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.edges import cut
from fenics_micromorph.geometry.meshing.triangles import triangulate


def fill(
    layout: Layout, sides: list[Curve], names: dict[str, list[int]], shifts: np.ndarray, size: float
) -> Mesh:
    """Return quadratic triangles over a whole domain. Those in holes have group -1.

    Args:
        layout: The structure.
        sides: The domain's border, with the domain on the left.
        names: For each named boundary, the indices of its sides.
        shifts: The translations, zero included, under which the border's nodes must match.
        size: The element size.
    """
    edges = cut(layout, sides, shifts, size)
    mesh, lines = triangulate(edges.border, edges.inner, size)
    border, inner = np.split(lines, [len(edges.border)])
    if len(inner):
        groups = _flooded(mesh, inner, edges.groups)
    else:
        centres = mesh.points[mesh.elements].mean(axis=1)
        groups = np.full(len(centres), int(np.median(layout.group_at(centres))))
    named = {name: border[np.isin(edges.sides, indices)] for name, indices in names.items()}
    mesh = replace(mesh, groups=groups, group_names=layout.group_names)
    return elements.with_boundaries(mesh, named)


def _flooded(mesh: Mesh, lines: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Spread the groups on either side of the outlines over the regions that they enclose."""
    rows, owners = elements.facets(mesh)
    twins = elements.twins(rows)
    left = elements.find_facets(rows, lines)
    banks = np.column_stack([left, twins[left]])
    passable = twins >= 0
    passable[banks] = False
    links = np.column_stack([owners, owners[twins]])[passable]
    regions = elements.components(len(mesh.elements), links)
    groups = np.zeros(len(regions), dtype=int)
    groups[regions[owners[banks]]] = beside
    wrong = (groups[regions[owners[banks]]] != beside).any(axis=1)
    if wrong.any():
        x, y = mesh.points[lines[wrong.argmax(), 0]]
        raise InputError(f"the outline through ({x:g}, {y:g}) does not enclose one material")
    return groups[regions]
