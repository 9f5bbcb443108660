"""Nodal forces from tractions, also on an edge or a face that cuts holes."""

import copy

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.regional import LINE_PROBES
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.facet_rules import facet_rule
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.loads.conditions import Condition


class Facets:
    """A quadrature rule on some facets of a mesh, whose edges may each be cut into `pieces`.

    Attributes:
        shapes: The shape functions, by point and node.
        points: The positions, by facet and point.
        sizes: The weights there. The end of a strip stands for its section, and a point for 1.
        are_points: Whether the rows are points, on which a traction is a force.
        normals: The outward normals, times those weights.
    """

    def __init__(self, mesh: Mesh, rows: np.ndarray, pieces: int = 1, point: bool = False) -> None:
        self.mesh = mesh
        self.rows, nodes = rows, mesh.points[rows]
        self.are_points = point or rows.shape[1] < mesh.corners
        if rows.shape[1] == 1:
            self.shapes, self.points = np.ones((1, 1)), nodes
            self.sizes = np.full((len(rows), 1), 1.0 if self.are_points else mesh.section)
            # Only the ends of a strip face anywhere.
            outward = np.sign(nodes - mesh.points.mean(axis=0)) if mesh.across else 0 * nodes
            self.normals = outward * self.sizes[..., None]
            return
        self.shapes, self.points, self.normals = facet_rule(mesh, rows, pieces)
        self.sizes = np.linalg.norm(self.normals, axis=2)

    def fine(self, times: int = 1) -> "Facets":
        """The same with a rule for narrow features: 10,000 pieces or more, `times` finer."""
        if self.rows.shape[1] == 1:
            return self
        sizes = self.sizes.sum(axis=1)
        # The largest facet sets the number, as far as the small ones leave that affordable.
        each = LINE_PROBES * min(sizes.max() / sizes.sum(), 4 / len(sizes))
        pieces = int(np.ceil(each ** (1 / (self.mesh.dimension - 1)) - 1e-6))
        return Facets(self.mesh, self.rows, times * max(pieces, 1))

    def among(self, nodes: np.ndarray) -> "Facets":
        """The same for fields that are given only on some nodes, in ascending order."""
        facets = copy.copy(self)
        facets.rows = nodes.searchsorted(self.rows)
        return facets

    def mean(self, nodal: np.ndarray) -> np.ndarray:
        """The mean of a nodal field."""
        return np.tensordot(self.sizes, self.shapes @ nodal[self.rows]) / self.sizes.sum()

    def shares(self) -> np.ndarray:
        """How much each node of the mesh counts in that mean."""
        parts = self.sizes @ self.shapes / self.sizes.sum()
        return np.bincount(self.rows.ravel(), parts.ravel(), len(self.mesh.points))


class Traction:
    """A traction on a boundary. What falls on a hole goes to the solid on either side of it.

    On a face, where the solid may be all one piece, the solid shares that evenly.

    Args:
        condition: The traction.
        solid: The boundary's facets on the solid.
        void: Those in holes, if the specimen is resolved and plane.
        periods: The specimen's periods, as rows, if it has any.
        area: That of a resolved specimen's face, with its voids.
    """

    def __init__(
        self,
        condition: Condition,
        solid: Facets,
        void: Facets | None,
        periods: np.ndarray,
        area: float | None = None,
    ) -> None:
        if not len(solid.rows):
            raise InputError(f"the traction on {condition.boundary!r} has no solid to act on")
        void = void if void is not None and len(void.rows) else None
        if condition.varies:
            solid, void = solid.fine(), void and void.fine()
        self.condition, self._solid, self._void = condition, solid, void
        self._scale = area / solid.sizes.sum() if area else 1.0
        if self._void is not None:
            labels = elements.components(solid.rows.max() + 1, solid.rows[:, :2])[solid.rows[:, 0]]
            self._pieces = np.unique(labels, return_inverse=True)[1]
            self._sizes = np.bincount(self._pieces, solid.sizes.sum(axis=1))
            moments = np.einsum("fp,fpi->if", solid.sizes, solid.points)
            centres = np.array([np.bincount(self._pieces, m) for m in moments]) / self._sizes
            copies = np.vstack([(0, 0), -periods, periods])[:, None] + centres.T
            takers, self._shares = _levers(self._void.points.reshape(-1, 2), np.vstack(copies))
            self._takers = takers % len(self._sizes)

    def forces(self, nodes: np.ndarray, load: float) -> np.ndarray:
        """Those at a load, on some nodes in ascending order, among which are all of its own."""
        solid = self._solid.among(nodes)
        forces = np.zeros((len(nodes), solid.mesh.dimension))
        for i in range(forces.shape[1]):
            values = self._scale * self._values(solid, i, load)
            if self._void is not None:
                lost = (self._values(self._void, i, load) * self._void.sizes).reshape(-1, 1)
                taken = np.zeros(len(self._sizes))
                np.add.at(taken, self._takers, self._shares * lost)
                values = values + (taken / self._sizes)[self._pieces, None]
            np.add.at(forces[:, i], solid.rows, (values * solid.sizes) @ solid.shapes)
        return forces

    def _values(self, facets: Facets, component: int, load: float) -> np.ndarray:
        points = facets.points.reshape(-1, facets.points.shape[-1])
        return self.condition.values(component, points, load).reshape(facets.sizes.shape)


def _levers(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the nearest centre on either side, and their shares by the lever rule."""
    arms = centres - points[:, None]
    distances, each = np.linalg.norm(arms, axis=2), np.arange(len(points))
    near = distances.argmin(axis=1)
    beyond = np.where(np.einsum("pci,pi->pc", arms, arms[each, near]) < 0, distances, np.inf)
    share = distances[each, near] / (distances[each, near] + beyond.min(axis=1))
    return np.column_stack([near, beyond.argmin(axis=1)]), np.column_stack([1 - share, share])
