"""Whether cells still resist every plane wave of the macro field."""

import numpy as np

from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kinematics import Kinematics

# Pairs of a cell and a wave that are tested at a time, to bound the memory.
_CHUNK = 200_000


def wave_normals(mesh: Mesh) -> np.ndarray:
    """The directions of the waves that a mesh can hold."""
    return lattices.directions(len(mesh.axes), 4) @ np.eye(mesh.dimension)[mesh.axes]


def is_elliptic(
    kinematics: Kinematics, tangent: np.ndarray, normals: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """For each tangent, whether its acoustic tensors are all positive.

    They span v0 and every v_k together, since a gradient of v can mimic a strain.

    Args:
        kinematics: The layout of q.
        tangent: ∂²Ψ/∂q², by cell.
        normals: The waves' directions.
        free: Which components of the macro field can vary.
    """
    chunks = np.array_split(tangent, len(tangent) * len(normals) // _CHUNK + 1)
    return np.concatenate(
        [_positive(chunk, kinematics.gradients[free], normals) for chunk in chunks]
    )


def _positive(tangent: np.ndarray, places: np.ndarray, normals: np.ndarray) -> np.ndarray:
    pairs = (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    blocks = tangent[:, places[:, None, :, None], places[None, :, None, :]]
    acoustic = np.moveaxis(blocks.reshape(*blocks.shape[:3], pairs.shape[1]), 0, 2) @ pairs.T
    # Elimination across all cells at once is far quicker than as many small eigenvalue problems.
    positive = np.ones(acoustic.shape[2:], dtype=bool)
    while len(acoustic):
        positive &= acoustic[0, 0] > 0
        pivot = np.where(positive, acoustic[0, 0], 1.0)
        acoustic = acoustic[1:, 1:] - acoustic[1:, :1] * (acoustic[:1, 1:] / pivot)
    return positive.all(axis=1)
