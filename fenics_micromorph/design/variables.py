"""The numbers that an optimiser changes: each value of a design, or a grid of them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from fenics_micromorph.common.blend import Blend
from fenics_micromorph.common.errors import InputError, choice, positive
from fenics_micromorph.design.design import Design, setting_of
from fenics_micromorph.geometry import lattices
from fenics_micromorph.geometry.cells.cell import Cell, counts
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.loads.setup import set_up
from fenics_micromorph.macro.marking import splits_for
from fenics_micromorph.micro.setting import Value

type Sparse = scipy.sparse.csr_matrix

# By default, the holes between a grid's lines; and by dimension, the most lines along an axis.
_APART, _LINES = 3, {2: 21, 3: 5}
_MOST_VARIABLES = 5000
# The steps of a grid that a macro element may span. In a wider one, some values go unseen.
_SPANNED = 1.25


@dataclass(frozen=True, eq=False, repr=False)
class Grading:
    """A function of X that is linear along each axis between the points of a grid.

    Attributes:
        lines: The grid's coordinates along each axis.
        values: Those at its points, with an axis for each of space's.
    """

    lines: tuple[np.ndarray, ...]
    values: np.ndarray

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.values.shape))
        return f"<Grading: {shape} values, from {self.values.min():.6g} to {self.values.max():.6g}>"

    def __call__(self, X: Any) -> np.ndarray:
        """The values at X, of shape (d, points). Beyond the grid they are those at its edge."""
        X = np.asarray(X, dtype=float)
        matrix = _interpolation(self.lines, X.reshape(len(X), -1).T)
        return (matrix @ self.values.ravel()).reshape(X.shape[1:])


def _interpolation(lines: Sequence[np.ndarray], X: np.ndarray) -> Sparse:
    places = [np.interp(x, line, range(len(line))) for x, line in zip(X.T, lines, strict=True)]
    low, shape = np.floor(places).astype(int), np.array([len(line) for line in lines])
    matrix = scipy.sparse.csr_matrix((len(X), shape.prod()))
    for corner in lattices.grid(*[(0, 1)] * len(lines)):
        weights = (1 - np.abs(places - (low + corner[:, None]))).prod(axis=0)
        columns = np.ravel_multi_index(low + corner[:, None], shape, mode="clip")
        matrix += scipy.sparse.csr_matrix((weights, (range(len(X)), columns)), matrix.shape)
    return matrix


class Variables:
    """A vector x, whose entries run from −1 to 1 between the design's bounds.

    Attributes:
        graded: The names that have a grid.
        lines: That grid's. Periodic sides share their values.
        size: The length of x.
    """

    def __init__(
        self, design: Design, specimen: Specimen, cell: Cell, graded: Any, grid: Any
    ) -> None:
        self._design, names = design, [graded] if isinstance(graded, str) else graded
        if not isinstance(names, list | tuple | set):
            raise InputError(f"graded = {graded!r} must be a list of the design's names")
        chosen = {choice("a graded name", name, design.bounds) for name in names}
        self.graded = [name for name in design.bounds if name in chosen]
        if grid is not None and not chosen:
            raise InputError("a grid is for graded values: name them as graded=[...]")
        self._cell, extent, d = cell, specimen.extent(cell), cell.dimension
        lines = np.rint(np.divide(extent, _APART * cell.size)).astype(int) + 1
        usual = lines.clip(2, _LINES[d])
        shape = np.array(usual if grid is None else counts("grid", grid, _MOST_VARIABLES, d))
        sideways = np.arange(d) != 1
        shape[sideways & specimen.layered] = 1
        if len(chosen) * shape.prod() > _MOST_VARIABLES:
            raise InputError(f"the grid has too many values, past {_MOST_VARIABLES:,}")
        self.lines = tuple(np.linspace(0, side, n) for side, n in zip(extent, shape, strict=True))
        self._shape, own = tuple(shape), np.maximum(shape - (sideways & specimen.periodic), 1)
        # For each point of the grid, its entry among those of a name.
        self._entries = np.ravel_multi_index(
            tuple(np.indices(self._shape).reshape(d, -1)), tuple(own), mode="wrap"
        )
        ends = np.cumsum([0, *(own.prod() if name in chosen else 1 for name in design.bounds)])
        self._slices = dict(zip(design.bounds, map(slice, ends[:-1], ends[1:]), strict=True))
        self.size = int(ends[-1])
        self._halves = {name: np.ptp(pair) / 2 for name, pair in design.bounds.items()}

    def followed_by(self, specimen: Specimen, load: Loading) -> Specimen:
        """The specimen, with a default mesh refined until it can follow any values on the grid."""
        if not (self.graded and specimen.has_default_mesh):
            return specimen
        mesh = set_up(specimen, load, self._cell).specimen.mesh(self._cell)
        steps = [line[1] if len(line) > 1 else np.inf for line in self.lines]
        factors = (np.ptp(mesh.points[mesh.elements], axis=1) / steps).max(axis=1) / _SPANNED
        splits = splits_for(mesh, specimen.periodic and not mesh.across, factors.clip(1))[0]
        return replace(specimen, splits=(*specimen.splits, *splits))

    def values(self, x: np.ndarray) -> dict[str, Value]:
        """The design's."""
        values: dict[str, Value] = {}
        for name, (low, high) in self._design.bounds.items():
            own = (low + self._halves[name] * (1 + x[self._slices[name]])).clip(low, high)
            on_grid = own[self._entries].reshape(self._shape) if name in self.graded else None
            values[name] = float(own[0]) if on_grid is None else Grading(self.lines, on_grid)
        return values

    def start(self, given: Mapping[str, Value] | None) -> np.ndarray:
        """x for some values. The others are in the middle of their bounds."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"start = {given!r} must be a dictionary of the design's values")
        middle = {name: float(np.mean(pair)) for name, pair in self._design.bounds.items()}
        setting, x = setting_of(self._design, middle | dict(given or {})), np.zeros(self.size)
        if ungraded := set(setting.graded) - set(self.graded):
            raise InputError(f"the start of {ungraded.pop()} is a function, but it is not graded")
        points = lattices.grid(*self.lines)
        entries = setting.at(points) + (setting.origin - list(middle.values())) / setting.scales
        for name, own in zip(self._slices, entries.T, strict=True):
            x[self._slices[name]][self._entries * (name in self.graded)] = own
        return x.clip(-1, 1)

    def on_bounds(self, x: np.ndarray, slack: float) -> list[str]:
        """The bounds that x has reached, in words. Of a grid, one value is enough."""
        return [
            f"the {side} bound {bound:g} of {name}"
            for name, pair in self._design.bounds.items()
            for side, sign, bound in zip(("lower", "upper"), (-1, 1), pair, strict=True)
            if (sign * x[self._slices[name]] > 1 - slack).any()
        ]

    def chained(self, slopes: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Derivatives by x, from those by row, Gauss point and value."""
        on_grid = np.eye(self._entries.max() + 1)[self._entries] if self.graded else None
        parts = []
        for k, name in enumerate(self._slices):
            own = self._halves[name] * slopes[..., k]
            graded = name in self.graded
            parts.append(
                own @ _interpolation(self.lines, points) @ on_grid if graded else own.sum(1)
            )
        return np.column_stack(parts)

    def steepness(self, slope: Any) -> np.ndarray:
        """The rows A of the limit |A x| ≤ 1 on how fast graded values vary."""
        if slope is not None and not self.graded:
            raise InputError("a slope is for graded values: name them as graded=[...]")
        given = slope if isinstance(slope, Mapping) else dict.fromkeys(self.graded, slope)
        entries, rows = self._entries.reshape(self._shape), [np.zeros((0, self.size))]
        for (name, most), (axis, line) in itertools.product(given.items(), enumerate(self.lines)):
            name = choice("a name with a slope", name, self.graded)
            if most is not None and len(line) > 1:
                own = np.eye(self.size)[self._slices[name]][entries]
                scale = self._halves[name] / (line[1] * positive("slope", most))
                rows.append(scale * np.diff(own, axis=axis).reshape(-1, self.size))
        return np.vstack(rows)

    def widths(self, blends: list[Blend], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The narrowest ligament of each region at each point of the grid, and its slopes by x."""
        count = self._entries.max() + 1 if self.graded else 1
        starts = np.array([own.start for own in self._slices.values()])
        graded = np.array([name in self.graded for name in self._slices])
        columns = starts + graded * np.arange(count)[:, None]
        tables = np.concatenate(
            [b.terms(graded * x[columns]) @ b.coefficients[:, 0] for b in blends]
        )
        slopes = np.zeros((len(tables), self.size))
        np.put_along_axis(slopes, np.tile(columns, (len(blends), 1)), tables[:, 1:], axis=1)
        return tables[:, 0], slopes
