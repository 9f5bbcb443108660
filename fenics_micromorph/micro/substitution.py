"""Change the variables H of an energy, with UFL's derivatives in the chain rule."""

import functools
from collections.abc import Callable

import numpy as np

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.element.pointwise import Program, differentiate
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.states import Responses

type Measure = Callable[[Expr], Expr]


@functools.lru_cache(maxsize=64)
def _programs(measure: Measure, dimension: int) -> list[Program]:
    def component(index: tuple[int, ...]) -> Program:
        return differentiate(lambda F: measure(F)[index], dimension)

    return list(map(component, np.ndindex(dimension, dimension)))


@functools.lru_cache(maxsize=64)
def _values(measure: Measure, dimension: int) -> list[Program]:
    return [whole.value_alone() for whole in _programs(measure, dimension)]


def substituted(measure: Measure, kinematics: Kinematics, q: np.ndarray) -> np.ndarray:
    """`Substitution.z`, without the cost of its derivatives."""
    F, z = q[:, kinematics.strains] + np.eye(kinematics.dimension).ravel(), q.astype(float)
    values = (program(F)[0] for program in _values(measure, kinematics.dimension))
    z[:, kinematics.strains] = np.column_stack(list(values))
    return z


class Substitution:
    """A batch of q in which H is replaced by a tensor measure of I + H.

    Attributes:
        z: The new variables.
        slope: The measure's derivative by H.
    """

    def __init__(self, measure: Measure, kinematics: Kinematics, q: np.ndarray) -> None:
        self._H = H = kinematics.strains
        F = q[:, H] + np.eye(kinematics.dimension).ravel()
        programs = _programs(measure, kinematics.dimension)
        parts = zip(*(program(F) for program in programs), strict=True)
        self.z = q.astype(float)
        self.z[:, H], self.slope, self._curvature = (np.stack(part, axis=1) for part in parts)

    def to_q(self, by_z: Responses) -> Responses:
        """Derivatives by q, from those by z."""
        by_q = _transformed(by_z, self._H, self.slope)
        by_q.tangent[:, self._H, self._H] += self.geometric(by_z.stress[:, self._H])
        return by_q

    def to_z(self, by_q: Responses) -> Responses:
        """Derivatives by z, from those by q. The measure must be invertible."""
        H, inverse = self._H, np.linalg.inv(self.slope)
        by_z = _transformed(by_q, H, inverse)
        by_z.tangent[:, H, H] -= inverse.mT @ self.geometric(by_z.stress[:, H]) @ inverse
        return by_z

    def geometric(self, stress: np.ndarray) -> np.ndarray:
        """The stiffness that stresses along the measure owe to its curvature."""
        return np.einsum("ck,ckij->cij", stress, self._curvature)


def _transformed(responses: Responses, H: slice, slope: np.ndarray) -> Responses:
    stress, tangent = responses.stress.copy(), responses.tangent.copy()
    stress[:, H] = (stress[:, None, H] @ slope)[:, 0]
    tangent[:, :, H] = tangent[:, :, H] @ slope
    tangent[:, H] = slope.mT @ tangent[:, H]
    return Responses(responses.energy, stress, tangent, responses.error)


class Turning:
    """A batch of q as its cells see it, that is, without rotation if the modes turn.

    Attributes:
        z: The cells' variables.
    """

    def __init__(self, kinematics: Kinematics, q: np.ndarray) -> None:
        self._kinematics, self.z = kinematics, q
        if kinematics.turning:
            H, identity = kinematics.split(q)[0], np.eye(kinematics.dimension)
            self._frames = kinematics.frames(H)
            U, self.z = self._frames.mT @ (identity + H), q.astype(float)
            self.z[:, kinematics.strains] = ((U + U.mT) / 2 - identity).reshape(-1, identity.size)

    def to_q(self, by_z: Responses) -> Responses:
        """Derivatives by q, from the cells' own.

        U has no handy formula in F, but F has one in U and a turn. So its chain rule is inverted.
        """
        kinematics = self._kinematics
        if not kinematics.turning:
            return by_z
        H, d = kinematics.strains, kinematics.dimension
        change = Substitution(kinematics.turned, kinematics, self.z)
        unturn = np.einsum("cki,jl->cijkl", self._frames, np.eye(d)).reshape(change.slope.shape)
        inverse = np.linalg.solve(change.slope, unturn)
        transposed = np.arange(d * d).reshape(d, d).T.ravel()
        by_q = _transformed(by_z, H, (inverse + inverse[:, transposed]) / 2)
        geometric = change.geometric((unturn @ by_q.stress[:, H, None])[..., 0])
        by_q.tangent[:, H, H] -= inverse.mT @ geometric @ inverse
        return by_q
