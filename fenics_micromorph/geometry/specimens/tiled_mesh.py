"""The resolved specimen in three dimensions: copies of the cell's mesh, cut to a box."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError, place
from fenics_micromorph.geometry import elements, lattices, periodic, pins
from fenics_micromorph.geometry.cells.cell import Cell, copied
from fenics_micromorph.geometry.cells.smallest import nearest_images
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.domain import Domain, Structure
from fenics_micromorph.geometry.specimens.parts import named
from fenics_micromorph.geometry.specimens.placed import FACES, with_faces
from fenics_micromorph.geometry.specimens.sides import facing_nodes


def tiled(domain: Domain) -> tuple[Mesh, Mesh]:
    """Mesh a box or a strip whose material at X is that of its cell at X + shift.

    Returns:
        The solid, with its faces and parts named, and a filler with no elements. Solid that is not
        joined to the main body is left out. A named point takes the solid's nearest node.
    """
    structure, specimen = domain.structures[0], domain.specimen
    cell, extent = structure.cell, domain.mesh.points.max(axis=0)
    check_plain(domain)
    # The default shift has two numbers.
    whole = _cut(cell, np.array([*structure.shift, 0.0][:3]), extent)
    whole = replace(whole, points=graded(structure, whole.points, extent))
    solid = elements.select(whole, periodic.largest_piece(whole, domain.periods))
    solid = with_faces(solid, tuple(extent))
    for name in ("bottom", "top"):
        if not len(solid.boundaries[name]):
            raise InputError(f"the voids cut the specimen off from its {name} face")
    for axis in (0, 2) if specimen.periodic else ():
        _check_sides(solid, axis, extent[axis])
    patches = [part for part in specimen.parts if not part.is_point]
    solid = named(solid, patches, tuple(extent), specimen.periodic, holed=True)
    solid = pins.carried(domain.mesh, solid)
    filler = elements.select(solid, slice(0))
    return solid, replace(filler, group_names=("filler",))


def graded(structure: Structure, points: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Move copies of a cell's nodes as a design does there. Those on a box's faces stay on them."""
    cell, variation = structure.cell, structure.variation
    if not (variation and variation.terms and cell.motion):
        return points
    seen = points + [*structure.shift, 0.0][:3]
    nodes, moved = nearest_images(cell.mesh.points, seen, cell.lattice)[1], points.copy()
    terms = variation.terms(points.clip(0, extent))
    for term, motion in zip(terms.T, cell.motion.points.coefficients[1:], strict=True):
        moved += term[:, None] * motion[nodes]
    return np.where((points == 0) | (points == extent), points, moved)


def check_plain(domain: Domain) -> None:
    """Refuse what needs a new mesh, and not copies of the cell's."""
    structure, *others = domain.structures
    varied = structure.variation
    faults = {
        "a specimen from a file: use a box or a strip": domain.specimen.kind == "file",
        "regions with different models": bool(others),
        "voids that differ from the cell's": varied and not varied.terms,
        "another mesh_size: give that to the cell": structure.mesh_size != structure.cell.mesh_size,
    }
    for fault in filter(faults.get, faults):
        raise InputError(
            f"a DNS in 3D is made of copies of the cell's mesh, and cannot take {fault}"
        )


def copies_over(cell: Cell, shift: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Return the periods that may bring a copy of the cell into the box."""
    slack, basis = periodic.Rim(cell.mesh).tolerance, lattices.reduced(cell.lattice)
    low, high = cell.mesh.points.min(axis=0) - shift, cell.mesh.points.max(axis=0) - shift
    corners = lattices.grid(*zip(-high, extent - low, strict=True)) @ np.linalg.inv(basis)
    ranges = map(np.arange, np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0)) + 1)
    moves = lattices.grid(*ranges) @ basis
    return moves[((moves + high > slack) & (moves + low < extent - slack)).all(axis=1)]


def _cut(cell: Cell, shift: np.ndarray, extent: np.ndarray) -> Mesh:
    """Return the elements of the endless structure that lie in the box."""
    slack, moves = periodic.Rim(cell.mesh).tolerance, copies_over(cell, shift, extent)
    if len(moves):
        mesh = copied(cell, moves - shift)
        nodes = mesh.points[mesh.elements]
        starts, ends = nodes.min(axis=1), nodes.max(axis=1)
        inside = ((ends > slack) & (starts < extent - slack)).all(axis=1)
    if not len(moves) or not inside.any():
        raise InputError("the specimen lies wholly within one void")
    for name, (axis, far) in FACES.items():
        level = far * extent[axis]
        if (inside & (starts[:, axis] < level - slack) & (ends[:, axis] > level + slack)).any():
            corner = place(cell.mesh.points.min(axis=0))
            hint = _planes(starts[:, axis], ends[:, axis], level, slack, axis)
            raise InputError(
                f"the specimen cannot be tiled with the cell's mesh: its {name} face, at "
                f"X{axis + 1} = {level:g}, cuts through elements. {hint}"
                f"Whole cells start from the origin at shift = {corner}"
            )
    mesh = elements.select(mesh, inside)
    points = np.where(mesh.points < slack, 0, mesh.points)
    return replace(mesh, points=np.where(points > extent - slack, extent, points))


def _planes(starts: np.ndarray, ends: np.ndarray, level: float, slack: float, axis: int) -> str:
    """Name the planes next to a level that cut none of the elements with these spans."""
    order = starts.argsort()
    reached = np.maximum.accumulate(ends[order])
    clear = np.append(starts[order][1:] > reached[:-1] - slack, False)
    planes = reached[clear]
    near = [*planes[planes < level][-1:], *planes[planes > level][:1]]
    if not near:
        return ""
    listed = " or ".join(f"{plane * (abs(plane) > slack) + 0:.7g}" for plane in near)
    return f"The mesh can be cut at X{axis + 1} = {listed}. "


def _check_sides(solid: Mesh, axis: int, length: float) -> None:
    try:
        facing_nodes(solid, axis)
    except InputError as error:
        raise InputError(
            f"the cell's mesh does not repeat after {length:g} along X{axis + 1}, so {error}"
        ) from None
