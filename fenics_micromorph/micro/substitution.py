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
    """

    def __init__(self, measure: Measure, kinematics: Kinematics, q: np.ndarray) -> None:
        self._H = H = kinematics.strains
        F = q[:, H] + np.eye(kinematics.dimension).ravel()
        programs = _programs(measure, kinematics.dimension)
        parts = zip(*(program(F) for program in programs), strict=True)
        self.z = q.astype(float)
        self.z[:, H], self._slope, self._curvature = (np.stack(part, axis=1) for part in parts)

    def to_q(self, by_z: Responses) -> Responses:
        """Derivatives by q, from those by z."""
        by_q = self._transformed(by_z, self._slope)
        by_q.tangent[:, self._H, self._H] += self._geometric(by_z.stress)
        return by_q

    def to_z(self, by_q: Responses) -> Responses:
        """Derivatives by z, from those by q. The measure must be invertible."""
        inverse = np.linalg.inv(self._slope)
        by_z = self._transformed(by_q, inverse)
        by_z.tangent[:, self._H, self._H] -= inverse.mT @ self._geometric(by_z.stress) @ inverse
        return by_z

    def _geometric(self, stress: np.ndarray) -> np.ndarray:
        return np.einsum("ck,ckij->cij", stress[:, self._H], self._curvature)

    def _transformed(self, responses: Responses, slope: np.ndarray) -> Responses:
        stress, tangent, H = responses.stress.copy(), responses.tangent.copy(), self._H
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
        turns = kinematics.turning
        self._change = Substitution(kinematics.unturned, kinematics, q) if turns else None
        self.z = self._change.z if self._change else q

    def to_q(self, by_z: Responses) -> Responses:
        """Derivatives by q, from the cells' own."""
        return self._change.to_q(by_z) if self._change else by_z
