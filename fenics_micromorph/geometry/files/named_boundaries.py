"""The named boundaries of a mesh file: its surfaces, curves, points and sets of nodes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import place, warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files.contents import Block
from fenics_micromorph.geometry.mesh import Mesh

# By the shape of facets: their kind in a file, and their vertices there in Basix's order.
_FACETS = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
}


def named_facets(blocks: list[Block], shape: str) -> dict[str, np.ndarray]:
    """Return the vertices of the facets of this shape in each group."""
    kind, order = _FACETS[shape]
    return {name: rows[:, order] for name, rows in _gathered(blocks, kind, len(order)).items()}


def with_nodes(mesh: Mesh, blocks: list[Block], first: np.ndarray) -> Mesh:
    """Add a file's named points and sets of nodes to its boundaries.

    Args:
        mesh: The elements, on the file's own nodes.
        blocks: The file's contents.
        first: For each node, the first one at the same place.
    """
    boundaries, used = dict(mesh.boundaries), np.unique(mesh.elements)
    points, sets = _gathered(blocks, "vertex", 1), _gathered(blocks, "nodes", 1)
    if mesh.dimension == 3:
        # A curve in space bounds nothing, and stands for its nodes.
        curves = _gathered(blocks, "line", 1)
        points |= {name: np.vstack([points.get(name, rows), rows]) for name, rows in curves.items()}
    if not points and not sets:
        return mesh
    rows = elements.facets(mesh)[0]
    rim = rows[elements.twins(first[rows], mesh.corners) < 0]
    for name, nodes in (*points.items(), *sets.items()):
        nodes = np.unique(nodes)
        stray = nodes[~np.isin(first[nodes], first[used])]
        nodes = np.setdiff1d(nodes, stray)
        if name in points and len(stray):
            nearest = used[elements.nearest(mesh.points[used], mesh.points[stray])]
            nodes = np.union1d(nodes, nearest)
            warn(
                f"the point {name!r} at {place(mesh.points[stray[0]])} is no node of an "
                f"element, and was moved to {place(mesh.points[nearest[0]])}. "
                "In Gmsh, embed it in the surface or volume"
            )
        # The centre of a face is no node of a file's hexahedra if they have 20.
        edges = rim[np.isin(first[rim[:, :8]], first[nodes]).all(axis=1)]
        is_edge = name not in points and np.isin(first[nodes], first[edges]).all()
        own = edges[:, : mesh.corners] if is_edge else nodes[:, None]
        if name in boundaries:
            if np.isin(first[own], first[boundaries[name]]).all():
                continue
            name = f"{name} (points)"
        boundaries[name] = own
    return replace(mesh, boundaries=boundaries)


def _gathered(blocks: list[Block], kind: str, width: int) -> dict[str, np.ndarray]:
    parts = defaultdict(list)
    for block in blocks:
        if block.kind.startswith(kind) and block.group:
            rows = block.nodes[:, :width] if width > 1 else block.nodes.reshape(-1, 1)
            parts[block.group].append(rows)
    return {name: np.vstack(rows) for name, rows in parts.items()}
