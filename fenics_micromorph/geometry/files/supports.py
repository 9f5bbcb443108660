"""The named boundaries of a mesh file: its curves, its points and its sets of nodes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fenics_micromorph.errors import place, warn
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.files.blocks import Block
from fenics_micromorph.geometry.mesh import Mesh


def named_lines(blocks: list[Block]) -> dict[str, np.ndarray]:
    """Return the end vertices of the lines in each group."""
    return _gathered(blocks, "line", 2)


def with_nodes(mesh: Mesh, blocks: list[Block], first: np.ndarray) -> Mesh:
    """Add a file's named points and sets of nodes to its boundaries.

    Args:
        mesh: The elements, on the file's own nodes.
        blocks: The file's contents.
        first: For each node, the first one at the same place.
    """
    boundaries, used = dict(mesh.boundaries), np.unique(mesh.elements)
    points, sets = _gathered(blocks, "vertex", 1), _gathered(blocks, "nodes", 1)
    if not points and not sets:
        return mesh
    rows = elements.facets(mesh)[0]
    rim = rows[elements.twins(first[rows]) < 0]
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
                "In Gmsh, embed it in the surface"
            )
        edges = rim[np.isin(first[rim], first[nodes]).all(axis=1)]
        is_edge = name not in points and np.isin(first[nodes], first[edges]).all()
        if name in boundaries:
            if is_edge or np.isin(first[nodes], first[boundaries[name]]).all():
                continue
            name = f"{name} (points)"
        boundaries[name] = edges[:, :2] if is_edge else nodes[:, None]
    return replace(mesh, boundaries=boundaries)


def _gathered(blocks: list[Block], kind: str, width: int) -> dict[str, np.ndarray]:
    parts = defaultdict(list)
    for block in blocks:
        if block.kind.startswith(kind) and block.group:
            parts[block.group].append(block.nodes[:, :width])
    return {name: np.vstack(rows) for name, rows in parts.items()}
