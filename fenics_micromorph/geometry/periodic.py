"""Which nodes and facets of a cell meet those of the neighbouring cells."""

from dataclasses import dataclass

import numpy as np
import scipy

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.mesh import Mesh

MATCH = 1e-5  # nodes this close, as a share of the cell's size, are the same node


class Rim:
    """The facets of a quadratic mesh that have an element on one side only.

    Attributes:
        facets: Their nodes, with the solid on the left.
        owners: Their elements.
        arcs: Their nodes' positions.
        lengths: Their lengths.
        nodes: All their nodes.
        tolerance: The distance within which points coincide.
    """

    def __init__(self, mesh: Mesh) -> None:
        rows, owners = elements.facets(mesh)
        free = elements.twins(rows) < 0
        self.facets, self.owners = rows[free], owners[free]
        self.arcs = mesh.points[self.facets]
        self.lengths = elements.norm(self.arcs[:, 1] - self.arcs[:, 0])
        self.nodes = np.unique(self.facets)
        self.points = mesh.points
        self._lips = np.isin(np.flatnonzero(free), elements.lips(mesh))
        match = max(MATCH * np.ptp(mesh.points, axis=0).max(), mesh.noise)
        self.tolerance = min(match, self.lengths.min() / 8)

    def pairs(self, shift: np.ndarray) -> np.ndarray:
        """Return the pairs of nodes (n, 2) of which the second lies `shift` from the first."""
        pairs = self._meeting(shift)
        if not self._lips.any():
            return pairs
        # Where a slit meets the edge, nodes at one place lie on either side of it.
        return pairs[np.array([self._abut(*pair) for pair in pairs], dtype=bool)]

    def _meeting(self, shift: np.ndarray) -> np.ndarray:
        points = self.points[self.nodes]
        found = scipy.spatial.KDTree(points).query_ball_point(points + shift, self.tolerance)
        first = np.repeat(self.nodes, [len(row) for row in found])
        return np.column_stack([first, self.nodes[np.concatenate(found).astype(int)]])

    def _abut(self, a: int, b: int) -> bool:
        """Tell whether a facet leaves one of two nodes the way that another reaches the other."""
        chords = (self.arcs[:, 1] - self.arcs[:, 0]) / self.lengths[:, None]
        chords[self._lips] = 0
        leaving, reaching = self.facets[:, [0, 2]], self.facets[:, [1, 2]]
        return any(
            (chords[(leaving == p).any(1)] @ chords[(reaching == q).any(1)].T < -0.9).any()
            for p, q in ((a, b), (b, a))
        )

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the facet that each point lies on, or -1, and the place on it in [0, 1]."""
        tree = scipy.spatial.KDTree(self.arcs[:, 2])
        near = tree.query(points, k=range(1, min(12, tree.n) + 1))[1]
        arcs = self.arcs[near]
        t = elements.foot(arcs, points[:, None])
        gaps = elements.norm(points[:, None] - elements.along(arcs, t)[0])
        best = np.arange(len(points)), gaps.argmin(axis=1)
        return np.where(gaps[best] <= self.tolerance, near[best], -1), t[best]

    def facing(self, shift: np.ndarray) -> np.ndarray:
        """Return the facet that each facet lies against once moved by `shift`, or -1."""
        found = self.locate(self.arcs[:, 2] + shift)[0]
        chords = self.arcs[:, 1] - self.arcs[:, 0]
        return np.where((chords * chords[found]).sum(axis=1) < 0, found, -1)

    def contacts(self, lattice: np.ndarray) -> "Contacts":
        """Return where the facets lie against the neighbouring cells."""
        facing, shifts = np.full(len(self.facets), -1), np.zeros((len(self.facets), 2))
        half = lattices.neighbours(lattice)
        for shift in np.vstack([half, -half]):
            found = self.facing(shift)
            facing[found >= 0], shifts[found >= 0] = found[found >= 0], shift
        return Contacts(facing, shifts)

    def classes(self, lattice: np.ndarray) -> np.ndarray:
        """Return for each node the lowest node that is a periodic image of it."""
        pairs = np.vstack([self.pairs(shift) for shift in lattices.neighbours(lattice)])
        return elements.components(len(self.points), pairs)

    def hanging(self, lattice: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return the finer sides' unmatched nodes, each with the nodes and weights opposite."""
        hanging: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for shift in lattices.neighbours(lattice):
            sides = []
            for sign, matched in zip((1, -1), self._meeting(shift).T, strict=True):
                nodes = np.setdiff1d(self.nodes, matched)
                facet, t = self.locate(self.points[nodes] + sign * shift)
                on = facet >= 0
                masters = zip(self.facets[facet[on]], elements.arc_weights(t[on]), strict=True)
                sides.append(dict(zip(nodes[on].tolist(), masters, strict=True)))
            hanging |= sides[len(sides[1]) > len(sides[0])]
        return hanging


@dataclass(frozen=True)
class Contacts:
    """For each facet of a rim, the facet that it meets (or -1) and the period between them."""

    facing: np.ndarray
    shifts: np.ndarray


def periodicity(mesh: Mesh, lattice: np.ndarray) -> "scipy.sparse.csr_matrix":
    """Return T, nodes × independent nodes, such that every T @ w is periodic."""
    rim = Rim(mesh)
    size = len(mesh.points)
    lowest = rim.classes(lattice)
    slaves = {lowest[node]: masters for node, masters in rim.hanging(lattice).items()}
    matrix = scipy.sparse.csr_matrix((np.ones(size), (np.arange(size), lowest)), (size, size))
    if slaves:
        step = scipy.sparse.identity(size, format="lil")
        for node, (masters, weights) in slaves.items():
            step[node, node] = 0
            for master, weight in zip(lowest[masters], weights, strict=True):
                step[node, master] += weight
        # Near a corner, a master may itself hang on another side.
        for _ in range(4):
            matrix = matrix @ step.tocsr()
        if matrix[:, list(slaves)].count_nonzero():
            raise InputError("the cell's opposite edges cannot be tied: give it matching corners")
    return matrix[:, np.setdiff1d(lowest, list(slaves))].sorted_indices()


def pieces(mesh: Mesh, periods: np.ndarray) -> np.ndarray:
    """Label each element by the lowest one that it is joined to, also across the periods."""
    labels, rim = elements.pieces(mesh), Rim(mesh)
    links = [np.empty((0, 2), dtype=int)]
    for shift in (*periods, *-periods):
        facing = rim.facing(shift)
        links.append(np.column_stack([rim.owners, rim.owners[facing]])[facing >= 0])
    return elements.components(len(labels), labels[np.vstack(links)])[labels]


def holds_together(mesh: Mesh, lattice: np.ndarray) -> bool:
    """Tell whether copies of a mesh make one sheet, and not strips or islands."""
    rim = Rim(mesh)
    contacts, labels = rim.contacts(lattice), elements.pieces(mesh)
    steps = np.rint(contacts.shifts @ np.linalg.inv(lattice)).astype(int)
    ends = labels[np.column_stack([rim.owners, rim.owners[contacts.facing]])]
    links = np.unique(np.hstack([ends, steps])[contacts.facing >= 0], axis=0)
    # Walk from piece to piece. A walk that returns to a piece does so in some other cell.
    cells, reached, returns = {0: np.zeros(2)}, [0], [np.zeros(2)]
    for piece in reached:
        for _, other, *step in links[links[:, 0] == piece].tolist():
            if other not in cells:
                cells[other] = cells[piece] + step
                reached.append(other)
            returns.append(cells[piece] + step - cells[other])
    return len(cells) == len(np.unique(labels)) and np.linalg.matrix_rank(np.array(returns)) == 2


def snapped(mesh: Mesh, lattice: np.ndarray) -> np.ndarray:
    """Return the nodes' positions, with matching nodes exactly a period apart."""
    masters = mesh.points[Rim(mesh).classes(lattice)]
    return masters + np.rint((mesh.points - masters) @ np.linalg.inv(lattice)) @ lattice
