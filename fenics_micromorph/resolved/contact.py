"""Self-contact in a resolved specimen. Every rank finds all springs, and the first adds them."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.contact.penalty import Penalty, Touching
from fenics_micromorph.contact.walls import walls_of
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.system import Couplings

# How many nodes to either side a point may slide before the matrix needs a new pattern.
_SLIDE = 4


class SpecimenContact:
    """The contact energy of all walls, the specimen's outside included.

    Attributes:
        depth: The largest overlap at the last update, in hole spacings.
    """

    def __init__(self, boundary: Boundary, laws: list[Law], size: float) -> None:
        master = boundary.master
        tied = np.flatnonzero(np.bincount(master)[master] > 1)
        walls = walls_of(boundary.mesh, master, tied)
        self._master = master
        self._walls, self._penalty = walls, Penalty(walls, laws, size)
        self._near = walls.nodes[walls.neighbours(np.arange(-_SLIDE, _SLIDE + 1))]
        self._touching: Touching | None = None
        self.depth = 0.0

    def update(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy for a displacement by node, and its gradient."""
        walls, forces = self._walls, np.zeros_like(u)
        self._touching = touching = self._penalty((walls.points + u[walls.nodes])[None])
        if touching is None:
            self.depth = 0.0
            return 0.0, forces
        nodes, self.depth = walls.nodes[touching.points], float(touching.depth.max())
        np.add.at(forces, nodes, touching.energy.gradient.reshape(*nodes.shape, -1))
        return float(touching.energy.value.sum()), forces

    def pressures(self, u: np.ndarray) -> np.ndarray:
        """See `Penalty.pressures`. They are by node, and zero off the walls."""
        walls, found = self._walls, np.zeros(len(u))
        found[self._master[walls.nodes]] = self._penalty.pressures(walls.points + u[walls.nodes])
        return found[self._master]

    def couplings(self) -> Couplings | None:
        """The second derivative at the last update."""
        if self._touching is None:
            return None
        points = self._touching.points
        pairs = np.broadcast_arrays(
            self._near[points[:, 0], _SLIDE - 1 : _SLIDE + 2, None], self._near[points[:, 2], None]
        )
        return Couplings(
            self._walls.nodes[points], self._touching.energy.hessian, np.reshape(pairs, (2, -1)).T
        )
