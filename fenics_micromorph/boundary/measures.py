"""What an experiment would measure of a specimen: its means, and what its boundaries do."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry.elements import cross


class Gauges:
    """Reads a specimen from its outside, so that ranks need gather little.

    Attributes:
        nodes: Those that it reads, in ascending order.
        gradient_weights: For each, those that take the displacement to the mean H. That is ∮ u ⊗ n
            over ∮ X ⊗ n, which is exact for a uniform strain also where edges cut holes.
    """

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, (*ends, self._height) = boundary, boundary.ends
        rows = [facets.rows.ravel() for facets in (*ends, boundary.outline)]
        self.nodes = nodes = np.unique(np.concatenate([boundary.loaded, *rows]))
        self._points, outline = boundary.mesh.points[nodes], boundary.outline.among(nodes)
        self._ends = [end.among(nodes) for end in ends]
        self._edges = {name: boundary.facets(name).among(nodes) for name in boundary.names}
        weights = np.zeros(self._points.shape)
        np.add.at(weights, outline.rows, outline.shapes.T @ outline.normals)
        weights -= np.outer(boundary.outline.shares()[nodes], weights.sum(axis=0))
        self.gradient_weights = weights @ np.linalg.pinv(self._points.T @ weights)

    def read(self, u: np.ndarray, internal: np.ndarray, P: np.ndarray, load: float) -> Arrays:
        """From the displacement and the internal forces at the `nodes`, and the mean stress.

        Reactions and moments have a row for each support. `moves`, `applied` and `imposed` have one
        for each boundary with any condition: its mean displacement, the sum of its tractions, and
        the size of the displacement that is prescribed on it.
        """
        boundary, edges, (bottom, top) = self._boundary, self._edges, self._ends
        supported, places = self.nodes.searchsorted(boundary.supported), self._points + u
        reactions = boundary.reactions(internal[supported], load)
        arms = {name: places[supported] - edges[name].mean(places) for name in reactions}
        applied, imposed = boundary.by_name(load)
        return {
            "strain": (bottom.mean(u) - top.mean(u))[1] / self._height,
            "stress": P[1, 1],
            "H": u.T @ self.gradient_weights,
            "P": P,
            **boundary.loading.recorded(load),
            "reactions": np.array([forces.sum(axis=0) for forces in reactions.values()]),
            "moments": np.array(
                [cross(arms[name], reactions[name]).sum(axis=0) for name in reactions]
            ),
            "moves": np.array([edge.mean(u) for edge in edges.values()]),
            "applied": applied,
            "imposed": imposed,
        }


def stress_weights(boundary: Boundary, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
    """By node, those that take the internal forces to the mean P.

    The virtual work of the displacement X_j e_i is the integral of P_ij.
    """
    return boundary.mesh.points[nodes] / (boundary.section * boundary.ends[2])
