"""Which nodes and facets of a cell meet those of the neighbouring cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements, lattices, locating, shapes
from fenics_micromorph.geometry.mesh import Mesh

MATCH = 1e-5  # nodes this close, as a share of the cell's size, are the same node
_BESIDE = 0.3  # of a face's radius: how far two polygons around one void may differ


class Rim:
    """The facets of a mesh that have an element on one side only.

    Attributes:
        shape: Their shape.
        facets: Their nodes, with the normal outward.
        owners: Their elements.
        arcs: Their nodes' positions.
        middles: Their centres.
        lengths: Their lengths, or those of their shortest sides.
        nodes: All their nodes.
        tolerance: The distance within which points coincide.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.facets, self.owners = elements.rim(mesh)
        self.arcs = mesh.points[self.facets]
        self.shape = mesh.facet_shape
        edges = shapes.edges(self.shape)
        sides = self.arcs[:, edges[:, 1]] - self.arcs[:, edges[:, 0]]
        self.lengths = elements.norm(sides).min(axis=1)
        self.middles, tangents = locating.frames(self.shape, self.arcs, shapes.centre(self.shape))
        self._senses = elements.normal(tangents)
        self.nodes = np.unique(self.facets)
        self.points = mesh.points
        self._lips = np.isin(np.arange(len(self.arcs)), elements.doubles(self.arcs))
        match = max(MATCH * np.ptp(mesh.points, axis=0).max(), mesh.noise)
        self.tolerance = min(match, self.lengths.min() / 8)

    def pairs(self, shift: np.ndarray) -> np.ndarray:
        """Return the pairs of nodes (n, 2) of which the second lies `shift` from the first."""
        pairs = self._meeting(shift)
        if not self._lips.any():
            return pairs
        # Where a slit meets the edge, nodes at one place lie on either side of it.
        if self.shape != "interval":
            facing = np.where(self._lips, -1, self.facing(shift))
            own, other = self.facets[facing >= 0], self.facets[facing[facing >= 0]]
            return pairs[np.isin(pairs @ [1, 1j], own[:, :, None] + 1j * other[:, None])]
        return pairs[np.array([self._abut(*pair) for pair in pairs], dtype=bool)]

    @cached_property
    def _trees(self) -> tuple["scipy.spatial.KDTree", "scipy.spatial.KDTree"]:
        return scipy.spatial.KDTree(self.points[self.nodes]), scipy.spatial.KDTree(self.middles)

    def _meeting(self, shift: np.ndarray) -> np.ndarray:
        tree = self._trees[0]
        near = np.flatnonzero(self._within(tree.data + shift))
        found = tree.query_ball_point(tree.data[near] + shift, self.tolerance)
        first = np.repeat(self.nodes[near], [len(row) for row in found])
        return np.column_stack([first, self.nodes[list(chain.from_iterable(found))]])

    def _within(self, points: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """Mark the points in the box around the nodes."""
        tree, slack = self._trees[0], slack + 2 * self.tolerance
        return ((points > tree.mins - slack) & (points < tree.maxes + slack)).all(axis=1)

    def _abut(self, a: int, b: int) -> bool:
        """Tell whether a facet leaves one of two nodes the way that another reaches the other."""
        chords = (self.arcs[:, 1] - self.arcs[:, 0]) / self.lengths[:, None]
        chords[self._lips] = 0
        leaving, reaching = np.delete(self.facets, 1, axis=1), self.facets[:, 1:]
        return any(
            (chords[(leaving == p).any(1)] @ chords[(reaching == q).any(1)].T < -0.9).any()
            for p, q in ((a, b), (b, a))
        )

    def locate(
        self, points: np.ndarray, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the facet that each point lies on, or -1, and its nodes' weights there.

        Args:
            points: The positions.
            among: Marks the only facets to try. A point may then also lie a little beside one.
        """
        found, weights = np.full(len(points), -1), np.zeros((len(points), self.facets.shape[1]))
        radii = elements.norm(self.arcs - self.middles[:, None]).max(axis=1)
        # A curved facet may bulge past its nodes.
        near, tree = np.flatnonzero(self._within(points, 0.1 * radii.max())), self._trees[1]
        if not len(near):
            return found, weights
        distances, tried = tree.query(points[near], k=range(1, min(4 * len(weights.T), tree.n) + 1))
        close = distances <= 1.1 * radii[tried] + self.tolerance
        close &= True if among is None else among[tried]
        if self.shape != "interval":
            # A point at a face's centre needs no further search, as on matching faces.
            close[:, 1:] &= ~(close[:, :1] & (distances[:, :1] < 1e-3 * self.tolerance))
        sought, tried = near[np.nonzero(close)[0]], tried[close]
        reference, position = locating.feet(self.shape, self.arcs[tried], points[sought])
        gaps = elements.norm(points[sought] - position)
        order = np.lexsort([gaps, sought])
        best = order[np.unique(sought[order], return_index=True)[1]]
        best = best[
            gaps[best] <= self.tolerance + (among is not None) * _BESIDE * radii[tried[best]]
        ]
        found[sought[best]] = tried[best]
        weights[sought[best]] = shapes.functions(self.shape, len(weights.T), reference[best])[0]
        return found, weights

    def facing(self, shift: np.ndarray) -> np.ndarray:
        """Return the facet that each facet lies against once moved by `shift`, or -1."""
        found = self.locate(self.middles + shift)[0]
        return np.where((self._senses * self._senses[found]).sum(axis=1) < 0, found, -1)

    def contacts(self, lattice: np.ndarray) -> "Contacts":
        """Return where the facets lie against the neighbouring cells."""
        facing, shifts = np.full(len(self.facets), -1), np.zeros_like(self.middles)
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
        if self.shape != "interval":
            return self._hanging_on_faces(lattice)
        hanging: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for shift in lattices.neighbours(lattice):
            sides = []
            for sign, matched in zip((1, -1), self._meeting(shift).T, strict=True):
                nodes = np.setdiff1d(self.nodes, matched)
                facet, weights = self.locate(self.points[nodes] + sign * shift)
                on = facet >= 0
                masters = zip(self.facets[facet[on]], weights[on], strict=True)
                sides.append(dict(zip(nodes[on].tolist(), masters, strict=True)))
            hanging |= sides[len(sides[1]) > len(sides[0])]
        return hanging

    def _hanging_on_faces(self, lattice: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        shifts, classes, sides = self.contacts(lattice).shifts, self.classes(lattice), []
        for shift in lattices.neighbours(lattice):
            own, other = ((shifts == sense).all(axis=1) for sense in (shift, -shift))
            finer, coarser, step = (own, other, shift)
            if other.sum() > own.sum():
                finer, coarser, step = other, own, -shift
            sides.append((np.unique(self.facets[finer]), coarser, step))
        # Along the cell's edges, the image on the fewest finer sides is tied, so no ties circle.
        ranks = np.bincount(np.concatenate([side[0] for side in sides]), minlength=len(classes))
        least = ranks.copy()
        np.minimum.at(least, classes, ranks)
        hanging: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for nodes, coarser, step in sides:
            nodes = nodes[ranks[nodes] == least[classes[nodes]]]
            nodes = np.setdiff1d(nodes, self._meeting(step)[:, 0])
            facet, weights = self.locate(self.points[nodes] + step, coarser)
            # Round-off, or rounded coordinates, must not tie a node on an edge to those off it.
            weights[np.abs(weights) < 2 * self.tolerance / self.lengths[facet, None]] = 0
            on = facet >= 0
            shares = weights[on] / weights[on].sum(axis=1, keepdims=True)
            masters = zip(self.facets[facet[on]], shares, strict=True)
            hanging |= dict(zip(nodes[on].tolist(), masters, strict=True))
        return hanging

    def faces_match(self, lattice: np.ndarray) -> bool:
        """Tell whether faces meet whole faces. With matching nodes, diagonals may yet differ."""
        if self.shape == "interval":
            return True
        facing, classes = self.contacts(lattice).facing, self.classes(lattice)
        pairs = np.array([np.flatnonzero(facing >= 0), facing[facing >= 0]])
        own, other = np.sort(classes[self.facets[pairs]])
        return np.array_equal(own, other)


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
            raise InputError(
                f"the cell's opposite {mesh.words.facet}s cannot be tied: give it matching corners"
            )
    return matrix[:, np.setdiff1d(lowest, list(slaves))].sorted_indices()


def pieces(mesh: Mesh, periods: np.ndarray) -> np.ndarray:
    """Label each element by the lowest one that it is joined to, also across the periods."""
    labels = elements.pieces(mesh)
    if not len(periods):
        return labels
    rim, links = Rim(mesh), []
    for shift in (*periods, *-periods):
        facing = rim.facing(shift)
        links.append(np.column_stack([rim.owners, rim.owners[facing]])[facing >= 0])
    return elements.components(len(labels), labels[np.vstack(links)])[labels]


def largest_piece(mesh: Mesh, periods: np.ndarray) -> np.ndarray:
    """Mark the elements of the largest of the `pieces`."""
    labels = pieces(mesh, periods)
    sizes = elements.quadrature(mesh)[1].sum(axis=1) if labels.any() else None
    return labels == np.bincount(labels, sizes).argmax()


def holds_together(mesh: Mesh, lattice: np.ndarray) -> bool:
    """Tell whether copies of a mesh make one body, and not strips or islands."""
    return directions(mesh, lattice) == [len(lattice)]


def directions(mesh: Mesh, lattice: np.ndarray) -> list[int]:
    """Return for each of the `pieces` the number of directions in which its copies join."""
    rim = Rim(mesh)
    contacts, labels = rim.contacts(lattice), elements.pieces(mesh)
    steps = np.rint(contacts.shifts @ np.linalg.inv(lattice)).astype(int)
    ends = labels[np.column_stack([rim.owners, rim.owners[contacts.facing]])]
    links = np.unique(np.hstack([ends, steps])[contacts.facing >= 0], axis=0)
    return [int(np.linalg.matrix_rank(runs)) for _, runs in walks(labels, links)]


def walks(
    pieces: np.ndarray, links: np.ndarray
) -> Iterator[tuple[dict[int, np.ndarray], np.ndarray]]:
    """Walk along links, which are rows of two pieces and the periods from one to the other.

    Yields:
        For each set of linked pieces, the cell in which each was reached; and the periods by which
        walks returned to a piece. Along those, a walk can go on for ever.
    """
    seen, home = set[int](), np.zeros(links.shape[1] - 2)
    for start in np.unique(pieces).tolist():
        if start in seen:
            continue
        cells, reached, runs = {start: home}, [start], [home]
        for piece in reached:
            for _, other, *step in links[links[:, 0] == piece].tolist():
                if other not in cells:
                    cells[other] = cells[piece] + step
                    reached.append(other)
                runs.append(cells[piece] + step - cells[other])
        seen.update(reached)
        yield cells, np.unique(runs, axis=0)


def snapped(mesh: Mesh, lattice: np.ndarray) -> np.ndarray:
    """Return the nodes' positions, with matching nodes exactly a period apart."""
    masters = mesh.points[Rim(mesh).classes(lattice)]
    return masters + np.rint((mesh.points - masters) @ np.linalg.inv(lattice)) @ lattice


def with_periods(
    mesh: Mesh, lattice: np.ndarray, tie: "scipy.sparse.csr_matrix"
) -> tuple["scipy.sparse.coo_matrix", np.ndarray]:
    """Return `periodicity` by entry, and by how many periods each node lies from its source."""
    entries = tie.tocoo()
    nodes = np.empty(entries.shape[1], dtype=int)
    nodes[entries.col[entries.data == 1]] = entries.row[entries.data == 1]
    apart = mesh.points[entries.row] - mesh.points[nodes[entries.col]]
    return entries, np.rint(apart @ np.linalg.inv(lattice))
