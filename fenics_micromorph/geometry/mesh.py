"""A mesh as plain arrays, the same on every rank."""

from dataclasses import dataclass, field

import numpy as np

from fenics_micromorph.geometry.shapes import FACET, VERTICES, degree_of
from fenics_micromorph.geometry.words import WORDS, Words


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
        section: The width, times any depth, that a mesh of intervals stands for.
    """

    points: np.ndarray
    elements: np.ndarray
    shape: str
    groups: np.ndarray
    group_names: tuple[str, ...] = ("solid",)
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    noise: float = 0.0
    section: float = 1.0

    @property
    def degree(self) -> int:
        """The polynomial order of the elements."""
        return degree_of(self.shape, self.elements.shape[1])

    @property
    def dimension(self) -> int:
        """That of the space in which the mesh lies: 2 or 3."""
        return self.points.shape[1]

    @property
    def axes(self) -> list[int]:
        """Those along which it extends."""
        return [1] if self.shape == "interval" else list(range(self.dimension))

    @property
    def across(self) -> list[int]:
        """The other axes, along which its fields are uniform. Only a strip has any."""
        return [axis for axis in range(self.dimension) if axis not in self.axes]

    @property
    def facet_shape(self) -> str:
        """The shape of the facets."""
        return FACET[self.shape]

    @property
    def words(self) -> Words:
        """What messages call things in its dimension."""
        return WORDS[self.dimension]

    @property
    def corners(self) -> int:
        """The number of vertices of a facet."""
        return VERTICES[self.facet_shape]
