"""The local fields of a mesh of solid elements, from their deformation."""

from collections.abc import Sequence

import numpy as np

from fenics_micromorph.element.pressures import Pressures
from fenics_micromorph.element.tables import Projection
from fenics_micromorph.local.laws import PointLaw


def gradients_of(slopes: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """A field's gradient by element and point, from shape gradients and the elements' nodes."""
    return nodal.mT[:, None] @ slopes


def stresses_of(
    laws: Sequence[PointLaw],
    groups: np.ndarray,
    F: np.ndarray,
    projection: Projection,
    values: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `PointLaw.__call__`.

    Args:
        laws: That of each group.
        groups: That of each element.
        F: By element and point.
        projection: That on the elements' pressure space.
        values: The given entries of q, for all elements or by element.
    """
    programs = [law.on_mean for law in laws]
    found = Pressures(programs, groups, projection, np.linalg.det(F) - 1, values)
    means = np.dstack([found.density, found.at_points]).reshape(-1, 2)
    owners = groups.repeat(F.shape[1])
    values = np.broadcast_to(values, (len(F), values.shape[-1])).repeat(F.shape[1], axis=0)
    F = F.reshape(-1, *F.shape[2:])
    whole, P, energy = np.empty((len(F), 3, 3)), np.empty((len(F), 3, 3)), np.empty(len(F))
    for group in np.unique(groups):
        own = owners == group
        whole[own], P[own], energy[own] = laws[group](F[own], means[own], values[own])
    return whole, P, energy
