"""How far an approximate response is from a solved cell's, in terms that have no units."""

import numpy as np
import scipy

from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.states import Responses

_LEAST_STRESS = 1e-6


class ErrorMeasure:
    """Weighs the entries of q, of stresses and of tangents by the stiffness at rest.

    Attributes:
        modulus: The largest stiffness against a stretch.
        scales: Factors on q that make the diagonal of the tangent the same for all entries.
    """

    def __init__(self, kinematics: Kinematics, at_rest: np.ndarray) -> None:
        self._modal, self._known = kinematics.modal, kinematics.known
        self._designed = bool(kinematics.design)
        self.modulus = float(np.diag(at_rest)[kinematics.gradients.diagonal()].max())
        self.scales = np.sqrt(np.abs(np.diag(at_rest)[:-1]) / self.modulus)
        # A given entry may have no stiffness of its own to go by.
        self.scales[kinematics.values] += kinematics.units[kinematics.values]
        self._stiffness = np.outer(self.scales, self.scales) * self.modulus

    def distances(self, q: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The scaled distance from each row of q to the nearest of some others, or inf for none."""
        gaps = scipy.spatial.distance.cdist(q * self.scales, others * self.scales)
        return gaps.min(axis=1, initial=np.inf)

    def farthest(self, q: np.ndarray, known: np.ndarray, most: int, apart: float) -> list[int]:
        """Some rows of q, each the farthest from those known and those before, if `apart`."""
        gaps, rows = self.distances(q, known), list[int]()
        while len(rows) < most and gaps.max(initial=0) > apart:
            rows.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, self.distances(q, q[rows[-1:]]))
        return rows

    def stress_norms(self, stress: np.ndarray) -> np.ndarray:
        """The sizes of stresses, as the strains that would cause them at rest."""
        return np.linalg.norm(stress / self.scales, axis=1) / self.modulus

    def references(self, stress: np.ndarray, typical: float) -> np.ndarray:
        """What errors of these stresses are relative to: their own norm, or a typical one."""
        return np.maximum(self.stress_norms(stress), max(typical, _LEAST_STRESS))

    def tangent_shares(self, q: np.ndarray, least: float) -> np.ndarray:
        """A tangent counts in full while the pattern is small, since it decides how that grows.

        In a design it also gives the derivatives, so if it counts at all, it does so in full.
        """
        least = 1.0 if self._designed and least else least
        return np.interp(self.patterns(q), [0.1, 0.4], [1.0, least])

    def patterns(self, q: np.ndarray) -> np.ndarray:
        """The size of each row's pattern, over that of its largest entry."""
        scaled = np.abs(q * self.scales)
        return scaled[:, self._modal].max(axis=1, initial=0) / scaled.max(axis=1, initial=1e-300)

    def tangent_weights(self, tangent: np.ndarray) -> np.ndarray:
        """For each entry. One that has grown stiffer than at rest may be off in proportion."""
        roots = np.sqrt(np.maximum((tangent / self._stiffness).diagonal(0, 1, 2), 1))
        return self._known / (roots[:, :, None] * roots[:, None])

    def tangent_norms(self, change: np.ndarray, tangent: np.ndarray) -> np.ndarray:
        """The sizes of changes to tangents."""
        weighted = self.tangent_weights(tangent) * change / self._stiffness
        return np.abs(weighted).max(axis=(1, 2), initial=0)

    def errors(
        self, answered: Responses, exact: Responses, typical: float, shares: np.ndarray
    ) -> np.ndarray:
        """The larger of each stress's error and a share of its tangent's."""
        stress = self.stress_norms(answered.stress - exact.stress)
        tangent = self.tangent_norms(answered.tangent - exact.tangent, exact.tangent)
        return np.maximum(stress / self.references(exact.stress, typical), shares * tangent)
