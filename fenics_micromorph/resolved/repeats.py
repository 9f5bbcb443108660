"""Find the blocks of a mesh that are translated copies of each other."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.geometry.mesh import Mesh

# How far a copy's nodes may lie from their places, relative to the size of an element.
_EQUAL = 1e-9


@dataclass(frozen=True, eq=False)
class Kind:
    """Equal blocks.

    Attributes:
        block: The mesh of the first.
        elements: For each block, the numbers of its elements in the whole mesh.
        nodes: The same for its nodes.
    """

    block: Mesh
    elements: np.ndarray
    nodes: np.ndarray

    def some(self, members: np.ndarray) -> "Kind":
        """The kind with only these members."""
        return Kind(self.block, self.elements[members], self.nodes[members])


def find_kinds(mesh: Mesh, tiles: np.ndarray) -> list[Kind]:
    """Compare the blocks, and return the kinds that have more than one member.

    Args:
        mesh: The whole mesh. Copies must list their elements in the same order.
        tiles: For each element, a row of integers that names its block. With a negative first
            one it has none.
    """
    order = np.flatnonzero(tiles[:, 0] >= 0)
    if not len(order):
        return []
    shifted = (tiles[order] - tiles[order].min(axis=0)).T
    labels = np.ravel_multi_index(tuple(shifted), shifted.max(axis=1) + 1)
    order = order[np.argsort(labels, kind="stable")]
    counts = np.unique(labels, return_counts=True)[1]
    starts, kinds = counts.cumsum() - counts, []
    for count in np.unique(counts):
        left = order[starts[counts == count, None] + np.arange(count)]
        while len(left) > 1:
            kind, copies = _copies_of_first(mesh, left)
            kinds += [kind] if len(kind.elements) > 1 else []
            left = np.delete(left, copies, axis=0)
    return kinds


def _copies_of_first(mesh: Mesh, blocks: np.ndarray) -> tuple[Kind, np.ndarray]:
    """The kind of the first block, and the rows of `blocks` that are of it."""
    own = mesh.elements[blocks[0]]
    nodes, first, local = np.unique(own, return_index=True, return_inverse=True)
    local, groups = local.reshape(own.shape), mesh.groups[blocks[0]]
    block = Mesh(mesh.points[nodes], local, mesh.shape, groups, mesh.group_names)
    tolerance = _EQUAL * np.ptp(mesh.points[own], axis=1).mean()

    def congruent(numbers: np.ndarray) -> np.ndarray:
        offsets = mesh.points[numbers] - mesh.points[numbers[0]]
        return np.abs(offsets - offsets[:, :1]).max(axis=(1, 2)) < tolerance

    # A glance at two elements rules out most.
    rows = np.flatnonzero(congruent(mesh.elements[blocks[:, [0, -1]]].reshape(len(blocks), -1)))
    table = mesh.elements[blocks[rows]]
    numbers = table.reshape(len(rows), -1)[:, first]
    equal = (numbers[:, local] == table).all(axis=(1, 2)) & congruent(numbers)
    equal &= (mesh.groups[blocks[rows]] == groups).all(axis=1)
    return Kind(block, blocks[rows], numbers).some(equal), rows[equal]
