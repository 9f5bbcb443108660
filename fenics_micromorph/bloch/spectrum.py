"""The bands of a loaded cell over its whole zone: their symmetry, a path to show, and the gaps."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.bloch import zone
from fenics_micromorph.bloch.pencil import Unstable
from fenics_micromorph.bloch.reduced_waves import ReducedWaves
from fenics_micromorph.geometry import elements, lattices

# By dimension, the steps of the grid along each period. It has the halves and the thirds.
_GRID = {2: 12, 3: 6}
# As shares of ω: the mismatch that still counts as a symmetry, and the narrowest gap.
_ALIKE, _NARROWEST = 2e-4, 2e-3
# As a share of the pencil's shift: a negative ω² above this is round-off.
_NEUTRAL = 1e-5
_MOST_STARTS, _PATH_POINTS = 4, 48


class Edge(NamedTuple):
    """The highest or the lowest ω of a band, and a wave vector that has it."""

    omega: float
    wave: np.ndarray


class Spectrum:
    """Making it is collective, as are `path` and `gaps`. It raises `Unstable`.

    Wave vectors are in the reciprocal periods of the cell that was solved.

    Attributes:
        maps: The matrices R with ω(k @ R) = ω(k). They are found from the bands themselves.
    """

    def __init__(self, waves: ReducedWaves, comm: MPI.Comm) -> None:
        self.waves, self._comm = waves, comm
        cell = waves.pencil.cell
        self._d, self._steps = cell.dimension, _GRID[cell.dimension]
        self.maps = comm.bcast(self._symmetries(cell.lattice) if comm.rank == 0 else None)
        grid = lattices.grid(*[range(self._steps)] * self._d)
        places = self._steps ** np.arange(self._d)[::-1]
        own, index = np.unique(
            (grid @ self.maps % self._steps @ places).min(0), return_inverse=True
        )
        self._grid, self._own = grid / self._steps, own
        squares = np.array(self._shared(waves.squares, self._grid[own]))
        if squares.min() < -_NEUTRAL * waves.pencil.shift:
            raise Unstable(self._grid[own[squares[:, 0].argmin()]])
        self._omega = _roots(squares)[index]

    def at(self, wave: np.ndarray) -> np.ndarray:
        """The angular frequencies of one wave vector."""
        return _roots(self.waves.squares(wave))

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows (low, high), and how many bands lie below each."""
        lows, highs = self._omega.max(axis=0)[:-1], self._omega.min(axis=0)[1:]
        counts = np.flatnonzero(highs > (1 + _NARROWEST) * lows) + 1
        found = self._shared(
            lambda n: [edge.omega for edge in self.edges(n, True)], counts.tolist()
        )
        rows = np.reshape(found, (-1, 2))
        wide = rows[:, 1] > (1 + _NARROWEST) * rows[:, 0]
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
            if open_only and best[1].omega <= -(1 + _NARROWEST) * best[0].omega:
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

    def path(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """From the deformed zone's middle through each kind of its faces and corners, and back.

        Returns:
            The wave vectors, their ω, the distance to each, and the indices of the turns.
        """
        pencil = self.waves.pencil
        reciprocal = 2 * np.pi * np.linalg.inv(pencil.cell.lattice @ pencil.F.T).T
        left, turns = _zone_points(reciprocal), [np.zeros(self._d)]
        while len(left):
            # Among equally near points, those towards +X1 come first.
            arms = (left - turns[-1]) @ reciprocal
            gaps = elements.norm(arms) if len(turns) > 1 else -arms[:, 0] / elements.norm(arms)
            leaning = 1e-6 * left @ reciprocal @ [3, 2, 1][: self._d] / np.abs(reciprocal).max()
            turns.append(left[(gaps / np.abs(gaps).max() - leaning).argmin()])
            apart = left[:, None] - turns[-1] @ self.maps
            left = left[(np.abs(apart - apart.round()).max(axis=2) > 1e-3).all(axis=1)]
        corners = np.array([*turns, turns[0]])
        ends = np.append(0, elements.norm(np.diff(corners, axis=0) @ reciprocal).cumsum())
        counts = np.ceil(_PATH_POINTS * np.diff(ends) / ends[-1]).clip(3).astype(int)
        marks = np.append(0, counts.cumsum())
        distance = np.interp(np.arange(marks[-1] + 1), marks, ends)
        waves = np.column_stack([np.interp(distance, ends, own) for own in corners.T])
        return waves, np.array(self._shared(self.at, waves)), distance, marks

    def _shared[A, B](
        self, function: Callable[[A], B], arguments: Sequence[A] | np.ndarray
    ) -> list[B]:
        size = self._comm.size
        parts = self._comm.allgather(list(map(function, arguments[self._comm.rank :: size])))
        return [parts[k % size][k // size] for k in range(len(arguments))]

    def _symmetries(self, lattice: np.ndarray) -> np.ndarray:
        """Reversed time is one. The others are among those of the lattice."""
        probes = np.array([[0.13, 0.34, 0.22], [0.41, -0.19, 0.07]])[:, : self._d]
        own, maps = list(map(self.at, probes)), [np.eye(self._d, dtype=int)]
        for R in zone.lattice_maps(lattice):
            pairs = zip(probes, own, strict=True)
            if all(np.allclose(self.at(k @ R), omega, _ALIKE, 0) for k, omega in pairs):
                maps.append(R)
        return np.concatenate([maps, np.negative(maps)])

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


def _roots(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(squares.clip(0))


def _zone_points(reciprocal: np.ndarray) -> np.ndarray:
    """The middles of the first zone's faces, edges and corners, in reciprocal periods."""
    d = len(reciprocal)
    steps = lattices.around(1, d)
    neighbours = steps[steps.any(axis=1)] @ lattices.reduced(reciprocal)
    heights, found = (neighbours**2).sum(axis=1) / 2, []
    planes = np.column_stack([neighbours, -heights])
    corners = scipy.spatial.HalfspaceIntersection(planes, np.zeros(d)).intersections
    corners = corners[np.unique(elements.coincident(corners, 1e-4 * np.abs(corners).max()))]
    on = np.abs(corners @ neighbours.T / heights - 1) < 1e-4
    faces = on[:, on.sum(axis=0) >= d].T
    found += list(neighbours[on.sum(axis=0) >= d] / 2)
    for first, second in itertools.combinations(faces, 2):
        found += [corners[first & second].mean(axis=0)] if (first & second).sum() == 2 else []
    return np.vstack([found, corners]) @ np.linalg.inv(reciprocal)
