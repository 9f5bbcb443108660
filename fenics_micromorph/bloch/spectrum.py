"""The bands of a loaded cell over its whole zone: their symmetry, and the gaps."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.pencil import Unstable
from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.geometry import lattices

# By dimension, the steps of the grid along each period. It has the halves and the thirds.
_GRID = {2: 12, 3: 6}
# As shares of ω: the mismatch that still counts as a symmetry, and the narrowest gap.
_ALIKE, _NARROWEST = 2e-4, 2e-3
# As a share of the pencil's shift: a negative ω² above this is round-off.
_NEUTRAL = 1e-5
_MOST_STARTS = 4


class Edge(NamedTuple):
    """The highest or the lowest ω of a band, and a wave vector that has it."""

    omega: float
    wave: np.ndarray


class Spectrum:
    """Making it is collective, as is `gaps`. It raises `Unstable`.

    Wave vectors are in the reciprocal periods of the cell that was solved.

    Attributes:
        highest: The largest ω of each band on a grid.
        lowest: Likewise, the least.
    """

    def __init__(self, waves: ReducedWaves, comm: MPI.Comm) -> None:
        self.waves, self._comm = waves, comm
        cell = waves.pencil.cell
        self._d, self._steps = cell.dimension, _GRID[cell.dimension]
        maps = symmetries(self.at, cell.lattice, comm)
        grid = lattices.grid(*[range(self._steps)] * self._d)
        places = self._steps ** np.arange(self._d)[::-1]
        own, index = np.unique((grid @ maps % self._steps @ places).min(0), return_inverse=True)
        self._grid, self._own = grid / self._steps, own
        squares = np.array(shared(comm, waves.squares, self._grid[own]))
        if squares.min() < -_NEUTRAL * waves.pencil.shift:
            raise Unstable(self._grid[own[squares[:, 0].argmin()]])
        self._omega = _roots(squares)[index]
        self.highest, self.lowest = self._omega.max(axis=0), self._omega.min(axis=0)

    def at(self, wave: np.ndarray) -> np.ndarray:
        """The angular frequencies of one wave vector."""
        return _roots(self.waves.squares(wave))

    def gaps(self, bands: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows (low, high) between so many bands, and how many lie below each."""
        counts = np.flatnonzero(is_wide(self.highest[: bands - 1], self.lowest[1:bands])) + 1
        found = shared(
            self._comm, lambda n: [edge.omega for edge in self.edges(n, True)], counts.tolist()
        )
        rows = np.reshape(found, (-1, 2))
        wide = is_wide(*rows.T)
        return rows[wide], counts[wide]

    def edges(self, below: int, open_only: bool = False) -> tuple[Edge, Edge]:
        """The top of one band and the bottom of the next. This is serial.

        Args:
            below: The number of the lower band, from 1.
            open_only: Whether to give up as soon as the two are seen to overlap.
        """
        signs, pair = np.array([-1, 1]), slice(below - 1, below + 1)
        table = self._omega[:, pair] * signs
        best = [Edge(own.min(), self._grid[own.argmin()]) for own in table.T]

        def value(steps: np.ndarray, side: int) -> tuple[float, np.ndarray]:
            wave = steps / self._steps
            squares, slopes = (part[pair] for part in self.waves.slopes(wave))
            omega = _roots(squares)
            for k in np.flatnonzero(signs * omega < [edge.omega for edge in best]):
                best[k] = Edge(signs[k] * omega[k], wave)
            if open_only and not is_wide(-best[0].omega, best[1].omega):
                raise StopIteration
            scale = signs[side] / np.abs(table[:, side]).max()
            return scale * omega[side], scale * slopes[side] / (
                2 * omega[side] + 1e-300
            ) / self._steps

        with contextlib.suppress(StopIteration):
            for side in (0, 1):
                for start in self._starts(table[:, side]):
                    # Off the lines of symmetry, on which the search would stay.
                    near = start * self._steps + [0.11, 0.07, 0.05][: self._d]
                    options = {"maxfun": 25, "ftol": 1e-9, "gtol": 1e-5}
                    scipy.optimize.minimize(value, near, side, "L-BFGS-B", True, options=options)
        return Edge(-best[0].omega, best[0].wave), best[1]

    def _starts(self, values: np.ndarray) -> np.ndarray:
        """The grid's local minima that may hide a value below its lowest."""
        cube = values.reshape([self._steps] * self._d)
        lowest, highest = (
            rank(cube, size=3, mode="wrap").ravel()
            for rank in (scipy.ndimage.minimum_filter, scipy.ndimage.maximum_filter)
        )
        likely = (values <= lowest) & (values - (highest - values) / 2 <= values.min())
        own = self._own[likely[self._own]]
        return self._grid[own[values[own].argsort()[:_MOST_STARTS]]]


def is_wide(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Whether two edges leave a gap."""
    return np.greater(high, (1 + _NARROWEST) * low)


def symmetries(
    at: Callable[[np.ndarray], np.ndarray], lattice: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """The matrices R with ω(k @ R) = ω(k): reversed time, and some of the lattice's."""
    maps = [np.eye(len(lattice), dtype=int)]
    if comm.rank == 0:
        probes = np.array([[0.13, 0.34, 0.22], [0.41, -0.19, 0.07]])[:, : len(lattice)]
        pairs = [(k, at(k)) for k in probes]
        for R in zone.lattice_maps(lattice):
            if all(np.allclose(at(k @ R), omega, _ALIKE, 0) for k, omega in pairs):
                maps.append(R)
    return comm.bcast(np.concatenate([maps, np.negative(maps)]))


def shared[A, B](
    comm: MPI.Comm, function: Callable[[A], B], arguments: Sequence[A] | np.ndarray
) -> list[B]:
    """A function of each argument, with the work shared among the ranks."""
    parts = comm.allgather(list(map(function, arguments[comm.rank :: comm.size])))
    return [parts[k % comm.size][k // comm.size] for k in range(len(arguments))]


def _roots(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(squares.clip(0))
