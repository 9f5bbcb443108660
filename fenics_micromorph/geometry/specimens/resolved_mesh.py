"""The resolved specimen: the cell's structure laid over it, and meshed."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenics_micromorph.common.errors import InputError, place, warn
from fenics_micromorph.common.progress import doing
from fenics_micromorph.geometry import elements, periodic, pins
from fenics_micromorph.geometry.curves import VOID, Curve
from fenics_micromorph.geometry.curving import crowded, onto_outlines
from fenics_micromorph.geometry.degrees import at_degree
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.domain_mesh import fill_pieces
from fenics_micromorph.geometry.meshing.edges import Piece
from fenics_micromorph.geometry.meshing.tiling import tiling_of
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.tiled_mesh import tiled
from fenics_micromorph.geometry.specimens.varied_mesh import SIDES, with_varied_holes
from fenics_micromorph.geometry.variation import Varied


class ResolvedMesh(NamedTuple):
    """The meshes of a resolved specimen. Their nodes coincide where they meet.

    Attributes:
        solid: It has the groups of each structure in turn. A named point takes its nearest node,
            also if it lies in a hole.
        filler: The holes, and any solid that is not joined to the main body. It has one group,
            and may be empty. In three dimensions it always is.
        tiles: For each element of the solid, its structure and the indices of its tile there.
            The structure is -1 where the mesh was not made to repeat.
    """

    solid: Mesh
    filler: Mesh
    tiles: np.ndarray


@doing("meshing the holes")
def resolve(domain: Domain) -> ResolvedMesh:
    """Mesh a specimen whose material at X is that of its region's structure at X + shift."""
    if domain.mesh.dimension == 3:
        solid, filler = tiled(domain)
        return ResolvedMesh(solid, filler, np.full((len(solid.elements), 3), -1))
    periods, (sides, banks, names) = domain.periods, domain.sides()
    pieces, kinds, varied = _pieces(domain, sides, banks)
    names = names | {SIDES: list(range(len(sides)))}
    degree, whole = max(structure.degree for structure in domain.structures), None
    if varied:
        # The perfect structure's tiles are equal, and stay so in all but their nodes' places.
        with contextlib.suppress(InputError):
            perfect, tiles = _meshed(domain, pieces, kinds, sides, names)
            perfect = onto_outlines(perfect, degree, [piece.layout for piece in pieces])
            holes = [(varied[k], _kinds(domain) == kinds[k]) for k in varied]
            whole = with_varied_holes(perfect, holes, sides, periods)
    pieces = [] if whole else _listed(pieces, varied)
    if whole is None:
        whole, tiles = _meshed(domain, pieces, kinds, sides, names)
    whole = replace(whole, boundaries={k: v for k, v in whole.boundaries.items() if k != SIDES})
    body = _main_body(whole, periods)
    _check_joined(domain, whole, body)
    solid = onto_outlines(whole, degree, [piece.layout for piece in pieces], body)
    solid, filler = pins.carried(domain.mesh, solid), at_degree(elements.select(whole, ~body), 2)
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
    return ResolvedMesh(_paired(solid, periods), _paired(filler, periods), tiles[body])


def laid_pieces(domain: Domain) -> tuple[list[Curve], list[Piece]]:
    """Return a plane specimen's sides, and the structure over each piece between them."""
    sides, banks, _ = domain.sides()
    pieces, _, varied = _pieces(domain, sides, banks)
    return sides, _listed(pieces, varied)


def _meshed(
    domain: Domain,
    pieces: list[Piece],
    kinds: np.ndarray,
    sides: list[Curve],
    names: dict[str, list[int]],
) -> tuple[Mesh, np.ndarray]:
    """Return the quadratic mesh of solid and holes, and the `tiles` of its elements."""
    shifts = np.vstack([(0, 0), domain.periods, -domain.periods])
    try:
        whole = fill_pieces(pieces, sides, names, shifts)
    except InputError:
        if not any(piece.tiling for piece in pieces):
            raise
        # The seams may be what left a sliver.
        pieces = [replace(piece, tiling=None) for piece in pieces]
        whole = fill_pieces(pieces, sides, names, shifts)
    whole = crowded(whole, [piece.layout for piece in pieces])
    centres = elements.centres(whole)
    tiles = np.full((len(centres), 3), -1)
    for kind, piece in zip(kinds, pieces, strict=True):
        if piece.tiling is not None:
            own = _kinds(domain)[whole.groups] == kind
            tiles[own, 0], tiles[own, 1:] = kind, piece.tiling.tiles(centres[own])
    return whole, tiles


def _kinds(domain: Domain) -> np.ndarray:
    """Return the structure of each of the resolved mesh's groups."""
    counts = [len(structure.cell.layout.group_names) for structure in domain.structures]
    return np.repeat(np.arange(len(counts)), counts)


def _check_joined(domain: Domain, whole: Mesh, body: np.ndarray) -> None:
    """Warn if a region, or a piece of a plain solid, floats in a hole and is left out."""
    kinds = np.append(_kinds(domain), -1)[whole.groups]
    for kind, structure in enumerate(domain.structures):
        loose = (kinds == kind) & ~body
        if loose.any() and (structure.cell.layout.is_uniform or not body[kinds == kind].any()):
            spot = place(whole.points[whole.elements[loose.argmax(), 0]])
            warn(f"the region at {spot} is joined to no other solid, so the DNS leaves it out")


def _pieces(
    domain: Domain, sides: list[Curve], banks: np.ndarray
) -> tuple[list[Piece], np.ndarray, dict[int, Varied]]:
    """Return the pieces with their perfect structures, which those are, and how some vary."""
    labels, pieces, varied = np.unique(banks[banks >= 0]), list[Piece](), {}
    kinds, groups = (
        domain.mesh.groups[labels],
        [s.cell.layout.group_names for s in domain.structures],
    )
    for label, kind in zip(labels, kinds, strict=True):
        structure = domain.structures[kind]
        layout = structure.cell.layout.moved(-np.array(structure.shift))
        layout = layout.among(sum(groups, ()), sum(map(len, groups[:kind])))
        forward, backward = (np.flatnonzero(bank == label).tolist() for bank in banks.T)
        tiling = tiling_of(structure.cell.layout, structure.mesh_size)
        tiling = tiling and tiling.moved(-np.array(structure.shift))
        piece = Piece(layout, structure.mesh_size, forward, backward, tiling)
        outline, extent = piece.outline(sides), domain.mesh.points.max(axis=0)
        if structure.variation:
            period = domain.periods[0, 0] if domain.wraps(kind) else None
            varied[len(pieces)] = structure.variation.applied(layout, outline, extent, period)
        pieces.append(replace(piece, finest=_finest(outline)) if len(groups) > 1 else piece)
    return pieces, kinds, varied


def _listed(pieces: list[Piece], varied: dict[int, Varied]) -> list[Piece]:
    """Give the pieces that vary a structure which lists each hole."""
    return [
        replace(piece, layout=varied[k].layout(), tiling=None) if k in varied else piece
        for k, piece in enumerate(pieces)
    ]


def _finest(outline: list[Curve]) -> float:
    """Return the shortest side around a piece, or its mean thickness if that is less."""
    lengths, origin = [side.lengths[-1] for side in outline], outline[0].points[0]
    doubled = sum(
        elements.cross(s.points[:-1] - origin, s.points[1:] - origin).sum() for s in outline
    )
    return min(*lengths, doubled / sum(lengths))


def _main_body(whole: Mesh, periods: np.ndarray) -> np.ndarray:
    """Mark the elements of the largest piece of solid."""
    body = whole.groups != VOID
    if not body.any():
        raise InputError("the specimen lies wholly within one hole")
    body[body] = periodic.largest_piece(elements.select(whole, body), periods)
    return body


def _paired(mesh: Mesh, periods: np.ndarray) -> Mesh:
    """Leave out of periodic sides the facets along which a hole only abuts them."""
    if not len(periods) or not len(mesh.elements):
        return mesh
    pairs = periodic.Rim(mesh).pairs(periods[0])
    sides = {name: mesh.boundaries[name] for name in ("left", "right")}
    sides = {name: rows[np.isin(rows[:, 2], pairs)] for name, rows in sides.items()}
    return replace(mesh, boundaries=mesh.boundaries | sides)
