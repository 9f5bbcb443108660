"""The resolved specimen: the cell's structure laid over it, and meshed."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry import elements, periodic, pins
from fenics_micromorph.geometry.curves import VOID, Curve
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.domain_mesh import fill_pieces
from fenics_micromorph.geometry.meshing.edges import Piece
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.tiled_mesh import tiled


def resolve(domain: Domain) -> tuple[Mesh, Mesh]:
    """Mesh a specimen whose material at X is that of its region's structure at X + shift.

    Returns:
        The solid, and the filler: the holes, and any solid that is not joined to the main body.
        Their nodes coincide where they meet. The solid has the groups of each structure in turn.
        The filler has one group, and may be empty. A named point takes the solid's nearest node,
        also if it lies in a hole.
    """
    if domain.mesh.dimension == 3:
        return tiled(domain)
    periods, (sides, banks, names) = domain.periods, domain.sides()
    pieces = [_piece(domain, sides, banks, label) for label in np.unique(banks[banks >= 0])]
    whole = fill_pieces(pieces, sides, names, np.vstack([(0, 0), periods, -periods]))

    body = _main_body(whole, periods)
    solid, filler = elements.select(whole, body), elements.select(whole, ~body)
    solid = pins.carried(domain.mesh, solid)
    filler = replace(
        filler,
        groups=np.zeros_like(filler.groups),
        group_names=("filler",),
        boundaries=filler.boundaries | dict.fromkeys(pins.pins(domain.mesh), np.empty((0, 1), int)),
    )
    if domain.specimen.kind != "file":
        for name in ("bottom", "top"):
            if not len(solid.boundaries[name]):
                raise InputError(f"the holes cut the specimen off from its {name} edge")
    return _paired(solid, periods), _paired(filler, periods)


def _piece(domain: Domain, sides: list[Curve], banks: np.ndarray, label: int) -> Piece:
    """Lay its structure over the piece of a region that holds the element `label`."""
    kind = domain.mesh.groups[label]
    structure, groups = (
        domain.structures[kind],
        [s.cell.layout.group_names for s in domain.structures],
    )
    layout = structure.cell.layout.moved(-np.array(structure.shift))
    layout = layout.among(sum(groups, ()), sum(map(len, groups[:kind])))
    forward, backward = (np.flatnonzero(bank == label).tolist() for bank in banks.T)
    piece = Piece(layout, structure.mesh_size, forward, backward)
    if structure.variation is None:
        return piece
    period = domain.periods[0, 0] if domain.wraps(kind) else None
    extent = domain.mesh.points.max(axis=0)
    varied = structure.variation.applied(layout, piece.outline(sides), extent, period)
    return replace(piece, layout=varied)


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
