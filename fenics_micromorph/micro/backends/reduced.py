"""A back end that seeks w in a small basis, and integrates over a few weighted elements."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from fenics_micromorph.contact.springs import Springs
from fenics_micromorph.micro.backends.base import Earlier, Linearisation, in_batches
from fenics_micromorph.micro.backends.batched import BatchedBackend


@dataclass
class Reduction:
    """What stands in for a cell's mesh.

    Attributes:
        basis: Fields w that meet the constraints, as rows.
        dual: The rows that give a w's coordinates in that basis.
        elements: The elements that are integrated.
        weights: How many times each counts.
    """

    basis: np.ndarray
    dual: np.ndarray
    elements: np.ndarray
    weights: np.ndarray


class ReducedBackend:
    """A `Backend` whose w are whole fields, so that they can pass to the full cell and back.

    Args:
        full: The cell that it stands in for.
        covers: Whether it may do so at each row of q. Elsewhere it is the full cell.

    Attributes:
        size: That of the basis in use, or zero.
    """

    def __init__(self, full: BatchedBackend, covers: Callable[[np.ndarray], np.ndarray]) -> None:
        self._full, self._covers = full, covers
        self.size = 0

    def use(self, reduction: Reduction) -> None:
        """Change the reduction."""
        self._reduction, self.size = reduction, len(reduction.basis)
        self._elements = self._full.elements(reduction.elements)
        self._single = reduction.basis.astype(np.float32)
        self._local = np.ascontiguousarray(self._single.T)[self._elements.unknowns]
        self._metric = reduction.basis @ reduction.basis.T

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        springs: Springs | None = None,
        earlier: Earlier = None,
    ) -> Linearisation:
        """See `Backend.linearise`."""
        if not self.size or springs is not None:
            return self._full.linearise(q, w, shift, force, springs, earlier)
        covered = self._covers(q)
        ways: list[tuple[np.ndarray, Callable[..., Linearisation]]] = [
            (np.flatnonzero(covered), self.in_basis),
            (np.flatnonzero(~covered), self._full.linearise),
        ]
        return in_batches(ways, q, w, shift, force, earlier=earlier)

    def in_basis(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        earlier: Earlier = None,
    ) -> Linearisation:
        """As `linearise`, but always reduced. The correction also takes w into the basis."""
        reduction = self._reduction
        basis, result = reduction.basis, Linearisation.empty(len(q), q.shape[1], w.shape[1])
        inside = w @ reduction.dual.T @ basis
        before = zip(*earlier, strict=True) if earlier else [None] * len(q)
        parts = [self._assemble(*state) for state in zip(q, inside, before, strict=True)]
        matrices, residuals, corners = map(np.array, zip(*parts, strict=True))
        stiffness, couplings = np.split(matrices.astype(float), [len(basis)], axis=2)
        if shift is not None:
            stiffness += shift[:, None, None] * self._metric
        borders = np.dstack([couplings, (residuals if force is None else -force) @ basis.T])
        solved, result.stable[:] = zip(*map(_solved, stiffness, -borders), strict=True)
        steps = np.array(solved)
        condensed = corners + steps @ borders
        result.condensed[:] = (condensed + condensed.mT) / 2
        result.released[:] = -np.vecdot(steps[:, -1], borders[:, :, -1])
        rows = steps.reshape(-1, len(basis)).astype(np.float32)
        np.matmul(rows, self._single, out=result.steps.reshape(len(rows), -1))
        if force is None:
            result.steps[:, -1] += inside - w
        self._full.add_outline(q, result.condensed)
        return result

    def average(self, q: np.ndarray) -> np.ndarray:
        """See `Backend.average`."""
        return self._full.average(q)

    def _assemble(
        self, q: np.ndarray, w: np.ndarray, earlier: Earlier
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The basis's stiffness beside its coupling to q, the nodal residual, and the corner.

        The first takes most of the time and moves no equilibrium, so it has single precision.
        """
        local, unknowns = self._local, self._elements.unknowns
        count, own, size = local.shape
        weights = self._reduction.weights
        matrices = self._elements(q, w[unknowns], earlier and (earlier[0], earlier[1][unknowns]))
        rows = matrices[:, :own, :-1].astype(np.float32)
        rows *= weights.astype(np.float32)[:, None, None]
        forces = np.empty((count, own, size + len(q)), dtype=np.float32)
        np.matmul(rows[:, :, :own], local, out=forces[:, :, :size])
        forces[:, :, size:] = rows[:, :, own:]
        matrix = local.reshape(-1, size).T @ forces.reshape(count * own, -1)
        residual = weights[:, None] * matrices[:, -1, :own]
        nodal = np.bincount(unknowns.ravel(), residual.ravel(), len(w))
        return matrix, nodal, np.einsum("e,eij->ij", weights, matrices[:, own:, own:])


def _solved(matrix: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, bool]:
    """The solutions as rows, and whether the matrix is positive. NaN passes through."""
    if not np.isfinite(matrix).all():
        return np.full_like(sides.T, np.nan), False
    _, solutions, failed = scipy.linalg.lapack.dposv(matrix, sides)
    return (scipy.linalg.lapack.dsysv(matrix, sides)[2] if failed else solutions).T, not failed
