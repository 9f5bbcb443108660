"""Cheap proofs that a loaded cell resists waves. Far from buckling they spare the exact test."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy

from fenics_micromorph.bloch.wave_factors import SpatialFactors
from fenics_micromorph.bloch.zone import WaveVector
from fenics_micromorph.element.energy import element_energies
from fenics_micromorph.element.law import Law
from fenics_micromorph.element.pointwise import differentiate
from fenics_micromorph.element.pressures import Pressures
from fenics_micromorph.element.tables import Projection
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.voids import wall_facets
from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.kinematics.given import growth
from fenics_micromorph.micro.functional import CellFunctional
from fenics_micromorph.micro.space import CellSpace

# Entries of the elements' matrices, and of responses to loads, that are held at a time.
_CHUNK = 4_000_000
# With more measures of the faces than this, the proof costs as much as the exact test.
_MOST_MEASURES = 600
_ORDER = ["einsum_path", (1, 2), (0, 1)]
_growth = functools.cache(functools.partial(differentiate, growth))


class LoadedCell:
    """A cell's tangent moduli at one state (q, w), with w by node.

    Attributes:
        F: The deformation gradient in rows, by element and point.
    """

    def __init__(
        self, space: CellSpace, laws: list[Law], layout: Kinematics, q: np.ndarray, w: np.ndarray
    ) -> None:
        self._space, self._shear = space, min(law.shear for law in laws)
        mesh, d, weights = space.cell.mesh, space.dimension, space.weights
        nodal = w[mesh.elements]
        F = np.eye(d) + layout.split(q)[0] + nodal.mT[:, None] @ space.gradients
        F = F.reshape(*weights.shape, d * d)
        if q[layout.modal].any():
            F += q[layout.modal] @ CellFunctional(space, laws, layout).modal_table().swapaxes(1, 2)
        self.F = F
        grown, slopes, _ = _growth(d)(F.reshape(-1, d * d))
        self._slopes, self._moduli = slopes.reshape(F.shape), np.empty((*F.shape, d * d))
        energies, given = element_energies(laws, space.cell.mesh, layout.given), q[layout.values]
        programs, projection = [e.mean_program for e in energies], Projection.of(mesh, weights)
        pressures = Pressures(
            programs, mesh.groups, projection, grown.reshape(weights.shape), given
        )
        self._basis, self._bulk = projection.basis, pressures.stiffness
        given = np.broadcast_to(given, (*weights.shape, len(given)))
        inputs = np.dstack([F, given, pressures.at_points])
        for group in np.unique(mesh.groups):
            own = mesh.groups == group
            moduli = energies[group].program(inputs[own].reshape(-1, inputs.shape[2])).hessian
            self._moduli[own] = moduli[:, : d * d, : d * d].reshape(-1, *self._moduli.shape[1:])

    def doubtful[W: WaveVector](self, waves: Sequence[W]) -> list[W]:
        """Those of some waves that may have buckled. The others have surely not."""
        if not np.isfinite(self._moduli).all():
            return list(waves)
        if not waves or self.resists_pointwise():
            return []
        return _doubtful_on_faces(self._space.cell, self.stiffness(), waves)

    def resists_pointwise(self) -> bool:
        """Whether the cell has no voids, and its moduli alone show that it resists every wave.

        With no voids, the mean of a minor of a wave's gradient is zero. So any multiple of the
        minors may be added to the moduli, and one of the shear modulus gives stiffness to turning.
        """
        if _has_voids(self._space.cell):
            return False
        delta = np.eye(self._space.dimension)
        minors = np.einsum("ij,kl->ijkl", delta, delta) - np.einsum("il,kj->ijkl", delta, delta)
        try:
            np.linalg.cholesky(self._moduli + self._shear * minors.reshape(delta.size, -1))
        except np.linalg.LinAlgError:
            return False
        return bool((np.linalg.eigvalsh(self._bulk) >= 0).all())

    def stiffness(self) -> scipy.sparse.csr_matrix:
        """That of the cell with no periodicity, by node and component, and not over its area."""
        space, d, nodes = self._space, self._space.dimension, self._space.cell.mesh.elements
        size, (count, points, width, _) = len(space.cell.mesh.points), space.gradients.shape
        pairs = size * nodes[:, :, None].astype(np.int64) + nodes[:, None]
        keys, places = np.unique(pairs, return_inverse=True)
        blocks = np.zeros((len(keys), d, d))
        for part in np.array_split(np.arange(count), count * points * width * d**3 // _CHUNK + 1):
            G, shape = space.gradients[part], (len(part), points, d, d)
            weighted = space.weights[part, :, None, None] * G
            moduli = self._moduli[part].reshape(*shape, d, d)
            local = np.einsum("epaj,epijkl,epbl->eabik", weighted, moduli, G, optimize=_ORDER)
            rates = (weighted @ self._slopes[part].reshape(shape).mT).reshape(len(part), points, -1)
            swelling = self._basis[part].mT @ rates
            squares = swelling.mT @ self._bulk[part] @ swelling
            local += squares.reshape(-1, width, d, width, d).swapaxes(2, 3)
            for i, k in np.ndindex(d, d):
                blocks[:, i, k] += np.bincount(
                    places[part].ravel(), local[..., i, k].ravel(), len(keys)
                )
        starts = keys.searchsorted(size * np.arange(size + 1))
        return scipy.sparse.bsr_matrix((blocks, keys % size, starts), (d * size,) * 2).tocsr()


@functools.lru_cache(maxsize=4)
def _has_voids(cell: Cell) -> bool:
    return len(wall_facets(cell.mesh, cell.lattice)) > 0


def assembled(rows: np.ndarray, blocks: np.ndarray, size: int = 0) -> scipy.sparse.csr_matrix:
    """The sum of small matrices, each on one row of numbers."""
    places = tuple(part.ravel() for part in np.broadcast_arrays(rows[:, :, None], rows[:, None]))
    return scipy.sparse.csr_matrix((blocks.ravel(), places), (size or rows.max() + 1,) * 2)


def _doubtful_on_faces[W: WaveVector](
    cell: Cell, stiffness: scipy.sparse.csr_matrix, waves: Sequence[W]
) -> list[W]:
    """Test the fields whose opposite faces agree with a wave only in their mean and their tilt.

    The waves are among those fields, and one factorisation serves for all. Springs at a few nodes
    hold the cell for it. They can be taken off if none of them then yields as much as it would
    on its own.
    """
    near, far, periods, pins = _measures(cell)
    d, count = cell.dimension, cell.dimension * len(periods)
    if count > _MOST_MEASURES:
        return list(waves)
    springs = scipy.sparse.identity(len(cell.mesh.points), format="csr")[pins]
    rows = scipy.sparse.kron(scipy.sparse.vstack([far, near, springs]), np.eye(d), format="csr")
    rate, held = float(np.median(stiffness.diagonal())), rows[2 * count :]
    factors = SpatialFactors((stiffness + rate * held.T @ held).tocsr())
    if factors.negatives():
        return list(waves)
    step = _CHUNK // rows.shape[1] + 1
    loads = (rows[start : start + step].toarray().T for start in range(0, rows.shape[0], step))
    yields = rate * np.hstack([rows @ factors.solve(load) for load in loads])

    def resists(wave: W) -> bool:
        phases = np.exp(2j * np.pi * periods @ np.array(wave, dtype=float)).repeat(d)

        def gaps(matrix: np.ndarray, factor: np.ndarray) -> np.ndarray:
            return matrix[:count] - factor[:, None] * matrix[count : 2 * count]

        tied = gaps(yields, phases)
        coupling = tied[:, 2 * count :]
        own = gaps(tied.T, phases.conj()).T
        try:
            taken = scipy.linalg.cho_solve(scipy.linalg.cho_factor(own), coupling)
            left = yields[2 * count :, 2 * count :] - coupling.conj().T @ taken
            np.linalg.cholesky((1 - 1e-10) * np.eye(len(left)) - left)
        except np.linalg.LinAlgError:
            return False
        return True

    return [wave for wave in waves if not resists(wave)]


@functools.lru_cache(maxsize=4)
def _measures(
    cell: Cell,
) -> tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix, np.ndarray, np.ndarray]:
    """The mean and the tilts of each piece of solid on the cell's faces.

    Returns:
        Rows of weights on the nodes, for the near face and for the far one; the periods from the
        one to the other, which a wave's phase goes by; and a few nodes that span each piece.
    """
    mesh, tie = cell.mesh, cell.periodicity.tocoo()
    size, inverse = len(mesh.points), np.linalg.inv(cell.lattice)
    # The lowest image of a node leads, so that one face follows the other as a whole.
    leaders, whole = np.empty(tie.shape[1], dtype=int), np.flatnonzero(tie.data == 1)
    heights = mesh.points[tie.row[whole]] @ inverse @ np.pi ** np.arange(cell.dimension)
    whole = whole[np.argsort(-heights)]
    leaders[tie.col[whole]] = tie.row[whole]
    images = scipy.sparse.csr_matrix((tie.data, (tie.row, leaders[tie.col])), (size, size))
    steps = np.rint((mesh.points[tie.row] - mesh.points[leaders[tie.col]]) @ inverse)
    kinds, kind = np.unique(steps, axis=0, return_inverse=True)
    # A node that follows others in several cells is left out, which only weakens the proof.
    label = np.zeros(size, dtype=int)
    label[tie.row] = kind
    label[tie.row[label[tie.row] != kind]] = still = int(np.abs(kinds).sum(axis=1).argmin())

    rim, links = elements.rim(mesh)[0], []
    for column in rim.T:
        pairs = np.column_stack([column.repeat(rim.shape[1]), rim.ravel()])
        links.append(
            pairs[(label[pairs[:, 0]] == label[pairs[:, 1]]) & (label[pairs[:, 0]] != still)]
        )
    pieces = elements.components(size, np.vstack(links))
    far, periods, pins = [], [], []
    for piece in np.unique(pieces[label != still]):
        nodes = np.flatnonzero(pieces == piece)
        places = (mesh.points[nodes] - mesh.points[nodes].mean(axis=0)) @ inverse
        weights = scipy.linalg.orth(np.column_stack([np.ones(len(nodes)), places]), 1e-4).T
        spread = np.zeros((len(weights), size))
        spread[:, nodes] = weights
        far.append(scipy.sparse.csr_matrix(spread))
        periods += [kinds[label[piece]]] * len(weights)
        spanning = nodes[scipy.linalg.qr(weights, pivoting=True)[2][: len(weights)]]
        pins += [
            *spanning,
            *(images[node].indices[images[node].data.argmax()] for node in spanning),
        ]
    rows = scipy.sparse.vstack(far, format="csr")
    return rows @ images, rows, np.array(periods), np.unique(pins)
