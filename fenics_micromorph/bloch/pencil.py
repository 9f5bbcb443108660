"""The stiffness and the mass of a loaded cell, against small waves of any wave vector.

A wave is z(X + a) = z(X) exp(2πi k·n), for the period a = n @ lattice. Its angular frequency ω
solves K(k) z = ω² M(k) z.
"""

from dataclasses import replace

import numpy as np
import scipy

from fenics_micromorph.bloch.bounds import LoadedCell, assembled
from fenics_micromorph.bloch.wave_factors import Sparse, factorised
from fenics_micromorph.common.errors import ConvergenceError
from fenics_micromorph.contact.penalty import Penalty
from fenics_micromorph.contact.walls import cell_walls
from fenics_micromorph.geometry import elements, periodic, shapes
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.space import CellSpace

type Springs = tuple[Sparse, np.ndarray, np.ndarray]


class Unstable(Exception):
    """The state gives way to a wave, or with none, to a field within the cell."""

    def __init__(self, wave: np.ndarray | None = None) -> None:
        super().__init__(wave)
        self.wave = wave


class Pencil:
    """Its rows are the cell's nodes, and then any of their images that walls touch.

    Walls that touch stay in touch, and slide with no friction. A pressure stays as it is.

    Args:
        model: A cell.
        q: Its state.
        w: Likewise.
        densities: The mass for each unit of undeformed volume, by group.
        part: A part of the cell on which that state repeats. By default the whole is taken.

    Attributes:
        cell: What was taken, with its mesh at that state's design.
        nodes: The number of each of its nodes in the whole.
        displacement: Of its nodes.
        F: The mean deformation gradient.
        stiffness: K with no periodicity, by row and component.
        mass: M, likewise.
        periods: The n that rows lie at, as rows.
        ties: For each of those, the map from a wave's unknowns to the rows that lie there.
        sources: For each unknown, the row that is that unknown itself.
        shift: A low ω², by which K is shifted to be positive.
    """

    def __init__(
        self,
        model: CellModel,
        q: np.ndarray,
        w: np.ndarray,
        densities: np.ndarray,
        part: Cell | None = None,
    ) -> None:
        kinematics, space, whole = model.kinematics, model.meshed.whole, model.cell.mesh
        self.nodes = np.arange(len(whole.points))
        if part is not None and part is not model.cell:
            space, self.nodes = CellSpace(part), elements.nearest(whole.points, part.mesh.points)
        given, entries = space.cell, q[kinematics.designed]
        self.cell = cell = replace(given, mesh=given.mesh_at(entries))
        mesh, self.F = cell.mesh, np.eye(cell.dimension) + kinematics.split(q)[0]
        self.displacement = model.displacements(q[None], w[None])[0, self.nodes]
        self.displacement -= mesh.points - given.mesh.points
        with space.moved(entries):
            nodal = model.meshed.at_nodes(w[None])[0, self.nodes]
            loaded = LoadedCell(space, model.laws, kinematics, q, nodal)
            stiffness = self._solid(model, q, space, loaded)
            table = shapes.functions(mesh.shape, mesh.elements.shape[1], space.points)[0]
            masses = densities[mesh.groups, None] * space.weights
        mass = assembled(mesh.elements, np.einsum("ep,pa,pb->eab", masses, table, table))
        d = stiffness.shape[0] // len(mesh.points)
        tie, periods = periodic.with_periods(given.mesh, cell.lattice, cell.periodicity)
        rows, columns, weights = tie.row, tie.col, tie.data
        home = (weights == 1) & ~periods.any(axis=1)
        self.sources = (d * rows[home][columns[home].argsort(), None] + np.arange(d)).ravel()
        if touching := self._springs(model, given):
            springs, nodes, jumps = touching
            own = np.argsort(rows)[np.sort(rows).searchsorted(nodes)]
            rows = np.append(rows, len(mesh.points) + np.arange(len(nodes)))
            columns, weights = np.append(columns, columns[own]), np.append(weights, weights[own])
            periods = np.vstack([periods, periods[own] + jumps])
            for matrix, size in ((stiffness, springs.shape[0]), (mass, springs.shape[0] // d)):
                matrix.resize(size, size)
            stiffness = stiffness + springs
        identity = scipy.sparse.identity(d)
        self.stiffness, self.mass = stiffness, scipy.sparse.kron(mass, identity, format="csr")
        self.periods, kinds = np.unique(periods, axis=0, return_inverse=True)
        self.ties = [
            scipy.sparse.kron(
                scipy.sparse.coo_matrix(
                    (weights[own], (rows[own], columns[own])), (mass.shape[0], tie.shape[1])
                ),
                identity,
                format="csr",
            )
            for own in kinds == np.arange(len(self.periods))[:, None]
        ]
        self.shift = 0.1 * model.modulus * cell.area ** (1 - 2 / cell.dimension) / masses.sum()

    def _solid(
        self, model: CellModel, q: np.ndarray, space: CellSpace, loaded: LoadedCell
    ) -> Sparse:
        """The solid's stiffness, by node and component."""
        return loaded.stiffness()

    def _springs(self, model: CellModel, given: Cell) -> Springs | None:
        """The stiffness of walls that touch; and the images that it needs, by node and period."""
        if not model.contact:
            return None
        cell, count = self.cell, len(self.cell.mesh.points)
        walls = cell_walls(given)
        jumps = walls.arcs - given.anchor.points[walls.nodes]
        places = (cell.mesh.points + self.displacement)[walls.nodes] + jumps @ self.F.T
        touching = Penalty(walls, [law.anchor for law in model.laws], cell.size)(places[None])
        if touching is None:
            return None
        periods = np.rint(jumps @ np.linalg.inv(cell.lattice))
        keys = np.dstack([walls.nodes, periods]).astype(int)[touching.facets]
        keys = keys.reshape(len(keys), -1, 3)
        keys[..., 1:] -= keys[:, :1, 1:]
        rows, away = keys[..., 0].copy(), keys[..., 1:].any(axis=2)
        images, numbers = np.unique(keys[away], axis=0, return_inverse=True)
        rows[away] = count + numbers
        unknowns = (2 * rows[..., None] + np.arange(2)).reshape(len(rows), -1)
        springs = assembled(unknowns, touching.energy.hessian, 2 * (count + len(images)))
        return springs, images[:, 0], images[:, 1:]

    def tie(self, wave: np.ndarray) -> Sparse:
        """From a wave's unknowns to the rows."""
        phases = np.real_if_close(np.exp(2j * np.pi * self.periods @ wave), tol=1e4)
        return sum(phase * tie for phase, tie in zip(phases, self.ties, strict=True))

    def quotient(self, wave: np.ndarray, unknowns: np.ndarray) -> float:
        """A shape's stiffness over its mass."""
        z = self.tie(wave) @ unknowns
        return float(np.vdot(z, self.stiffness @ z).real / np.vdot(z, self.mass @ z).real)

    def solved(self, wave: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest ω², by shift and invert, and their unknowns as columns; or `Unstable`."""
        T = self.tie(wave)
        K, M = ((T.conj().T @ matrix @ T).tocsr() for matrix in (self.stiffness, self.mass))
        if K.shape[0] < 4 * count + 20:
            values, vectors = scipy.linalg.eigh(K.toarray(), M.toarray())
            return values[:count], vectors[:, :count]
        factors = factorised(K + self.shift * M, self.cell.dimension)
        if factors.negatives():
            raise Unstable(wave)
        inverse = scipy.sparse.linalg.LinearOperator(
            K.shape, lambda z: factors.solve(M @ z), dtype=K.dtype
        )
        start = np.random.default_rng(0).standard_normal(K.shape[0]).astype(K.dtype)
        try:
            # The last step squares this tolerance.
            found = scipy.sparse.linalg.eigs(inverse, count, v0=start, tol=1e-4)[1]
        except scipy.sparse.linalg.ArpackError as error:
            raise ConvergenceError(f"the cell's waves were not found: {error}") from None
        span = scipy.linalg.orth(found if np.iscomplexobj(K) else real_parts(found), 1e-9)
        values, mixes = scipy.linalg.eigh(*(span.conj().T @ (matrix @ span) for matrix in (K, M)))
        return values[:count], span @ mixes[:, :count]


def real_parts(columns: np.ndarray) -> np.ndarray:
    """Real columns that span the given ones."""
    return np.hstack([columns.real, columns.imag]) if np.iscomplexobj(columns) else columns
