"""The walls of a mesh, as chains of nodes that are whole also across periodic edges."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import Rim


@dataclass(frozen=True, eq=False)
class Walls:
    """Points along the walls, chain after chain, with the solid on the left.

    Attributes:
        nodes: Each point's node in the mesh.
        points: Its position: the node's, moved by periods so that its chain is in one piece.
        groups: The material group behind it.
        starts: The first point of each chain, and the number of all points.
        closed: Whether each chain ends where it begins.
    """

    nodes: np.ndarray
    points: np.ndarray
    groups: np.ndarray
    starts: np.ndarray
    closed: np.ndarray

    def neighbours(self, steps: np.ndarray) -> np.ndarray:
        """For each point, those that many steps along its chain. An open chain repeats its ends."""
        lengths = np.diff(self.starts)
        first, length, closed = (
            a.repeat(lengths)[:, None] for a in (self.starts[:-1], lengths, self.closed)
        )
        ahead = np.arange(len(self.nodes))[:, None] - first + steps
        return first + np.where(closed, ahead % length, ahead.clip(0, length - 1))


def cell_walls(cell: Cell) -> Walls:
    """Those of a cell's holes, as they were before any design moved them."""
    rim = Rim(cell.mesh)
    against = rim.facets[rim.contacts(cell.lattice).facing >= 0, 2:]
    return walls_of(cell.anchor, rim.classes(cell.lattice), against)


def can_touch(cell: Cell) -> bool:
    """Whether a plane cell's walls are closed chains of independent nodes, as contact needs."""
    walls = cell_walls(cell)
    return cell.periodicity[walls.nodes].nnz == len(walls.nodes) and bool(walls.closed.all())


def walls_of(mesh: Mesh, classes: np.ndarray, periodic: np.ndarray) -> Walls:
    """Chain the free facets of a mesh of quadratic triangles.

    Args:
        mesh: The solid.
        classes: For each node, a number that its periodic images share.
        periodic: The middle nodes of the facets that lie against a periodic image.
    """
    rows, owners = elements.facets(mesh)
    free = (elements.twins(rows) < 0) & ~np.isin(rows[:, 2], periodic)
    rows, groups = rows[free], mesh.groups[owners[free]]
    leaving = {start: facet for facet, start in enumerate(classes[rows[:, 0]].tolist())}
    chains, closed = [], []
    while leaving:
        facets = [leaving.pop(min(leaving))]
        while (following := leaving.pop(classes[rows[facets[-1], 1]], None)) is not None:
            facets.append(following)
        arcs = mesh.points[rows[facets]]
        jumps = np.vstack([np.zeros(2), arcs[:-1, 1] - arcs[1:, 0]]).cumsum(axis=0)
        arcs = arcs + jumps[:, None]
        gap = np.linalg.norm(arcs[-1, 1] - arcs[0, 0])
        closed.append(gap < 1e-3 * np.linalg.norm(arcs[0, 1] - arcs[0, 0]))
        chains.append(
            (
                np.delete(rows[facets], 1, axis=1).ravel(),
                np.delete(arcs, 1, axis=1).reshape(-1, 2),
                groups[facets].repeat(mesh.degree),
            )
        )
    empty = (np.zeros(0, dtype=int), np.zeros((0, 2)), np.zeros(0, dtype=int))
    nodes, points, behind = (np.concatenate(parts) for parts in zip(empty, *chains, strict=True))
    starts = np.cumsum([0, *(len(chain[0]) for chain in chains)])
    return Walls(nodes, points, behind, starts, np.array(closed, dtype=bool))
