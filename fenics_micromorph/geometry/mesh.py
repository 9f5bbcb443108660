"""A mesh as plain arrays, the same on every rank."""

from dataclasses import dataclass, field

import numpy as np

from fenics_micromorph.geometry.shapes import FACET, VERTICES


@dataclass(frozen=True, eq=False)
class Mesh:
    """Isoparametric elements of one shape and order. Every node belongs to an element.

    Attributes:
        points: Node coordinates, shape (nodes, d). An interval mesh lies on the axis of X2.
        elements: Node numbers in Basix's order, with a positive Jacobian. A quadratic triangle
            lists its vertices, then the midpoints opposite each of them.
        shape: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        groups: For each element, an index into `group_names`.
        group_names: The names of the material regions.
        boundaries: For each name, its facets as rows of node numbers, in Basix's order for their
            own shape and with the normal outward; or its points, as rows of one node.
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
        return 1 if self.elements.shape[1] == VERTICES[self.shape] else 2

    @property
    def dimension(self) -> int:
        """That of the space in which the mesh lies: 2 or 3."""
        return self.points.shape[1]

    @property
    def facet_shape(self) -> str:
        """The shape of the facets, for any mesh but one of intervals."""
        return FACET[self.shape]

    @property
    def facet_word(self) -> str:
        """What a message calls a facet."""
        return "edge" if self.dimension == 2 else "face"

    @property
    def corners(self) -> int:
        """The number of vertices of a facet."""
        return VERTICES[self.facet_shape]
