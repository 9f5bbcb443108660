"""Specimens: what all have in common, the strip and the rectangle."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, choice, count, finite, positive
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell, count_pair
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import MATCH
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.geometry.specimens.parts import Part, named, with_lines
from fenics_micromorph.geometry.specimens.regions import Regions


@dataclass(frozen=True, eq=False)
class Specimen(ABC):
    """The macroscopic domain, with its lower-left corner at the origin.

    Attributes:
        kind: "strip", "rectangle", "file" or "infinite".
        periodic: Whether the sides are periodic in X1.
        meshing: The version of the rules for default meshes. A resumed run keeps its own.
        period: A strip's width, if that is not the cell's.
        parts: The points and stretches of edges that its meshes must name.
        regions: What divides a rectangle into regions, if anything does.
    """

    kind: str
    periodic: bool
    meshing: int = field(default=2, kw_only=True)
    period: float | None = field(default=None, kw_only=True)
    parts: tuple[Part, ...] = field(default=(), kw_only=True)
    regions: Regions | None = field(default=None, kw_only=True)

    @abstractmethod
    def extent(self, cell: Cell) -> tuple[float, float]:
        """Return the width and the height. A strip is one period of the cell wide."""

    def mesh(self, cell: Cell) -> Mesh:
        """Return the macro mesh, or refuse a specimen that is smaller than one cell."""
        width, height = self.extent(cell)
        period = lattices.shortest(cell.lattice)
        name, least = ("height", height) if self.periodic or height < width else ("width", width)
        if least < period * (1 - MATCH):
            raise InputError(
                f"the specimen is smaller than one cell: its {name} is {least:g}, and the cell's "
                f"period is {period:g}. Are they in the same unit?"
            )
        return named(self._mesh(cell.size), self.parts, (width, height))

    def grid(self, x: np.ndarray, y: np.ndarray, shape: str) -> Mesh:
        """Return linear elements on grid lines, with the lines and the names of the parts."""
        return named(grids.grid(*self._lines(x, y), shape), self.parts, (x[-1], y[-1]))

    def _lines(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def marks(axis: int) -> list[float]:
            borders = self.regions.marks((x[-1], y[-1]), axis) if self.regions else []
            return [*borders, *(mark for part in self.parts for mark in part.marks(axis))]

        return with_lines(x, marks(0)), with_lines(y, marks(1))

    @abstractmethod
    def _mesh(self, size: float) -> Mesh:
        """Return the macro mesh for a hole spacing."""


@dataclass(frozen=True, eq=False)
class _Strip(Specimen):
    height: float
    nodes: str | tuple[float, ...]

    def extent(self, cell: Cell) -> tuple[float, float]:
        width = self.period or lattices.period_along_x1(cell.lattice)
        return width or cell.area**0.5, self.height

    def _mesh(self, size: float) -> Mesh:
        if not isinstance(self.nodes, str):
            return grids.intervals(np.array(self.nodes))
        ratio = self.height / size
        if self.nodes == "coarse":
            sizes = grids.coarse_sizes(ratio)
        else:
            sizes = np.ones(_within_limit(max(10, round(ratio))))
        return grids.intervals(grids.nodes_from(sizes, self.height))


@dataclass(frozen=True, eq=False)
class _Rectangle(Specimen):
    width: float
    height: float
    divisions: tuple[int, int] | None
    element: str
    order: int
    grading: float | None

    def extent(self, cell: Cell) -> tuple[float, float]:
        return self.width, self.height

    def _mesh(self, size: float) -> Mesh:
        ratios = self.width / size, self.height / size
        across, up = self.divisions or map(grids.default_divisions, ratios)
        sizes = grids.graded_sizes(up, self.grading, ratios[1])
        unset = self.divisions is None and self.grading is None
        if unset and self.meshing > 1 and grids.is_tall_column(*ratios):
            across, sizes = grids.column_sizes(*ratios)
        x, y = np.linspace(0, self.width, across + 1), grids.nodes_from(sizes, self.height)
        mesh = grids.grid(*self._lines(x, y), self.element)
        if self.regions:
            return self.regions.divide(mesh, self.order, self.periodic)
        return elements.quadratic(mesh) if self.order == 2 else mesh


@dataclass(frozen=True, eq=False)
class _Infinite(Specimen):
    def extent(self, cell: Cell) -> tuple[float, float]:
        side = 2 * cell.area**0.5
        return side, side

    def _mesh(self, size: float) -> Mesh:
        raise InputError("a medium without end has no mesh")


def infinite() -> Specimen:
    """Return a medium without end, for a `uniform` load. Results show a patch of four cells."""
    return _Infinite("infinite", False)


def strip(height: float, *, mesh: str | int | Sequence[float] = "uniform") -> Specimen:
    """Return an infinitely wide layer, with the boundaries "bottom" and "top".

    Args:
        height: Its height L.
        mesh: "uniform" for elements of size ℓ, and at least ten; "coarse" for elements of 2ℓ in
            the boundary layers and larger ones between; a number of equal elements; or the
            nodes' heights, from 0 to `height`.
    """
    height = positive("height", height)
    if isinstance(mesh, str):
        return _Strip("strip", True, height, choice("mesh", mesh, ("uniform", "coarse")))
    if isinstance(mesh, numbers.Number) or not isinstance(mesh, Sequence | np.ndarray):
        nodes = np.linspace(0, height, count("mesh", mesh, limits.MACRO_ELEMENTS) + 1)
    else:
        _within_limit(len(mesh) - 1)
        nodes = np.array([finite("a node's height", node) for node in mesh])
    spans = len(nodes) > 1 and max(abs(nodes[0]), abs(nodes[-1] - height)) < 1e-6 * height
    inner = nodes[1:-1].tolist()
    if not spans or np.diff([0, *inner, height]).min() <= 0:
        raise InputError(f"mesh = {mesh!r} must rise from 0 to the height, {height:g}")
    return _Strip("strip", True, height, (0.0, *inner, height))


def rectangle(
    width: float,
    height: float,
    *,
    divisions: tuple[int, int] | None = None,
    element: str = "triangle",
    order: int = 2,
    grading: float | None = None,
    periodic: bool = False,
    regions: Callable[[np.ndarray], Any] | None = None,
) -> Specimen:
    """Return a rectangle, with the boundaries "bottom", "top", "left" and "right".

    Args:
        width: Its extent along X1.
        height: Its extent along X2.
        divisions: The numbers of columns and rows. By default they are even, for elements of
            1.5ℓ to 2ℓ, and at most 24; a tall column gets more rows.
        element: "triangle" or "quadrilateral".
        order: 1 or 2.
        grading: The tallest row's height over that of the top and bottom rows. By default these
            are ℓ high, unless equal rows are lower.
        periodic: Whether the left and right sides are periodic.
        regions: A function from X, of shape (2, points), to the name of each point's region.
    """
    width, height = positive("width", width), positive("height", height)
    element = choice("element", element, ("triangle", "quadrilateral"))
    if divisions is not None:
        divisions = count_pair("divisions", divisions, limits.MACRO_ELEMENTS)
        _within_limit(divisions[0] * divisions[1] * (2 if element == "triangle" else 1))
    if grading is not None and finite("grading", grading) < 1:
        raise InputError(f"grading = {grading!r} must be at least 1")
    if regions is not None and not callable(regions):
        raise InputError(f"regions = {regions!r} must be a function from X to names")
    order = count("order", order, 2)
    return _Rectangle(
        "rectangle",
        bool(periodic),
        width,
        height,
        divisions,
        element,
        order,
        grading,
        regions=Regions(regions) if regions else None,
    )


def side_pairs(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of the boundary "right", and the node of "left" that faces each."""
    if not {"left", "right"} <= mesh.boundaries.keys():
        raise InputError(
            "periodic sides need boundaries named 'left' and 'right', "
            f"but the mesh has {', '.join(map(repr, mesh.boundaries)) or 'none'}"
        )
    right, left = (np.unique(mesh.boundaries[name]) for name in ("right", "left"))
    if len(right) != len(left):
        raise InputError(
            f"the periodic sides do not match: 'left' has {len(left)} nodes, 'right' {len(right)}"
        )
    if not len(right):
        return right, left
    period = mesh.points[right, 0].min() - mesh.points[left, 0].min()
    gaps, found = scipy.spatial.KDTree(mesh.points[left]).query(mesh.points[right] - (period, 0))
    if gaps.max() > MATCH * abs(period) or len(np.unique(found)) < len(found):
        x, y = mesh.points[right[gaps.argmax()]]
        raise InputError(f"the periodic sides do not match: no node faces that at ({x:g}, {y:g})")
    return right, left[found]


def _within_limit(number: int) -> int:
    if number > limits.MACRO_ELEMENTS:
        raise InputError(
            f"a macro mesh of {number:,} elements is past the limit of {limits.MACRO_ELEMENTS:,}"
        )
    return number
