"""The resolved specimen: the cell's structure laid over it, and meshed."""

from dataclasses import replace
from typing import Any

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, positive
from fenics_micromorph.geometry import elements, lattices, periodic, pins
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.curves import VOID, Curve
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.domain_mesh import fill
from fenics_micromorph.geometry.meshing.triangles import check_count
from fenics_micromorph.geometry.outlines import chains
from fenics_micromorph.geometry.specimens.specimen import Specimen, side_pairs


def resolve(
    specimen: Specimen, cell: Cell, shift: Any, mesh_size: float | None
) -> tuple[Mesh, Mesh]:
    """Mesh a specimen whose material at X is that of the cell's structure at X + shift.

    Args:
        specimen: The domain and its named boundaries.
        cell: The structure.
        shift: The shift ζ.
        mesh_size: The element size, or None for the cell's own.

    Returns:
        The solid, and the filler: the holes, and any solid that is not joined to the main body.
        Their nodes coincide where they meet. The filler has one group, and may be empty. A named
        point takes the solid's nearest node, also if it lies in a hole.
    """
    size = cell.mesh_size if mesh_size is None else positive("mesh_size", mesh_size)
    layout = cell.layout.moved(-lattices.coordinates("shift", shift, 1))
    domain, periods = checked_domain(specimen, cell, size)
    shifts = np.vstack([(0, 0), periods, -periods])
    whole = fill(layout, *_sides(domain, min(size, cell.size) / 8), shifts, size)

    body = _main_body(whole, periods)
    solid, filler = elements.select(whole, body), elements.select(whole, ~body)
    solid = pins.carried(domain, solid)
    filler = replace(
        filler,
        groups=np.zeros_like(filler.groups),
        group_names=("filler",),
        boundaries=filler.boundaries | dict.fromkeys(pins.pins(domain), np.empty((0, 1), int)),
    )
    if specimen.kind != "file":
        for name in ("bottom", "top"):
            if not len(solid.boundaries[name]):
                raise InputError(f"the holes cut the specimen off from its {name} edge")
    return _paired(solid, periods), _paired(filler, periods)


def checked_domain(specimen: Specimen, cell: Cell, size: float) -> tuple[Mesh, np.ndarray]:
    """Return a specimen's outline and periods, or refuse one that cannot be resolved."""
    domain = _domain(specimen, cell)
    if cell.layout.slit or len(elements.lips(domain)):
        raise InputError(
            f"the {'cell' if cell.layout.slit else 'specimen'} has a slit of duplicate nodes, "
            "which a resolved mesh cannot keep: give the slit a width, or use a homogenized model"
        )
    # However large the elements, each hole takes a few dozen.
    area = elements.quadrature(domain)[1].sum()
    check_count(area, min(size, cell.size / 3), limits.RESOLVED_ELEMENTS)
    return domain, _periods(specimen, cell, domain)


def _domain(specimen: Specimen, cell: Cell) -> Mesh:
    """Return a quadratic mesh with the specimen's outline and named boundaries."""
    if specimen.kind == "file" or specimen.regions:
        return elements.quadratic(specimen.mesh(cell))
    x, y = (np.array([0, length]) for length in specimen.extent(cell))
    return elements.quadratic(specimen.grid(x, y, "quadrilateral"))


def _periods(specimen: Specimen, cell: Cell, domain: Mesh) -> np.ndarray:
    """Return the period between the specimen's sides as a row, or no rows if they are free."""
    if not specimen.periodic:
        return np.empty((0, 2))
    right, left = side_pairs(domain)
    width = (domain.points[right, 0] - domain.points[left, 0]).mean()
    period = np.array([[width, 0]])
    if cell.layout.curves and not lattices.are_periods(period, cell.layout.primitive):
        shortest = lattices.period_along_x1(cell.layout.primitive)
        hint = f"repeats every {shortest:.9g}" if shortest else "does not repeat"
        raise InputError(
            f"the width {width:.9g} is no period of the structure, which {hint} along X1"
        )
    return period


def _sides(domain: Mesh, spacing: float) -> tuple[list[Curve], dict[str, list[int]]]:
    """Return the smooth sides of a domain, and the indices of those in each named boundary."""
    rim = periodic.Rim(domain)
    curves = {name: rows for name, rows in domain.boundaries.items() if rows.shape[1] > 1}
    named = np.array([np.isin(rim.facets[:, 2], rows[:, 2]) for rows in curves.values()])
    found = chains(domain.points, rim.facets, named.reshape(-1, len(rim.facets)).T, spacing)
    return [side for side, _ in found], {
        name: [i for i, (_, member) in enumerate(found) if member[column]]
        for column, name in enumerate(curves)
    }


def _main_body(whole: Mesh, periods: np.ndarray) -> np.ndarray:
    """Mark the elements of the largest piece of solid."""
    body = whole.groups != VOID
    if not body.any():
        raise InputError("the specimen lies wholly within one hole")
    solid = elements.select(whole, body)
    pieces = periodic.pieces(solid, periods)
    areas = np.bincount(pieces, elements.quadrature(solid)[1].sum(axis=1))
    body[body] = pieces == areas.argmax()
    return body


def _paired(mesh: Mesh, periods: np.ndarray) -> Mesh:
    """Leave out of periodic sides the facets along which a hole only abuts them."""
    if not len(periods) or not len(mesh.elements):
        return mesh
    pairs = periodic.Rim(mesh).pairs(periods[0])
    sides = {name: mesh.boundaries[name] for name in ("left", "right")}
    sides = {name: rows[np.isin(rows[:, 2], pairs)] for name, rows in sides.items()}
    return replace(mesh, boundaries=mesh.boundaries | sides)
