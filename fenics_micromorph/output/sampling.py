"""Evaluate a result's nodal fields anywhere in its specimen."""

from typing import Any

import numpy as np
import scipy

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import split, triangles
from fenics_micromorph.output.surfaces import widened

_PROBES = 16  # on each edge of the outline


def sampler_of(geometry: Arrays) -> "Sampler":
    """What finds points in a result's mesh."""
    return (PlaneSampler if len(geometry["extent"]) == 2 else Sampler)(geometry)


class Sampler:
    """Finds points in a result's elements."""

    def __init__(self, geometry: Arrays) -> None:
        self._mesh, self._nodes = widened(geometry)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in the specimen."""
        return locating.holding(self._mesh, points) >= 0

    def matrix(self, points: np.ndarray) -> "scipy.sparse.csr_array":
        """The map from nodal values to values at points. Outside, it takes a value nearby."""
        (found, reference), mesh = self._located(points), self._mesh
        width = mesh.elements.shape[1]
        weights = shapes.functions(mesh.shape, width, reference)[0].ravel()
        places = np.arange(len(points)).repeat(width), self._nodes[mesh.elements[found]].ravel()
        return scipy.sparse.csr_array((weights, places), (len(points), self._nodes.max() + 1))

    def _located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element of each point, and its reference position there."""
        mesh, found = self._mesh, locating.holding(self._mesh, points)
        corners = mesh.points[mesh.elements]
        found[found < 0] = elements.nearest(corners.mean(axis=1), points[found < 0])
        return found, locating.feet(mesh.shape, corners[found], points)[0]


class PlaneSampler(Sampler):
    """The same by flat triangles, which is far quicker. It also knows the outline."""

    def __init__(self, geometry: Arrays) -> None:
        # A run that draws nothing needs no Matplotlib.
        from matplotlib.tri import Triangulation

        super().__init__(geometry)
        mesh = self._mesh
        self._faces = faces = triangles(mesh.shape, mesh.elements)
        x, y = mesh.points.T
        self._find: Any = Triangulation(x, y, faces).get_trifinder()
        edges, self._owners = elements.rim(Mesh(mesh.points, faces, "triangle", faces[:, 0]))
        self._edges = mesh.points[edges]
        shares = (np.arange(_PROBES) + 0.5) / _PROBES
        probes = np.column_stack([1 - shares, shares]) @ self._edges
        self._tree = scipy.spatial.KDTree(probes.reshape(-1, 2))

    def depth(self, points: np.ndarray) -> np.ndarray:
        """The distance from the specimen's outline, negative outside it."""
        start, end = self._edges[self._nearest_edge(points)].transpose(1, 0, 2)
        along = ((points - start) * (end - start)).sum(axis=1) / elements.norm(end - start) ** 2
        distance = elements.norm(start + along.clip(0, 1)[:, None] * (end - start) - points)
        return np.where(self._find(*points.T) < 0, -distance, distance)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in the specimen."""
        return self.depth(points) > -1e-9 * np.ptp(self._mesh.points[:, 1])

    def _located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mesh, found = self._mesh, self._find(*points.T)
        outside = found < 0
        found[outside] = self._owners[self._nearest_edge(points[outside])]
        arms = mesh.points[self._faces[found]] - points[:, None]
        areas = elements.cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1))

        nodes, pieces = shapes.nodes(mesh.shape, mesh.degree), split(mesh.shape, mesh.degree)
        parents, parts = np.divmod(found, len(pieces))
        shares = areas / areas.sum(axis=1, keepdims=True)
        return parents, np.einsum("pa,pai->pi", shares, nodes[pieces[parts]])

    def _nearest_edge(self, points: np.ndarray) -> np.ndarray:
        return self._tree.query(points)[1] // _PROBES
