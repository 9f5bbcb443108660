"""Self-contact in a resolved specimen. Each rank searches its walls, and all get the springs."""

from mpi4py import MPI

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.contact.penalty import Penalty
from fenics_micromorph.contact.walls import walls_of
from fenics_micromorph.element.law import Law
from fenics_micromorph.fem.system import Couplings
from fenics_micromorph.geometry import elements


class SpecimenContact:
    """The contact energy of all walls, the specimen's outside included.

    Args:
        boundary: That of the specimen.
        laws: The material of each group.
        size: The hole spacing.
        own: Marks this rank's facets of the rim.
        comm: The ranks.

    Attributes:
        nodes: By facet, those of this rank's walls.
        depth: The largest overlap at the last update, in hole spacings.
        couplings: The second derivative there.
    """

    def __init__(
        self, boundary: Boundary, laws: list[Law], size: float, own: np.ndarray, comm: MPI.Comm
    ) -> None:
        inner, self._master, self._comm = (
            elements.rim(boundary.mesh)[0][:, 2],
            boundary.master,
            comm,
        )
        self._walls = walls = walls_of(
            boundary.mesh, self._master, inner[boundary.tied[inner] | ~own], size
        )
        self._penalty = Penalty(walls, laws, size) if len(walls.nodes) else None
        self.nodes, self._near = walls.nodes, walls.facets.neighbours(np.arange(-1, 2))
        self.depth = 0.0
        self.couplings: Couplings | None = None

    def update(self, u: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """For a displacement of the `nodes`: the energy, some nodes, and its gradient by them."""
        touching, own = self._penalty((self._walls.arcs + u)[None]) if self._penalty else None, None
        if touching:
            facets, energy = touching.facets, touching.energy
            nodes = self.nodes[facets].reshape(len(facets), -1)
            # Room is left for walls to slide by a facet.
            near = self.nodes[self._near[facets[:, 1]]].reshape(len(facets), -1)
            own = nodes, near, touching.depth, energy.value, energy.gradient, energy.hessian
        parts = (
            [part for part in self._comm.allgather(own) if part]
            if self._comm.size > 1
            else [own] * bool(own)
        )
        if not parts:
            self.depth, self.couplings = 0.0, None
            return 0.0, np.zeros(0, dtype=int), np.zeros((0, 2))
        nodes, near, depth, value, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
        pairs = np.reshape(np.broadcast_arrays(nodes[..., None], near[:, None]), (2, -1)).T
        self.depth, self.couplings = float(depth.max()), Couplings(nodes, hessian, pairs)
        return float(value.sum()), nodes.ravel(), gradient.reshape(-1, 2)

    def pressures(self, u: np.ndarray) -> np.ndarray:
        """See `Penalty.pressures`. Both fields are by node, and these are zero off the walls."""
        found = np.zeros(len(u))
        if self._penalty:
            found[self._master[self.nodes]] = self._penalty.pressures(
                self._walls.arcs + u[self.nodes]
            )
        self._comm.Allreduce(MPI.IN_PLACE, found)
        return found[self._master]
