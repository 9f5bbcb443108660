"""Cubic energies about solved cells, each with an estimate of how its error grows."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.micro.states import Responses
from fenics_micromorph.surrogate.measure import ErrorMeasure

# The third derivative that is assumed until one is seen, with stiffnesses at rest as the unit.
_FIRST_DOUBT = 10.0
# How much of an earlier doubt, and of an earlier third derivative, outlasts a solve.
_LASTING_DOUBT, _LASTING_THIRD = 0.3, 0.7
# Over a move shorter than this, a tangent changes mostly by the error of its solve.
_SHORT = 2e-4


@dataclass
class Cubics:
    """Ψ(q + δ) ≈ Ψ + P·δ + C[δ, δ]/2 + T[δ, δ, δ]/6, for a batch of centres q.

    Attributes:
        q: The centres.
        condensed: The solved [[C, P], [P, 2Ψ]] there.
        third: T, from how C changed between the centres so far.
        heading: The unit direction of the last such move, in scaled variables. Along it T is known.
        doubts: The error of stress over |δ|², for any δ; and what a δ across the heading adds.
    """

    q: np.ndarray
    condensed: np.ndarray
    third: np.ndarray
    heading: np.ndarray
    doubts: np.ndarray

    @classmethod
    def about(cls, q: np.ndarray, condensed: np.ndarray) -> "Cubics":
        """Those of cells with no history."""
        count, n = q.shape
        doubts = np.tile([0.0, _FIRST_DOUBT], (count, 1))
        return cls(q.copy(), condensed.copy(), np.zeros((count, n, n, n)), 0 * q, doubts)

    def __getitem__(self, rows: np.ndarray) -> "Cubics":
        return Cubics(*(array[rows] for array in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, other: "Cubics") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    def joined(self, other: "Cubics") -> "Cubics":
        """These, then the others."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Cubics(*map(np.concatenate, pairs))

    def responses(self, q: np.ndarray) -> Responses:
        """The energies at rows of q, with their exact derivatives."""
        at, change = Responses.unpack(self.condensed, np.zeros(len(q))), q - self.q
        bent = _along(self.third, change)
        linear, quadratic = _along(at.tangent, change), _along(bent, change)
        energy = at.energy + _along(at.stress + linear / 2 + quadratic / 6, change)
        return Responses(energy, at.stress + linear + quadratic / 2, at.tangent + bent, at.error)

    def expected_errors(
        self, q: np.ndarray, measure: ErrorMeasure
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scaled distances to rows of q, and the norms of the errors of stress and tangent."""
        change = (q - self.q) * measure.scales
        across = change - _along(self.heading, change)[:, None] * self.heading
        lengths = np.linalg.norm([change, across], axis=2).T
        slopes = self.doubts * lengths
        return lengths[:, 0], _along(slopes, lengths), 2 * slopes.sum(axis=1)

    def moved(self, q: np.ndarray, condensed: np.ndarray, measure: ErrorMeasure) -> "Cubics":
        """The cubics about newly solved cells, which learn from how these ones missed them."""
        change, guess = q - self.q, self.responses(q)
        exact = Responses.unpack(condensed, guess.error)
        length = np.maximum(np.linalg.norm(change * measure.scales, axis=1), 1e-9)
        heading = change * measure.scales / length[:, None]

        growth = exact.tangent - self.condensed[:, :-1, :-1]
        missed = np.maximum(
            measure.stress_norms(exact.stress - guess.stress) / length,
            measure.tangent_norms(exact.tangent - guess.tangent, exact.tangent) / 2,
        )
        seen = np.column_stack([missed, measure.tangent_norms(growth, exact.tangent) / 2])
        doubts = np.maximum(seen / length[:, None], _LASTING_DOUBT * self.doubts)

        dual = heading * measure.scales / length[:, None]
        third = _LASTING_THIRD * self.third
        trust = length**2 / (length**2 + _SHORT**2)
        third += _least_tensor(
            trust[:, None, None] * (growth - _along(third, change)), change, dual
        )
        return Cubics(q, condensed, third, heading, doubts)


def _along(tensors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    count, n = vectors.shape
    rows = tensors.reshape(count, n, n ** (tensors.ndim - 2))
    return (vectors[:, None] @ rows).reshape(count, *tensors.shape[2:])


def _least_tensor(image: np.ndarray, vectors: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """The symmetric T with T[vector] = image that vanishes where the dual does.

    This is Powell's symmetric update, one order up. Each dual times its vector is 1.
    """
    pulled = _along(image, vectors)
    pulled = pulled - _along(pulled, vectors)[:, None] * duals / 3
    mixed = duals[:, :, None] * pulled[:, None]
    part = duals[:, :, None, None] * (image - (mixed + mixed.mT) / 2)[:, None]
    return part + part.transpose(0, 2, 3, 1) + part.transpose(0, 3, 1, 2)
