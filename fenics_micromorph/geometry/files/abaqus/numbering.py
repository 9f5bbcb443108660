"""A model's instances as one mesh, with the nodes counted from zero."""

from collections import Counter
from functools import cached_property

import numpy as np

from fenics_micromorph.geometry.files.abaqus.model import Model
from fenics_micromorph.geometry.files.abaqus.parts import Label
from fenics_micromorph.geometry.files.element_kinds import FACETS, dimension_of, shape_of

type Element = tuple[str, list[int]]

# The vertices of the faces S1, S2, ...
_FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0), (2, 0)],  # S4 is that of a collapsed quadrilateral
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}


class Numbered:
    """The nodes and the elements of all instances.

    Attributes:
        index: The row of `points` of each node.
        elements: Those that have an extent. A node that is not defined is -1.
        dimension: That of the solid.
        body: The elements of that dimension.
    """

    def __init__(self, model: Model) -> None:
        parts = model.instances
        labels = [(name, number) for name, part in parts.items() for number in part.nodes]
        self.index = {label: i for i, label in enumerate(labels)}
        self.points = np.array([parts[name].nodes[n] for name, n in labels]).reshape(-1, 3)
        self.elements: dict[Label, Element] = {
            (name, number): (kind, [self.index.get((name, node), -1) for node in nodes])
            for name, part in parts.items()
            for number, (kind, nodes) in part.elements.items()
            if kind
        }
        dimensions = {kind: dimension_of(kind) for kind in {k for k, _ in self.elements.values()}}
        self.dimension = max([2, *dimensions.values()])
        self.body = {k: e for k, e in self.elements.items() if dimensions[e[0]] == self.dimension}

    def facets(self, label: Label, face: int) -> list[Element]:
        """Return the edges or faces that a number stands for. Only the body has any."""
        if label not in self.body:
            return []
        faces = _faces(self.body[label])
        if face > len(faces):
            raise ValueError(f"a surface names the face {face} of a {self.body[label][0]} element")
        return [(FACETS[len(faces[face - 1])], list(faces[face - 1]))]

    def free_faces(self, label: Label) -> list[int]:
        """Return the numbers of the faces at which an element of the body has no neighbour."""
        faces = _faces(self.body[label])
        return [k for k, face in enumerate(faces, 1) if self._uses[frozenset(face)] == 1]

    def nodes_of(self, label: Label, face: int) -> list[int]:
        """Return the vertices of an element's face, or for the face 0 the node of this label."""
        if face:
            return [node for _, nodes in self.facets(label, face) for node in nodes]
        if label not in self.index:
            raise ValueError(f"a set lists the node {label[1]}, which is not defined")
        return [self.index[label]]

    @cached_property
    def _uses(self) -> Counter[frozenset[int]]:
        return Counter(frozenset(f) for own in self.body.values() for f in set(_faces(own)))


def _faces(element: Element) -> list[tuple[int, ...]]:
    """Solids that are not read give any face."""
    kind, nodes = element
    return [tuple(nodes[i] for i in face) for face in _FACES.get(shape_of(kind), [(0, 1, 2)] * 5)]
