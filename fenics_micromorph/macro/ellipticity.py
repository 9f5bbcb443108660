"""Whether cells still resist every plane wave of the macro field."""

import numpy as np

from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.bloch import spatial_normals

_ANGLES = np.linspace(0, np.pi, 24, endpoint=False)
# Pairs of a cell and a wave that are tested at a time, to bound the memory.
_CHUNK = 200_000


def wave_normals(shape: str, dimension: int = 2) -> np.ndarray:
    """The directions of the waves that a mesh of this shape can hold."""
    if shape == "interval":
        return np.eye(dimension)[1:2]
    if dimension == 3:
        return spatial_normals(4)
    return np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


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
