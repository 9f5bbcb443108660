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
from fenics_micromorph.geometry import elements, shapes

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
    """The springs that are in use, summed where they join the same facets.

    Attributes:
        states: The index of each sum's state in the batch.
        facets: That of its points, and the two in turn that their feet lie on.
        depth: Its largest overlap, in hole spacings.
        energy: Its energy, with the derivatives by the coordinates of those facets' nodes.
    """

    states: np.ndarray
    facets: np.ndarray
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
        moduli = np.array([law.shear for law in laws])[walls.groups[walls.owners]]
        self._next = walls.facets.neighbours(np.array([1]))
        self._strengths = moduli * self._search.spacing * size

    def __call__(self, arcs: np.ndarray) -> Touching | None:
        """The springs for positions by state, facet, node and direction; None if none touch."""
        pairs, walls = self._search(arcs), self.walls
        if pairs is None or not len(pairs.states):
            return None
        inputs = np.column_stack([pairs.rows / self._size, pairs.bends])
        by_rows = _program()(inputs).times(self._strengths[pairs.points[:, 0]])
        owners, shares = walls.owners[pairs.points], walls.weights[pairs.points]
        # A facet's start is the end of the one before, so the points around a foot lie on two.
        ends = owners[:, 4] != owners[:, 3]
        owners[:, 4], shares[ends, 4] = owners[:, 3], np.eye(shares.shape[2])[1]
        slots = np.where(owners == owners[:, 1:2], 1, 2) * (np.arange(5) > 0)
        spread = (slots[..., None] == np.arange(3))[..., None] * shares[:, :, None]
        weights = pairs.weights / self._size @ spread.reshape(len(owners), 5, -1)
        keys = np.column_stack([pairs.states, owners[:, :2], self._next[owners[:, 1]]])
        # The search lists the springs along the walls, so like ones follow each other.
        new = np.append(True, np.diff(keys, axis=0).any(axis=1))
        firsts = np.flatnonzero(new)
        depth = np.maximum.reduceat(_depth()(inputs)[0], firsts)
        return Touching(keys[new, 0], keys[new, 1:], depth, _summed(by_rows, weights, new))

    def pressures(self, arcs: np.ndarray) -> np.ndarray:
        """For one state, the force on each unit of the deformed walls' length, at their nodes."""
        if (touching := self(arcs[None])) is None:
            return np.zeros(arcs.shape[:2])
        classes, (places, weights) = self.walls.classes, shapes.rule("interval", arcs.shape[1])
        values, slopes = elements.arc_weights(places[:, 0], arcs.shape[1])
        forces, normals = np.zeros((2, classes.max() + 1, 2))
        np.add.at(forces, classes[touching.facets].ravel(), touching.energy.gradient.reshape(-1, 2))
        # The forces of a unit pressure.
        np.add.at(
            normals, classes, values.T * weights @ elements.normal((slopes @ arcs)[:, :, None])
        )
        forces, normals = forces[classes], normals[classes]
        return (np.vecdot(forces, normals) / np.vecdot(normals, normals)).clip(min=0)


def _summed(by_rows: Derivatives, weights: np.ndarray, new: np.ndarray) -> Derivatives:
    """Sum each run of springs, by the nodes' coordinates. One product serves a whole run."""
    runs, firsts = new.cumsum() - 1, np.flatnonzero(new)
    places = np.arange(len(new)) - firsts[runs]
    chain = np.zeros((len(new), 4, 2 * weights.shape[2]))
    chain[:, ::2, ::2] = chain[:, 1::2, 1::2] = weights
    both = np.zeros((2, len(firsts), places.max() + 1, *chain.shape[1:]))
    both[0, runs, places], both[1, runs, places] = chain, by_rows.hessian @ chain
    left, right = both.reshape(2, len(firsts), -1, chain.shape[2])
    gradient = np.add.reduceat(np.vecmat(by_rows.gradient, chain), firsts)
    return Derivatives(np.add.reduceat(by_rows.value, firsts), gradient, left.mT @ right)
