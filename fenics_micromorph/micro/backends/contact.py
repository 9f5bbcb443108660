"""A back end whose cells' walls cannot pass through each other."""

import functools

import numpy as np
import scipy.sparse
import ufl

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.contact.penalty import Penalty, Touching
from fenics_micromorph.contact.springs import Springs
from fenics_micromorph.contact.walls import walls_of
from fenics_micromorph.element.pointwise import evaluate
from fenics_micromorph.geometry.periodic import Rim
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.materials.expressions import symbol
from fenics_micromorph.micro.backends.base import Backend, Linearisation, in_batches
from fenics_micromorph.micro.functional import CellFunctional

# A back end may take as long for one cell as for so many, so those that fit in ride along.
_LANES = 8


class ContactBackend:
    """A `Backend` that adds the contact energy to another's. Open cells go to it bare."""

    def __init__(self, inner: Backend, functional: CellFunctional) -> None:
        self._inner, self._area = inner, functional.space.cell.area
        space, kinematics, cell = functional.space, functional.kinematics, functional.space.cell
        rim = Rim(cell.mesh)
        against = rim.facets[rim.contacts(cell.lattice).facing >= 0, 2]
        walls = walls_of(cell.mesh, rim.classes(cell.lattice), against)
        tie = cell.periodicity[walls.nodes]
        if tie.nnz > len(walls.nodes) or not walls.closed.all():
            raise InputError("for contact, a hole's wall needs matching nodes on the cell's edges")
        self._penalty = Penalty(walls, functional.laws, kinematics.spacing)
        self._rest, self._nodes = walls.points, tie.indices
        self._rates = _rates(kinematics, walls.points, space.modes_at_nodes()[:, walls.nodes])
        near = self._nodes[walls.neighbours(np.arange(-2, 3))]
        links = (np.ones(near.size), (self._nodes.repeat(near.shape[1]), near.ravel()))
        self._near = scipy.sparse.csr_matrix(links, shape=(tie.shape[1],) * 2)

    def touching(self, q: np.ndarray, w: np.ndarray) -> Touching | None:
        """The contact springs of cells in the states (q, w)."""
        return self._penalty(self._positions(q, w))

    def pressures(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        """See `Penalty.pressures`. They are by independent node, for one cell."""
        found = np.zeros(self._near.shape[0])
        found[self._nodes] = self._penalty.pressures(self._positions(q[None], w[None])[0])
        return found

    def _positions(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        moved = w.reshape(len(w), -1, self._rest.shape[1])[:, self._nodes]
        return self._rest + np.tensordot(q, self._rates, (1, 2)) + moved

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        springs: Springs | None = None,
    ) -> Linearisation:
        """See `Backend.linearise`."""
        with np.errstate(invalid="ignore"):
            touching = self.touching(q, w)
        if touching is None:
            return self._inner.linearise(q, w, shift, force)
        closed, states = np.unique(touching.states, return_inverse=True)
        springs, corners = self._springs(touching, states, loaded=force is None)
        apart = np.setdiff1d(np.arange(len(q)), closed, assume_unique=True)
        if len(apart) <= -len(closed) % _LANES:
            closed, apart, springs = np.append(closed, apart), apart[:0], springs.padded(len(q))
        bare = self._inner.linearise
        sprung = functools.partial(bare, springs=springs)
        result = in_batches([(closed, sprung), (apart, bare)], q, w, shift, force)
        np.add.at(result.condensed, touching.states, corners)
        return result

    def average(self, q: np.ndarray) -> np.ndarray:
        """See `Backend.average`."""
        return self._inner.average(q)

    def _springs(
        self, touching: Touching, states: np.ndarray, loaded: bool
    ) -> tuple[Springs, np.ndarray]:
        """The springs' rows of w, and their parts of [[Ψ_qq, Ψ_q], [Ψ_q, 2 Ψ]]."""
        by_x, nodes = touching.energy.times(1 / self._area), self._nodes[touching.points]
        rates = self._rates[touching.points].reshape(*by_x.gradient.shape, -1)
        border = np.dstack([by_x.hessian @ rates, loaded * by_x.gradient])
        return Springs(states, nodes, by_x.hessian, border, self._near), by_x.through(
            rates
        ).packed()


def _rates(kinematics: Kinematics, points: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """How points of the walls move with q, by point, direction and entry. They do so linearly."""
    q, given = ufl.variable(symbol(kinematics.size)), symbol(1 + len(modes), kinematics.dimension)
    X, *phi = (given[k, :] for k in range(1 + len(modes)))
    rates = ufl.diff(kinematics.position(q, X, phi, ufl.zero(len(X))), q)
    entries = [rates[index] for index in np.ndindex(rates.ufl_shape)]
    values = evaluate(entries, given, np.stack([points, *modes], axis=1))
    return values.reshape(len(points), *rates.ufl_shape)
