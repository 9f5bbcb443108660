"""Cells with any holes and inclusions on any lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np

from fenics_micromorph.common import limits
from fenics_micromorph.common.errors import InputError, positive
from fenics_micromorph.common.progress import doing
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.cells.cell import Cell, counts, tile
from fenics_micromorph.geometry.cells.deferred import Deferred, is_sketching
from fenics_micromorph.geometry.cells.ladder import DEGREES, Ladder, Rung
from fenics_micromorph.geometry.cells.modes import Modes, checked
from fenics_micromorph.geometry.cells.patterns import with_modes
from fenics_micromorph.geometry.cells.smallest import primitive_part
from fenics_micromorph.geometry.curves import FINEST, VOID, Curve, Locator, polygon_sides
from fenics_micromorph.geometry.curving import curved, off_outlines
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.domain_mesh import fill
from fenics_micromorph.geometry.meshing.tiling import tiling_of
from fenics_micromorph.geometry.meshing.triangles import check_count

# In hole spacings.
_OFF_OUTLINE = 2e-3
_GRADED = tuple(
    Rung(*pair) for pair in [(1, 3), (1, 4), (1.5, 4), (2.25, 4), (3.4, 4), (5, 4), (5, 5)]
)
_LONGEST = 10  # a shape's extent, in periods


@dataclass(frozen=True, eq=False, repr=False)
class Shape:
    """A hole or an inclusion, as the functions in `holes` make it.

    Attributes:
        outline: The curves around it, anticlockwise.
        group: The name of its material, or None for a void.
    """

    outline: tuple[Curve, ...]
    group: str | None

    def __repr__(self) -> str:
        spans = np.ptp(np.concatenate([curve.points for curve in self.outline]), axis=0)
        kind = f"Inclusion of {self.group!r}" if self.group else "Hole"
        return f"<{kind}: {spans[0]:.4g} × {spans[1]:.4g}>"

    def __post_init__(self) -> None:
        if self.group is not None and not (isinstance(self.group, str) and self.group.strip()):
            raise InputError(f"group = {self.group!r} must be a name, or None for a void")


@doing("meshing the cell")
def lattice_cell(
    lattice: Any,
    holes: Sequence[Shape],
    *,
    repeat: tuple[int, int] = (1, 1),
    mesh_size: float | None = None,
    modes: Modes = "auto",
) -> Cell:
    """Return a cell made of copies of one parallelogram with holes in it.

    Args:
        lattice: The parallelogram's two sides, as rows.
        holes: Shapes placed from the parallelogram's centre. They may cross its edges.
        repeat: The number of copies along each side.
        mesh_size: The element size; by default each model measures which mesh it needs.
        modes: "auto", "square", "hexagonal", "none", or a list of functions X -> UFL vector.
    """
    primitive, chosen = lattices.checked(lattice), checked(modes)
    size = lattices.shortest(primitive)
    step = size / 10 if mesh_size is None else positive("mesh_size", mesh_size)
    shapes = [holes] if isinstance(holes, Shape) else holes
    if not isinstance(shapes, Sequence) or not all(isinstance(shape, Shape) for shape in shapes):
        raise InputError(f"holes = {holes!r} must be a list of circles or other shapes of fm.holes")
    n1, n2 = counts("repeat", repeat, limits.CELL_ELEMENTS)
    check_count(lattices.area(primitive) * n1 * n2, step, limits.CELL_ELEMENTS)

    layout = replace(_layout(primitive, shapes), graded=mesh_size is None)

    def meshed() -> Cell:
        one = cell_of(layout, size, step)
        assert one.ladder
        cell = tile(one, (n1, n2)).with_ladder(replace(one.ladder, repeat=(n1, n2)))
        return with_modes(cell, chosen)

    return cast(Cell, Deferred(meshed, layout)) if is_sketching() else meshed()


def primitive_cell(cell: Cell) -> Cell:
    """Return the smallest period of a cell's structure: the cell, a part of it, or a new mesh."""
    if cell.layout.slit or cell.area < 1.5 * lattices.area(cell.layout.primitive):
        return cell
    if cell.dimension == 3:
        return primitive_part(cell)
    return cell_of(cell.layout, cell.size, cell.mesh_size)


def cell_of(layout: Layout, size: float, step: float) -> Cell:
    """Return the smallest period of a plane structure, with the ladder of its meshes."""
    ladder = ladder_of(layout, size, step)
    return ladder.usual_cell().with_ladder(ladder)


def ladder_of(layout: Layout, size: float, step: float) -> Ladder[Cell]:
    """Return just that ladder."""
    make = partial(_on_rung, layout, size, step)
    return (
        Ladder(_GRADED, make, usual=1) if layout.graded and layout.curves else Ladder(DEGREES, make)
    )


def _on_rung(layout: Layout, size: float, step: float, rung: Rung, whole: bool) -> Cell:
    layout, mesh = _filled(layout, size, step, rung.fineness, whole or not layout.graded)
    mesh = curved(mesh, rung.degree, [layout])
    return Cell(
        elements.select(mesh, mesh.groups != VOID), layout.primitive, size, (), layout, step
    )


@lru_cache(maxsize=4)
def _filled(
    layout: Layout, size: float, step: float, fineness: float, whole: bool
) -> tuple[Layout, Mesh]:
    """Unless the parallelogram is to stay `whole`, the mesh is that of a DNS's tiles."""
    layout, primitive = replace(layout, fineness=fineness), layout.primitive
    basis, start = primitive, -primitive.sum(axis=0) / 2
    tiling = None if whole else tiling_of(layout, step)
    if tiling and lattices.are_periods(primitive, tiling.basis):
        basis, middle = tiling.basis, tiling.origin + tiling.basis.sum(axis=0) / 2
        start = tiling.origin - np.rint(middle @ np.linalg.inv(basis) - 1e-3) @ basis
    corners = start + np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) @ basis
    sides = polygon_sides(corners if elements.cross(*basis) > 0 else corners[::-1], size / 50)
    shifts = lattices.around(1) @ basis
    mesh = fill(layout, sides, {}, shifts, step)
    # Where a side grazes a curve, coarse edges stay flat so as not to fold. No degree mends that.
    if layout.graded and layout.curves and off_outlines(mesh, layout) > _OFF_OUTLINE * size:
        layout = replace(layout, fineness=2 * fineness)
        mesh = fill(layout, sides, {}, shifts, step)
    return layout, mesh


def _layout(primitive: np.ndarray, shapes: Sequence[Shape]) -> Layout:
    """Return the structure that the shapes make, or refuse shapes that meet."""
    names = tuple(dict.fromkeys(["solid", *(shape.group for shape in shapes if shape.group)]))
    bare = Layout(primitive, primitive, (), names)
    size, longest = elements.norm(lattices.reduced(primitive))
    rings = [Curve(np.concatenate([curve.points for curve in shape.outline])) for shape in shapes]
    for number, ring in enumerate(rings, 1):
        if not FINEST * size <= 2 * ring.radius <= _LONGEST * longest:
            raise InputError(
                f"hole {number} is {2 * ring.radius:g} across, out of scale with the lattice's "
                f"period of {size:g}: are they in the same unit?"
            )
    curves: list[Curve] = []
    for i, shape in enumerate(shapes):
        group = names.index(shape.group) if shape.group else VOID
        clearance = _clearance(bare, Locator(shape.outline), rings, i)
        curves.extend(replace(curve, left=group, clearance=clearance) for curve in shape.outline)
    return replace(bare, curves=tuple(curves))


def _clearance(layout: Layout, locator: Locator, rings: list[Curve], own: int) -> float:
    """Return the distance from one shape to the nearest other one, periodic images included."""
    size, ring = lattices.shortest(layout.lattice), rings[own]
    reach = ring.radius + min(ring.radius, size)
    region = ring.centre + reach * lattices.around(1)
    clearance = np.inf
    for number, other in enumerate(rings):
        for shift in layout.shifts_over(other, region):
            apart = elements.norm(other.centre + shift - ring.centre) > reach + other.radius
            if apart or (number == own and not shift.any()):
                continue
            clearance = min(clearance, -locator.feet(other.points + shift).distance.max())
            if clearance < FINEST * size:
                image = "a periodic image of " if shift.any() else ""
                raise InputError(f"hole {own + 1} touches or overlaps {image}hole {number + 1}")
    return float(clearance)
