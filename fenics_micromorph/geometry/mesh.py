"""A mesh as plain arrays, the same on every rank."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Mesh:
    """Isoparametric elements of one shape and order. Every node belongs to an element.

    Attributes:
        points: Node coordinates, shape (nodes, 2). An interval mesh lies along X2, at X1 = 0.
        elements: Node numbers in Basix's order, with a positive Jacobian. A quadratic triangle
            lists its vertices, then the midpoints opposite each of them.
        shape: "interval", "triangle" or "quadrilateral".
        groups: For each element, an index into `group_names`.
        group_names: The names of the material regions.
        boundaries: For each name, its facets as rows of node numbers, end vertices first; or
            its points, as rows of one node.
        noise: How far apart rounded coordinates may have put nodes that match.
    """

    points: np.ndarray
    elements: np.ndarray
    shape: str
    groups: np.ndarray
    group_names: tuple[str, ...] = ("solid",)
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    noise: float = 0.0

    @property
    def degree(self) -> int:
        """The polynomial order of the elements: 1 or 2."""
        vertices = {"interval": 2, "triangle": 3, "quadrilateral": 4}[self.shape]
        return 1 if self.elements.shape[1] == vertices else 2
