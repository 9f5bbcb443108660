"""Learn a basis for w, and a cubature over a few elements, from solved cells.

The basis is a proper orthogonal decomposition of w and dw/dq, in the energy at rest. The cubature
is a sum over few elements, with positive weights, that gives the same stresses, tangents and forces
as the sum over all.
"""

from collections import deque

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.micro.backends.batched import BatchedBackend
from fenics_micromorph.micro.backends.reduced import Reduction
from fenics_micromorph.micro.newton import Cells
from fenics_micromorph.micro.solved_states import chunks_of
from fenics_micromorph.surrogate.measure import ErrorMeasure

# The sizes of basis to try in turn, and the cubature's elements for each of its fields.
_SIZES, _ELEMENTS = (64, 96, 144, 216, 324), 3.25
# A reduced cell may have this share of a full one's elements, and of the operations of its factors.
_SHARE = 0.6
# The cubature is fitted to so many recent cells. In the basis, a cell fades as others follow.
MEMORY, _FADING = 64, 0.985
# The change of strain that dw/dq is weighed by, against w.
_REACH = 0.02
# Random fields of the basis that forces are tested with.
_TESTS = 40
# The weights of sums, against the stress: tangents; the basis's forces; and their rates with q.
_TANGENT, _FORCE, _RATE = 0.05, 0.2, 0.015
# Elements are added so many at a time, if no two are more alike than the second number.
_AT_ONCE, _ALIKE = 12, 0.5
_CHUNK = 256


def affordable_sizes(backend: BatchedBackend) -> list[int]:
    """The sizes of basis that would save time. There are none for a small cell."""
    plan, rows = backend.plan, backend.plan.most_rows
    return [
        size
        for size in _SIZES
        if backend.large
        and _ELEMENTS * size < _SHARE * plan.element_count
        and _ELEMENTS * size**2 * rows * (size + rows) < _SHARE * plan.solver_flops
    ]


class Learner:
    """Gathers what solved cells teach. All ranks hold the same.

    Args:
        backend: The full cell.
        rest: That cell at rest.
        measure: What errors are weighed by.
        largest: The largest basis that will be asked for.
    """

    def __init__(
        self, backend: BatchedBackend, rest: Cells, measure: ErrorMeasure, largest: int
    ) -> None:
        self._backend, self._measure, self._room = backend, measure, largest + largest // 4
        self._chunks = chunks_of(np.arange(backend.plan.element_count), _CHUNK)
        self._stiffness = self._assembled(rest)
        self._basis = self._dual = np.zeros((0, rest.w.shape[1]))
        self._importance = np.zeros(0)
        self._sums: deque[np.ndarray] = deque(maxlen=MEMORY)
        self._seen = 0
        self._extend_basis(rest)

    def learn(self, cells: Cells, size: int, comm: MPI.Comm) -> None:
        """Take in some full cells, for a basis of about this size. It is collective."""
        self._extend_basis(cells)
        own = np.array_split(np.arange(len(cells.q)), comm.size)[comm.rank]
        sums = [self._parts(cells[i : i + 1], size, self._seen + i) for i in own.tolist()]
        for part in comm.allgather(sums):
            self._sums.extend(part)
        self._seen += len(cells.q)

    def reduction(self, size: int) -> Reduction:
        """The best one with a basis of this size."""
        elements, weights = cubature(np.hstack(self._sums), round(_ELEMENTS * size))
        return Reduction(self._basis[:size], self._dual[:size], elements, weights)

    def _assembled(self, cell: Cells) -> scipy.sparse.csr_matrix:
        values, unknowns = [], []
        for elements in map(self._backend.elements, self._chunks):
            own = elements.unknowns.shape[1]
            values.append(elements(cell.q[0], cell.w[0, elements.unknowns])[:, :own, :own].ravel())
            unknowns.append(elements.unknowns)
        places = np.concatenate(unknowns).astype(np.int32)
        rows, columns = places.repeat(own, axis=1).ravel(), np.tile(places, own).ravel()
        shape = (cell.w.shape[1],) * 2
        return scipy.sparse.csr_matrix((np.concatenate(values), (rows, columns)), shape)

    def _extend_basis(self, cells: Cells) -> None:
        constraints = self._backend.constraints
        for chunk in chunks_of(np.arange(len(cells.q)), 16):
            rates = _REACH * cells.steps[chunk, :-1] / self._measure.scales[:, None]
            new = np.vstack([cells[chunk].predict(cells.q[chunk]), *rates])
            new -= new @ constraints.T @ constraints
            old = _FADING ** len(chunk) * self._importance
            fields = np.vstack([old[:, None] * self._basis, new])
            forces = np.vstack([old[:, None] * self._dual, (self._stiffness @ new.T).T])
            gram = np.diag(np.pad(old**2, (0, len(new))))
            gram[len(old) :] = forces[len(old) :] @ fields.T
            values, vectors = np.linalg.eigh(gram)
            kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1][: self._room]
            self._importance = np.sqrt(values[kept])
            mixing = (vectors[:, kept] / self._importance).T
            self._basis, self._dual = mixing @ fields, mixing @ forces

    def _parts(self, cell: Cells, size: int, seed: int) -> np.ndarray:
        """Each element's part in random sums of what a cubature must meet at one cell."""
        measure, random, n = self._measure, np.random.default_rng(seed), cell.q.shape[1]
        basis, unknowns = self._basis[:size], cell.w.shape[1]
        # Directions in (w, q, 1), each with the energy of a unit strain at rest.
        along_q = np.hstack([cell.steps[0, :-1], np.eye(n, n + 1)]) / measure.scales[:, None]
        fields = random.standard_normal((_TESTS, len(basis))) @ basis
        fields = np.pad(fields * np.sqrt(measure.modulus / _TESTS), ((0, 0), (0, n + 1)))
        tests = np.vstack([along_q, fields])
        residual = np.eye(1, tests.shape[1], tests.shape[1] - 1)
        trials = np.vstack([residual, random.standard_normal(n) @ along_q])
        stress = measure.references(cell.condensed[:, -1, :-1], 0.0)[0]
        by_trial = [[1 / stress, _FORCE / stress], [_TANGENT, _RATE]]
        weights = np.repeat(by_trial, [n, _TESTS], axis=1).ravel() / measure.modulus

        w, parts = cell.predict(cell.q)[0], []
        tests, trials = np.ascontiguousarray(tests.T), np.ascontiguousarray(trials.T)
        for elements in map(self._backend.elements, self._chunks):
            matrices = elements(cell.q[0], w[elements.unknowns])
            border = np.tile(unknowns + np.arange(n + 1), (len(matrices), 1))
            rows = np.hstack([elements.unknowns, border])
            products = (matrices @ trials[rows]).mT @ tests[rows]
            parts.append(products.reshape(len(rows), -1) * weights)
        return np.concatenate(parts, dtype=np.float32)


def cubature(parts: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About so many rows of a matrix, and positive weights, whose sum is near to that of all."""
    whole, lengths = parts.sum(axis=0, dtype=float), np.linalg.norm(parts, axis=1)
    chosen, weights = np.zeros(0, dtype=int), np.zeros(0)
    rows, gram, missing = np.zeros((0, len(whole))), np.zeros((0, 0)), whole
    for _ in range(count):
        gains = parts @ missing.astype(np.float32) / np.maximum(lengths, 1e-30)
        gains[chosen] = 0
        best = np.argsort(-gains)[: 5 * _AT_ONCE]
        best = best[gains[best] > 1e-7 * np.linalg.norm(whole)]
        if len(chosen) >= count or not len(best):
            break
        new = best[_unlike(parts[best] / lengths[best, None])]
        chosen, rows = np.append(chosen, new), np.vstack([rows, parts[new]])
        gram = np.pad(gram, (0, len(new)))
        gram[-len(new) :] = rows[-len(new) :] @ rows.T
        gram[:, -len(new) :] = gram[-len(new) :].T
        while (weights := _least_squares(gram, rows @ whole)).min() <= 0:
            kept = weights > 0
            chosen, rows, gram = chosen[kept], rows[kept], gram[kept][:, kept]
        missing = whole - weights @ rows
    # In their own order, elements of one material follow each other, and fill the kernel's lanes.
    order = np.argsort(chosen)
    return chosen[order], weights[order]


def _unlike(directions: np.ndarray) -> list[int]:
    cosines, picked = np.abs(directions @ directions.T), [0]
    for i in range(1, len(directions)):
        if len(picked) < _AT_ONCE and cosines[i, picked].max() < _ALIKE:
            picked.append(i)
    return picked


def _least_squares(gram: np.ndarray, moments: np.ndarray) -> np.ndarray:
    # Mirror images among the elements may have the very same parts.
    steadied = gram + np.diag(1e-10 * gram.diagonal())
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(steadied), moments)
