"""The energy of walls that overlap, stated once in UFL, with its exact derivatives.

Every point of a wall is held out of the opposite wall by a spring, so no side is preferred.
"""

import functools
from dataclasses import dataclass

import numpy as np
import ufl

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.contact.search import Search
from fenics_micromorph.contact.walls import Walls
from fenics_micromorph.element.compiled import Compiled
from fenics_micromorph.element.law import Law
from fenics_micromorph.element.pointwise import Derivatives, Program, differentiate

# Each stage of a spring: its stiffness, in shear moduli, and the overlaps over which it sets in,
# in hole spacings. The second acts only where closed holes are squeezed further.
_STAGES = ((400.0, 0.0, 5e-4), (8000.0, 9e-4, 1.6e-3))
MOST_OVERLAP = 0.002


def contact_warning(contact: bool, when: str, where: str = "", dimension: int = 2) -> str:
    """What to say of walls that cross, with contact or without."""
    if contact:
        return (
            f"{when} walls{where} overlap by more than {MOST_OVERLAP} hole spacings: "
            "they are pressed together so hard that the result is somewhat too soft"
        )
    return (
        f"a hole has closed{where} {when}; with no self-contact its walls pass through "
        "each other, so the result is too soft there, and the forces are too low once many have "
        f"closed{': solve it afresh, without contact=False' * (dimension == 2)}"
    )


def overlap(rows: Expr, bend: Expr) -> Expr:
    """How far a point lies behind a curve, from the arm and the slope at its foot, and the bend.

    It is exact to second order in the point's offset along the curve. That offset is zero at the
    foot, so the Hessian is exact, and changes of the bend do not enter it.
    """
    arm, slope = rows[0, :], rows[1, :]
    square = ufl.dot(slope, slope)
    across = (slope[0] * arm[1] - slope[1] * arm[0]) / ufl.sqrt(square)
    return across - bend * ufl.dot(arm, slope) ** 2 / (2 * square)


def spring(depth: Expr) -> Expr:
    """The energy for each unit of a wall's length, over the shear modulus."""
    energy = 0
    for stiffness, start, full in _STAGES:
        # A cubic start gives the energy two continuous derivatives.
        g, onset = ufl.max_value(depth - start, 0), full - start
        linear = (g**2 - onset * g + onset**2 / 3) / 2
        energy += stiffness * ufl.conditional(ufl.lt(g, onset), g**3 / (6 * onset), linear)
    return energy


@functools.cache
def _program() -> Program:
    """A spring's energy, in the arm and the slope at its foot, for a fixed bend."""
    return Compiled(
        **vars(differentiate(lambda rows, bend: spring(overlap(rows, bend)), 2, fixed=1))
    )


@functools.cache
def _depth() -> Program:
    return differentiate(overlap, 2, fixed=1).value_alone()


@dataclass(frozen=True)
class Touching:
    """The springs that are in use, each between five points of the walls.

    Attributes:
        states: The index of each spring's state in the batch.
        points: Its points.
        depth: Its overlap, in hole spacings.
        energy: Its energy, with the derivatives by its ten coordinates.
    """

    states: np.ndarray
    points: np.ndarray
    depth: np.ndarray
    energy: Derivatives


class Penalty:
    """The contact energy of some walls.

    Args:
        walls: The walls.
        laws: The material of each of their groups.
        size: The hole spacing.
    """

    def __init__(self, walls: Walls, laws: list[Law], size: float) -> None:
        self.walls, self._size, self._search = walls, size, Search(walls, size)
        moduli = np.array([law.shear for law in laws])[walls.groups]
        self._strengths = moduli * self._search.spacing * size

    def __call__(self, positions: np.ndarray) -> Touching | None:
        """The springs for positions by state, point and direction, or None if nothing touches."""
        pairs = self._search(positions)
        if pairs is None or not len(pairs.states):
            return None
        weights = pairs.weights / self._size
        rows = weights @ positions[pairs.states[:, None], pairs.points]
        inputs = np.column_stack([rows.reshape(-1, 4), pairs.bends])
        by_rows = _program()(inputs).times(self._strengths[pairs.points[:, 0]])
        shapes = np.einsum("sap,ij->saipj", weights, np.eye(2)).reshape(len(weights), 4, -1)
        return Touching(pairs.states, pairs.points, _depth()(inputs)[0], by_rows.through(shapes))

    def pressures(self, positions: np.ndarray) -> np.ndarray:
        """For one state, the force on each unit of the deformed walls' length, at their points."""
        forces = np.zeros_like(positions)
        if (touching := self(positions[None])) is not None:
            pushes = touching.energy.gradient.reshape(*touching.points.shape, -1)
            np.add.at(forces, touching.points, pushes)
        arms = positions[self.walls.neighbours(np.array([-1, 1]))] - positions[:, None]
        # By Simpson's rule, the middle of a quadratic facet bears twice as much as a vertex.
        shares = (1 + np.arange(len(positions)) % 2) / 3
        return np.linalg.norm(forces, axis=1) / (shares * np.linalg.norm(arms, axis=2).sum(axis=1))
