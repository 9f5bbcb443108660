"""The box, a specimen in three dimensions."""

import math
from typing import Any

import numpy as np

from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.geometry.specimens.regions import checked_regions
from fenics_micromorph.geometry.specimens.specimen import Block, Specimen


class _Box(Block):
    def _mesh(self, cell: Cell) -> Mesh:
        width, height, depth = self.sides
        ratios = [side / cell.size for side in self.sides]
        across, up, deep = self.divisions or self._default_divisions(*ratios)
        lines = (
            np.linspace(0, width, across + 1),
            grids.nodes_from(grids.graded_sizes(up, self.grading, ratios[1]), height),
            np.linspace(0, depth, deep + 1),
        )
        return self._filled(lines, self.element, self.order)

    def _default_divisions(self, width: float, height: float, depth: float) -> list[int]:
        """Few elements, since each Gauss point is dear: the rows resolve the ends' layers."""
        across, deep = (min(max(math.ceil(side / 7 - 1e-6), 2), 4) for side in (width, depth))
        up = min(max(grids.even(height / 3.5), 4), 8)
        if not self.periodic:
            # A column that bends needs rows along its whole height.
            up = max(up, min(grids.even(3 * height / min(width, depth)), 24))
        numbers = [across, up, deep]
        if self.order == 1:
            return [2 * number for number in numbers]
        # Only even numbers of tetrahedra mirror each other.
        return list(map(grids.even, numbers)) if self.element == "tetrahedron" else numbers


def box(
    width: float,
    height: float,
    depth: float,
    *,
    divisions: tuple[int, int, int] | None = None,
    element: str = "hexahedron",
    order: int = 2,
    grading: float | None = None,
    periodic: bool = False,
    regions: Any = None,
) -> Specimen:
    """Return a box, with the boundaries "bottom", "top", "left", "right", "back" and "front".

    Args:
        width: Its extent along X1, from "left" to "right".
        height: Its extent along X2, from "bottom" to "top".
        depth: Its extent along X3, from "back" to "front".
        divisions: The numbers of bricks along each axis. By default there are 2 to 4 across and
            4 to 8 rows; a slender column gets more rows. With no `grading` either, a run refines
            that mesh where it is too coarse.
        element: "hexahedron", or "tetrahedron" for six in each brick. Where round or slanted
            shapes must be followed, quadratic tetrahedra take the place of hexahedra.
        order: 1 or 2.
        grading: The tallest row's height over that of the top and bottom rows. By default these
            are ℓ high, unless equal rows are lower.
        periodic: Whether the sides are periodic, along both X1 and X3.
        regions: Shapes by name, as for `rectangle`. Or a function from X, of shape (3, points), to
            each point's name. That is sampled, so it can miss a layer that is under 1/10,000 of
            the side thick, and a feature that is under 1/60 of it thick and under 1/6 wide.
    """
    options = (width, height, depth), divisions, element, order, grading
    return _Box("box", bool(periodic), *options, regions=checked_regions(regions))
