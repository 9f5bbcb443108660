"""Hexahedra or tetrahedra between the planes of a grid."""

import itertools
from collections.abc import Sequence

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.mesh import Mesh

# The six ways along a brick's edges from its first vertex to its last, each a tetrahedron.
_PATHS = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations((1, 2, 4))])


def bricks(lines: Sequence[np.ndarray], shape: str, alternate: bool = True) -> Mesh:
    """Return linear elements between grid planes.

    Args:
        lines: The planes' coordinates along each axis.
        shape: "hexahedron", or "tetrahedron" for six of those in each brick.
        alternate: Whether each brick's tetrahedra mirror its neighbours', or repeat them.
    """
    counts = [len(line) for line in lines]
    first = lattices.grid(*(np.arange(count - 1) for count in counts))
    corners = lattices.grid(*[(0, 1)] * 3)[:, ::-1]
    split = shape == "tetrahedron"
    indices = first[:, None] + (corners ^ first[:, None] % 2 if split and alternate else corners)
    rows = indices @ [counts[1] * counts[2], counts[2], 1]
    rows = rows[:, _PATHS].reshape(-1, 4) if split else rows
    mesh = Mesh(lattices.grid(*lines), rows, shape, np.zeros(len(rows), dtype=int))
    return elements.anticlockwise(mesh) if split else mesh
