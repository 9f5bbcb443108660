"""The local fields of a mesh of solid elements, from their deformation."""

from collections.abc import Sequence

import numpy as np

from fenics_micromorph.local.laws import PointLaw


def gradients_of(slopes: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """A field's gradient by element and point, from shape gradients and the elements' nodes."""
    return nodal.mT[:, None] @ slopes


def stresses_of(
    laws: Sequence[PointLaw],
    groups: np.ndarray,
    F: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    leaders: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `PointLaw.__call__`.

    Args:
        laws: That of each group.
        groups: That of each element.
        F: By element and point.
        weights: Likewise.
        values: The given entries of q, for all elements or by element.
        leaders: Elements with the same one share their mean J. By default none do.
    """
    shared = np.arange(len(F)) if leaders is None else leaders
    grown, sizes = (
        np.bincount(shared, part.sum(axis=1))[shared]
        for part in (weights * (np.linalg.det(F) - 1), weights)
    )
    means, owners = (part.repeat(F.shape[1]) for part in (grown / sizes, groups))
    values = np.broadcast_to(values, (len(F), values.shape[-1])).repeat(F.shape[1], axis=0)
    F = F.reshape(-1, *F.shape[2:])
    whole, P, energy = np.empty((len(F), 3, 3)), np.empty((len(F), 3, 3)), np.empty(len(F))
    for group in np.unique(groups):
        own = owners == group
        whole[own], P[own], energy[own] = laws[group](F[own], means[own], values[own])
    return whole, P, energy
