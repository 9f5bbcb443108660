"""A cell that is reduced once for all wave vectors, to a hundred or two unknowns.

A wave is the sum of two parts. One is given on the cell's faces, takes the wave's phases there, and
is in equilibrium inside. The other vanishes on the faces. Neither part's shapes depend on the wave
vector, so each gets a small real basis. The bases grow from waves that are solved in full, until
they foretell the next ones.
"""

import itertools
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.bloch.pencil import Pencil, Unstable, real_parts
from fenics_micromorph.common.errors import ConvergenceError
from fenics_micromorph.common.parallel import together
from fenics_micromorph.common.progress import note

# The relative error in ω that two complex waves in a row must meet, before they are learnt.
_TOLERANCE = 4e-5
# The root of the share of its energy that a wave may leave outside the bases, at first.
_LEFT = 4e-3
_SPARE_BANDS, _MOST_WAVES = 2, 60


class ReducedWaves:
    """Making it is collective. Its frequencies are upper bounds.

    Args:
        pencil: The cell.
        bands: How many are wanted.
        statics: Nodal fields that the faces must hold exactly, as columns. Those of uniform
            strains make long waves exact.
        comm: The ranks, which share the waves that are solved in full.

    Attributes:
        size: The number of its unknowns.
        solves: How many waves were solved in full.
    """

    def __init__(self, pencil: Pencil, bands: int, statics: np.ndarray, comm: MPI.Comm) -> None:
        self.pencil, self.bands = pencil, bands
        ties, d, interior = pencil.ties, pencil.cell.dimension, pencil.on_faces()
        if interior.negatives:
            raise Unstable
        self._on_faces, self._inner = shared, inner = ties.shared, ~ties.outer
        self._extended = interior.extended
        positive = pencil.stiffness + pencil.shift * pencil.mass
        faces = ties.at(np.zeros(d))[:, shared]
        self._metrics = positive[inner][:, inner], faces.T @ positive @ faces
        self._bases = [np.zeros((metric.shape[0], 0)) for metric in self._metrics]
        # The fields that the projections are over; and of each, its unknown and its period.
        self._fields, self._labels = np.zeros((len(inner), 0)), np.zeros((0, 1 + d), dtype=int)
        self._projections, self.size, self.solves = np.zeros((2, 0, 0)), 0, 0

        own = statics[ties.sources]
        self._add_faces(self._novel(1, own[shared] / np.abs(own).max(axis=0), 1e-7, relative=True))
        self._grow(comm)
        del self._extended

    def squares(self, wave: np.ndarray) -> np.ndarray:
        """The lowest ω² of a wave vector."""
        K, M = self._matrices(self._phases(wave))
        return scipy.linalg.eigh(K, M, eigvals_only=True, check_finite=False)[: self.bands]

    def slopes(self, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, and their derivatives by the wave vector, as rows."""
        values, vectors = self._pairs(wave)
        rates = 2j * np.pi * self._gaps.T * self._phases(wave)
        K, M = (np.vecdot(vectors.T, (part @ vectors).mT).real for part in self._matrices(rates))
        return values, (K - values * M).T

    def shape(self, wave: np.ndarray, band: int) -> np.ndarray:
        """A wave by row, with unit mass."""
        phases = np.exp(2j * np.pi * self._labels[:, 1:] @ wave)
        return self._fields @ (phases * self._pairs(wave)[1][self._labels[:, 0], band])

    def _pairs(self, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        K, M = self._matrices(self._phases(wave))
        return scipy.linalg.eigh(K, M, subset_by_index=(0, self.bands - 1), check_finite=False)

    def _phases(self, wave: np.ndarray) -> np.ndarray:
        return np.real_if_close(np.exp(2j * np.pi * self._gaps @ wave), tol=1e4)

    def _matrices(self, phases: np.ndarray) -> np.ndarray:
        """K and M, for a row of phases or for each of several."""
        parts = np.stack([phases.real, phases.imag], axis=-1).astype(float)
        both = np.moveaxis(self._tables @ parts[..., None, None, :, :], -4, 0)
        return both.view(complex)[..., 0] if np.iscomplexobj(phases) else both[..., 0]

    def _grow(self, comm: MPI.Comm) -> None:
        pencil, waves = self.pencil, _waves(self.pencil.cell.dimension)
        solved = pencil.solver(min(self.bands + _SPARE_BANDS, len(self._on_faces)))
        met, left = 0, _LEFT
        while met < 2:
            if self.solves >= _MOST_WAVES:
                raise ConvergenceError("no small basis holds the cell's waves: ask for fewer bands")
            note(f"reducing the cell, {self.solves} waves solved")
            batch = list(itertools.islice(waves, comm.size))
            with together(comm, Unstable, ConvergenceError):
                own = solved(batch[comm.rank])
            for wave, (values, vectors) in zip(batch, comm.allgather(own), strict=True):
                self.solves += 1
                foretold = np.iscomplexobj(vectors) and self._error(wave, values) < _TOLERANCE
                met = met + 1 if foretold else 0
                self._learn(wave, vectors / np.sqrt(np.abs(values) + pencil.shift), left)
                # Small errors in many directions may add up.
                while self._error(wave, values) > _TOLERANCE / 3 and left > 1e-3 * _LEFT:
                    left /= 1.5
                    self._learn(wave, vectors / np.sqrt(np.abs(values) + pencil.shift), left)

    def _error(self, wave: np.ndarray, values: np.ndarray) -> float:
        if self.size < len(values):
            return np.inf
        exact = values[: self.bands]
        return ((self.squares(wave) - exact) / (2 * np.abs(exact) + self.pencil.shift / 50)).max()

    def _learn(self, wave: np.ndarray, vectors: np.ndarray, left: float) -> None:
        rows = real_parts(self.pencil.ties.at(wave) @ vectors)
        inside = (rows - self._extended(rows))[self._inner]
        new = self._novel(0, inside, left)
        fields = np.zeros((len(rows), new.shape[1]))
        fields[self._inner] = new
        self._add([fields], np.zeros((1, len(wave)), dtype=int))
        self._add_faces(self._novel(1, real_parts(vectors[self._on_faces]), left))

    def _novel(
        self, part: int, fields: np.ndarray, least: float, relative: bool = False
    ) -> np.ndarray:
        """Add to a basis what it lacks of some fields, and return that."""
        metric, basis = self._metrics[part], self._bases[part]
        for _ in range(2):
            fields = fields - basis @ (basis.T @ (metric @ fields))
        squares, axes = np.linalg.eigh(fields.T @ (metric @ fields))
        kept = squares > least**2 * (squares.max(initial=0) if relative else 1)
        new = fields @ (axes[:, kept] / np.sqrt(squares[kept]))
        self._bases[part] = np.hstack([basis, new])
        return new

    def _add_faces(self, new: np.ndarray) -> None:
        ties = self.pencil.ties
        parts = (ties.weighted(one)[:, self._on_faces] for one in np.eye(len(ties.periods)))
        self._add([self._extended(part @ new) for part in parts], ties.periods.astype(int))

    def _add(self, images: list[np.ndarray], periods: np.ndarray) -> None:
        """New unknowns, each with a field at each of some periods."""
        if not (count := images[0].shape[1]):
            return
        new, old = np.hstack(images), self._fields.shape[1]
        unknowns = np.tile(self.size + np.arange(count), len(images))
        self._labels = np.vstack(
            [self._labels, np.column_stack([unknowns, periods.repeat(count, 0)])]
        )
        self._fields, self.size = np.hstack([self._fields, new]), self.size + count
        both = np.pad(self._projections, ((0, 0), (0, new.shape[1]), (0, new.shape[1])))
        for projection, matrix in zip(both, (self.pencil.stiffness, self.pencil.mass), strict=True):
            projection[:, old:] = self._fields.T @ (matrix @ new)
            projection[old:, :old] = projection[:old, old:].T
        self._projections = both
        self._tabulate()

    def _tabulate(self) -> None:
        """Sum the projections by the gap between two fields' periods, which sets their phase."""
        periods, kinds = np.unique(self._labels[:, 1:], axis=0, return_inverse=True)
        gaps = (periods - periods[:, None]).reshape(-1, periods.shape[1])
        self._gaps, which = np.unique(gaps, axis=0, return_inverse=True)
        which, unknowns = which.reshape(len(periods), -1)[kinds][:, kinds], self._labels[:, 0]
        places = ((unknowns[:, None] * self.size + unknowns) * len(self._gaps) + which).ravel()
        sums = [
            np.bincount(places, a.ravel(), self.size**2 * len(self._gaps))
            for a in self._projections
        ]
        self._tables = np.reshape(sums, (2, self.size, self.size, -1))


def _waves(dimension: int) -> Iterator[np.ndarray]:
    """The real waves, at which patterns form and bands end, and then others with no symmetry."""
    yield from map(np.array, itertools.product((0.0, 0.5), repeat=dimension))
    steps = (1.3247, 1.2207)[dimension - 2] ** -np.arange(1.0, dimension + 1)
    yield from ((n * steps + 0.5) % 1 - 0.5 for n in itertools.count(1))
