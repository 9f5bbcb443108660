"""Mesh a piece tile by tile. Tiles with the same element edges get the same triangles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.edges import Edges, Tiles
from fenics_micromorph.geometry.meshing.gmsh_model import gmsh_model

Filled = tuple[Mesh, np.ndarray]
# Edges are sorted along a direction in which no two lie level.
_SLANT = np.array([0.8414709848, 0.5403023059])
_EQUAL = 1e-10


def fill_tiles(edges: Edges, tiles: Tiles, size: float, fill: Callable[[Edges], Filled]) -> Filled:
    """Return a piece's mesh, and the ends of the edges around it, as `fill` does for one tile."""
    outer, shared = len(edges.border), np.concatenate([edges.border, tiles.seams])
    ends = shared[:, :2].reshape(-1, 2)
    shortest = elements.norm(shared[:, 1] - shared[:, 0]).min()
    first, lines = np.unique(elements.coincident(ends, 1e-3 * shortest), return_inverse=True)
    nodes = np.column_stack([lines.reshape(-1, 2), len(first) + np.arange(len(shared))])

    # A seam runs around the tile on its left, and backwards around that on its right.
    rim = np.concatenate([shared, shared[outer:, [1, 0, 2]]])
    nodes = np.concatenate([nodes, nodes[outer:, [1, 0, 2]]])
    own = tiles.at(edges.border[:, 2])
    banks = np.concatenate([np.column_stack([own, own]), tiles.banks, tiles.banks[:, ::-1]])
    inner = tiles.at(edges.inner[:, 2])
    numbers = _merged(rim, nodes, banks, outer, max(banks.max(), inner.max(initial=0)) + 1)
    banks, inner = numbers[banks], numbers[inner]
    used = np.flatnonzero(_on_rim(banks, outer))

    arcs = np.concatenate([rim[used], edges.inner])
    groups = np.concatenate([np.full((len(used), 2), -2), edges.groups])
    count, parts = len(first) + len(shared), []
    with gmsh_model():
        for members in _kinds(arcs, groups, np.append(banks[used, 0], inner), _EQUAL * size):
            around, within = np.split(members[0], [np.count_nonzero(members[0] < len(used))])
            mesh, loop = fill(Edges(arcs[around], around, arcs[within], groups[within]))
            rows = elements.facets(mesh)[0]
            table = np.full((len(members), len(mesh.points)), -1)
            table[:, rows[elements.find_facets(rows, loop)]] = nodes[used[members[:, : len(loop)]]]
            new = table < 0
            table[new] = count + np.arange(np.count_nonzero(new))
            count += int(new.sum())
            parts.append((mesh, table, arcs[members[:, 0], 0] - arcs[members[0, 0], 0]))
    points = np.zeros((count, 2))
    for mesh, table, shifts in parts:
        points[table] = mesh.points + shifts[:, None]
    points[: len(first)] = ends[first]
    whole = replace(
        mesh,
        points=points,
        elements=np.vstack([table[:, m.elements].reshape(-1, 6) for m, table, _ in parts]),
        groups=np.concatenate([np.tile(m.groups, len(table)) for m, table, _ in parts]),
    )
    # Seams within merged tiles leave nodes that no element has.
    kept = np.bincount(whole.elements.ravel(), minlength=count) > 0
    renumbered = kept.cumsum() - 1
    whole = replace(whole, points=points[kept], elements=renumbered[whole.elements])
    return whole, renumbered[nodes[:outer, :2]]


def _on_rim(banks: np.ndarray, outer: int) -> np.ndarray:
    return (banks[:, 0] != banks[:, 1]) | (np.arange(len(banks)) < outer)


def _merged(
    rim: np.ndarray, nodes: np.ndarray, banks: np.ndarray, outer: int, count: int
) -> np.ndarray:
    """Merge tiles with their neighbours until each lies within one closed loop, and number them."""
    numbers = np.arange(count)
    while True:
        on = _on_rim(numbers[banks], outer)
        sides, arcs = numbers[banks[on]], rim[on]
        keys, ends = np.unique(nodes[on, :2] * count + sides[:, :1], return_inverse=True)
        ends = ends.reshape(-1, 2)
        leaving, arriving = (np.bincount(column, minlength=len(keys)) for column in ends.T)
        loops = elements.components(len(keys), ends)[ends[:, 0]]
        areas = np.bincount(loops, elements.cross(arcs[:, 0] - rim[0, 0], arcs[:, 1] - arcs[:, 0]))
        faulty = np.bincount(keys[np.flatnonzero(areas > 0)] % count, minlength=count) != 1
        faulty[keys[(leaving != 1) | (arriving != 1)] % count] = True
        pairs = sides[faulty[sides[:, 0]] & (sides[:, 0] != sides[:, 1])]
        if not len(pairs):
            return numbers
        numbers = elements.components(count, pairs)[numbers]


def _kinds(
    arcs: np.ndarray, groups: np.ndarray, tiles: np.ndarray, tolerance: float
) -> list[np.ndarray]:
    """For each kind of tile, the arcs of its members in matching order, those of the rim first."""
    order = np.lexsort((arcs[:, 2] @ _SLANT, groups[:, 0] > -2, tiles))
    arcs, groups, kinds = arcs[order], groups[order], []
    starts = np.flatnonzero(np.diff(tiles[order], prepend=-1))
    counts = np.diff(starts, append=len(order))
    for count in np.unique(counts):
        rows = starts[counts == count, None] + np.arange(count)
        shapes = arcs[rows] - arcs[rows[:, :1], :1]
        shapes = np.hstack(
            [part.reshape(len(rows), -1) for part in (shapes / tolerance, groups[rows])]
        )
        while len(rows):
            alike = np.abs(shapes - shapes[0]).max(axis=1) < 1
            kinds.append(order[rows[alike]])
            rows, shapes = rows[~alike], shapes[~alike]
    return sorted(kinds, key=lambda members: tiles[members[0, 0]])
