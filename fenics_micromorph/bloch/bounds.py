"""A cheap proof that a cell resists waves. Far from buckling it spares the exact test of each."""

from collections.abc import Sequence

import numpy as np
import scipy

from fenics_micromorph.bloch.faces import OnFaces
from fenics_micromorph.bloch.zone import WaveVector

# The springs that tie the faces, over a node's stiffness. Softer ones would only prove less.
_TIED = 100


class Bound:
    """Opposite faces follow a wave only in their mean and their tilt, which can only soften it.

    Args:
        faces: The cell's stiffness, whose values may change.
        points: The places of its nodes.
    """

    def __init__(self, faces: OnFaces, points: np.ndarray) -> None:
        self._faces, ties, d = faces, faces.ties, faces.ties.components
        far, near, periods = ties.images()
        # A pair that is the other way round belongs to the same face.
        back = periods @ np.pi ** np.arange(d) < 0
        far, near = np.where(back, [near, far], [far, near])
        kinds, kind = np.unique(
            np.where(back[:, None], -periods, periods), axis=0, return_inverse=True
        )
        measures, own_periods = [], []
        for k, period in enumerate(kinds):
            places = points[far[kind == k]] / np.ptp(points)
            weights = scipy.linalg.orth(
                np.column_stack([np.ones(len(places)), places - places[0]]), 1e-4
            )
            measures.append(np.zeros((2, len(points), weights.shape[1])))
            for side, nodes in zip(measures[-1], (far, near), strict=True):
                np.add.at(side, nodes[kind == k], weights)
            own_periods += [period] * (d * weights.shape[1])
        both = np.kron(np.dstack(measures)[:, ties.outer[::d]], np.eye(d))
        self._basis, self._periods = scipy.linalg.orth(np.hstack(list(both))), np.array(own_periods)
        self._far, self._near = both.mT @ self._basis

    def doubtful[W: WaveVector](self, waves: Sequence[W]) -> list[W]:
        """Those of some waves on which the stiffness may not be positive. On the others it is."""
        half, basis = self._faces.half, self._basis
        rate = 2 * np.median(half.diagonal())
        if self._faces.negatives or not rate > 0:
            return list(waves)
        # Springs hold the measures while all else is eliminated, and are then taken off.
        held = rate * basis @ basis.T
        held += half
        held[np.diag_indices_from(held)] += half.diagonal()
        factor, failure = scipy.linalg.lapack.dpotrf(held.T, clean=False, overwrite_a=True)
        if failure:
            return list(waves)
        yields = basis.T @ scipy.linalg.lapack.dpotrs(factor, basis)[0]
        stiffness = np.linalg.inv(yields) - rate * np.eye(len(yields))

        def resists(wave: W) -> bool:
            phases = np.exp(2j * np.pi * self._periods @ np.array(wave, dtype=float))
            gaps = self._far - phases[:, None] * self._near
            return not scipy.linalg.lapack.zpotrf(stiffness + _TIED * rate * gaps.conj().T @ gaps)[
                1
            ]

        return [wave for wave in waves if not resists(wave)]
