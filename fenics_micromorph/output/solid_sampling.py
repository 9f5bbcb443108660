"""Evaluate a result's nodal fields anywhere in a specimen in three dimensions."""

import numpy as np
import scipy

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.output.surfaces import widened


class SolidSampler:
    """Finds points in a result's tetrahedra or hexahedra."""

    def __init__(self, geometry: Arrays) -> None:
        self._mesh, self._nodes = widened(geometry)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies in the specimen."""
        return locating.holding(self._mesh, points) >= 0

    def matrix(self, points: np.ndarray) -> "scipy.sparse.csr_array":
        """The map from nodal values to values at points. Outside, it takes a value nearby."""
        mesh, found = self._mesh, locating.holding(self._mesh, points)
        corners, width = mesh.points[mesh.elements], mesh.elements.shape[1]
        found[found < 0] = elements.nearest(corners.mean(axis=1), points[found < 0])
        reference = locating.feet(mesh.shape, corners[found], points)[0]
        weights = shapes.functions(mesh.shape, width, reference)[0].ravel()
        places = np.arange(len(points)).repeat(width), self._nodes[mesh.elements[found]].ravel()
        return scipy.sparse.csr_array((weights, places), (len(points), self._nodes.max() + 1))
