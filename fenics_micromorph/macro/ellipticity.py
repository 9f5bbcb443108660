"""Whether cells still resist every plane wave of the macro field."""

import numpy as np

from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.kinematics import Kinematics

# Pairs of a cell and a wave that are tested at a time, to bound the memory.
_CHUNK = 200_000
# Imperfect cells kink before a wave's stiffness is zero, so it counts as lost at a share of that
# at rest. A stiff direction, as of a bulk modulus or of fibres, turns as the cell deforms, and
# leaves a soft one in its place. So no more is asked than a share of the softest one at rest.
_MARGIN, _OF_SOFTEST = 0.03, 0.25


def wave_normals(mesh: Mesh) -> np.ndarray:
    """The directions of the waves that a mesh can hold."""
    return lattices.directions(len(mesh.axes), 4) @ np.eye(mesh.dimension)[mesh.axes]


def is_elliptic(
    kinematics: Kinematics,
    tangent: np.ndarray,
    normals: np.ndarray,
    free: np.ndarray,
    at_rest: np.ndarray | None = None,
) -> np.ndarray:
    """For each tangent, whether its acoustic tensors are all positive.

    They span v0 and every v_k together, since a gradient of v can mimic a strain.

    Args:
        kinematics: The layout of q.
        tangent: ∂²Ψ/∂q², by cell.
        normals: The waves' directions.
        free: Which components of the macro field can vary.
        at_rest: The tangent at rest, if a margin is asked for.
    """
    places, least = kinematics.gradients[free], np.zeros(1)
    if at_rest is not None:
        values, axes = np.linalg.eigh(_acoustic(at_rest[None], places, normals)[:, :, 0].T)
        margins = np.minimum(_MARGIN * values, _OF_SOFTEST * values[:, :1])
        least = np.einsum("nik,nk,njk->ijn", axes, margins, axes)[:, :, None]
    chunks = np.array_split(tangent, len(tangent) * len(normals) // _CHUNK + 1)
    return np.concatenate([_positive(_acoustic(c, places, normals) - least) for c in chunks])


def _acoustic(tangent: np.ndarray, places: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The acoustic tensors, by their two components, by cell and by wave."""
    pairs = (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    blocks = tangent[:, places[:, None, :, None], places[None, :, None, :]]
    return np.moveaxis(blocks.reshape(*blocks.shape[:3], pairs.shape[1]), 0, 2) @ pairs.T


def _positive(acoustic: np.ndarray) -> np.ndarray:
    # Elimination across all cells at once is far quicker than as many small eigenvalue problems.
    positive = np.ones(acoustic.shape[2:], dtype=bool)
    while len(acoustic):
        positive &= acoustic[0, 0] > 0
        pivot = np.where(positive, acoustic[0, 0], 1.0)
        acoustic = acoustic[1:, 1:] - acoustic[1:, :1] * (acoustic[:1, 1:] / pivot)
    return positive.all(axis=1)
