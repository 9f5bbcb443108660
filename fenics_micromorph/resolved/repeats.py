"""Find the blocks of a mesh that have one topology, and among them those that are copies."""

from dataclasses import dataclass, replace

import numpy as np

from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.matching import firsts, row_keys
from fenics_micromorph.geometry.mesh import Mesh

# How far a copy's nodes may lie from their places, relative to the size of an element.
_EQUAL = 1e-9
# Fewer blocks than the first number go as single elements, and fewer copies than the second go
# with the other blocks of their topology. They would leave most lanes empty.
_FEW, _FEW_COPIES = 2, 8


@dataclass(frozen=True, eq=False)
class Kind:
    """Blocks with the same elements and groups.

    Attributes:
        block: The mesh of the first.
        elements: For each block, the numbers of its elements in the whole mesh.
        nodes: The same for its nodes.
        equal: Whether they are translated copies of each other.
    """

    block: Mesh
    elements: np.ndarray
    nodes: np.ndarray
    equal: bool

    def some(self, members: np.ndarray) -> "Kind":
        """The kind with only these members."""
        return replace(self, elements=self.elements[members], nodes=self.nodes[members])


def find_kinds(mesh: Mesh, tiles: np.ndarray) -> list[Kind]:
    """Sort all elements into kinds. Those that are in no block become blocks of one.

    Args:
        mesh: The whole mesh. Copies must list their elements in the same order.
        tiles: For each element, a row of integers that names its block. With a negative first
            one it has none.
    """
    order, kinds = np.flatnonzero(tiles[:, 0] >= 0), []
    labels = row_keys(tiles[order] - tiles.min(axis=0))
    order = order[np.argsort(labels, kind="stable")]
    counts = np.unique(labels, return_counts=True)[1]
    starts, left = counts.cumsum() - counts, np.ones(len(tiles), dtype=bool)
    for count in np.unique(counts):
        for blocks in _by_topology(mesh, order[starts[counts == count, None] + np.arange(count)]):
            if len(blocks) >= _FEW:
                kinds += _by_shape(mesh, blocks)
                left[blocks] = False
    for group in np.unique(mesh.groups[left]):
        kinds.append(_kind(mesh, np.flatnonzero(left & (mesh.groups == group))[:, None], False))
    return kinds


def _by_topology(mesh: Mesh, blocks: np.ndarray) -> list[np.ndarray]:
    """Split rows of elements. The vertices of equal topologies are first met at the same places."""
    vertices = mesh.elements[blocks, : shapes.VERTICES[mesh.shape]].reshape(len(blocks), -1)
    first, which = firsts((vertices + len(mesh.points) * np.arange(len(blocks))[:, None]).ravel())
    places = first[which].reshape(vertices.shape) % vertices.shape[1]
    patterns = np.hstack([places, mesh.groups[blocks]])
    marks = np.random.default_rng(0).integers(2**62, size=patterns.shape[1])
    labels = np.unique(patterns @ marks, return_inverse=True)[1]
    return np.split(blocks[labels.argsort(kind="stable")], np.bincount(labels).cumsum()[:-1])


def _by_shape(mesh: Mesh, blocks: np.ndarray) -> list[Kind]:
    """Take the copies of the middle block out of some, as long as they are most."""
    kinds: list[Kind] = []
    while len(blocks):
        kind = _kind(mesh, blocks, False)
        x = mesh.points.take(kind.nodes, axis=0).reshape(len(blocks), -1)
        x -= x[len(x) // 2].copy()
        # Each node must be moved as far as the one before it.
        x = np.abs(x[:, mesh.dimension :] - x[:, : -mesh.dimension])
        copies = (
            x.max(axis=1) < _EQUAL * np.ptp(mesh.points[mesh.elements[blocks[0]]], axis=1).mean()
        )
        if not copies.all() and copies.sum() < max(_FEW_COPIES, len(copies) / 2):
            return [*kinds, kind]
        kinds.append(
            replace(kind, equal=True) if copies.all() else _kind(mesh, blocks[copies], True)
        )
        blocks = blocks[~copies]
    return kinds


def _kind(mesh: Mesh, blocks: np.ndarray, equal: bool) -> Kind:
    own = mesh.elements[blocks[0]]
    nodes, first, local = np.unique(own, return_index=True, return_inverse=True)
    local, groups = local.reshape(own.shape), mesh.groups[blocks[0]]
    block = Mesh(mesh.points[nodes], local, mesh.shape, groups, mesh.group_names)
    element, place = np.divmod(first, own.shape[1])
    return Kind(block, blocks, mesh.elements.take(own.shape[1] * blocks[:, element] + place), equal)
