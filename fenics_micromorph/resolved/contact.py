"""Self-contact in a resolved specimen. Every rank finds all springs."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.contact.penalty import Penalty, Touching
from fenics_micromorph.contact.walls import walls_of
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.system import Couplings


class SpecimenContact:
    """The contact energy of all walls, the specimen's outside included.

    Attributes:
        depth: The largest overlap at the last update, in hole spacings.
    """

    def __init__(self, boundary: Boundary, laws: list[Law], size: float) -> None:
        master = boundary.master
        tied = np.flatnonzero(np.bincount(master)[master] > 1)
        walls = walls_of(boundary.mesh, master, tied, size)
        self._master = master
        self._walls, self._penalty = walls, Penalty(walls, laws, size)
        self._near = walls.nodes[walls.facets.neighbours(np.arange(-1, 2))]
        self._touching: Touching | None = None
        self.depth = 0.0

    def update(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy for a displacement by node, and its gradient."""
        walls, forces = self._walls, np.zeros_like(u)
        self._touching = touching = self._penalty((walls.arcs + u.take(walls.nodes, axis=0))[None])
        if touching is None:
            self.depth = 0.0
            return 0.0, forces
        nodes, self.depth = walls.nodes[touching.facets], float(touching.depth.max())
        np.add.at(forces, nodes, touching.energy.gradient.reshape(*nodes.shape, -1))
        return float(touching.energy.value.sum()), forces

    def pressures(self, u: np.ndarray) -> np.ndarray:
        """See `Penalty.pressures`. They are by node, and zero off the walls."""
        walls, found = self._walls, np.zeros(len(u))
        found[self._master[walls.nodes]] = self._penalty.pressures(walls.arcs + u[walls.nodes])
        return found[self._master]

    def couplings(self) -> Couplings | None:
        """The second derivative at the last update."""
        if self._touching is None:
            return None
        facets = self._touching.facets
        nodes = self._walls.nodes[facets].reshape(len(facets), -1)
        # Room is left for walls to slide by a facet.
        near = self._near[facets[:, 1]].reshape(len(facets), 1, -1)
        pairs = np.reshape(np.broadcast_arrays(nodes[..., None], near), (2, -1)).T
        return Couplings(nodes, self._touching.energy.hessian, pairs)
