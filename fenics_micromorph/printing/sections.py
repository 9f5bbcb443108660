"""The solid of a plane specimen as polygons, for each of its materials."""

import numpy as np
from manifold3d import CrossSection, OpType

from fenics_micromorph.common.errors import InputError, warn
from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import VOID, Curve
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.specimens.domain import Domain
from fenics_micromorph.geometry.specimens.resolved_mesh import laid_pieces
from fenics_micromorph.geometry.variation import rings_of

# How far a polygon may lie from its curve, in hole spacings.
_TOLERANCE = 2e-4


def sections(domain: Domain, names: list[str]) -> dict[str, CrossSection]:
    """By the groups' given names. As in a DNS, solid that is joined to nothing is left out."""
    (sides, pieces), parts = laid_pieces(domain), dict[str, list[CrossSection]]()
    size = min(structure.cell.size for structure in domain.structures)
    for piece in pieces:
        outline = CrossSection(_loops(piece.outline(sides), size))
        for group, section in _filled(piece.layout, outline, size).items():
            parts.setdefault(names[group], []).append(section)
    found = {name: union(own) for name, own in parts.items()}
    bodies = sorted(union(list(found.values())).decompose(), key=CrossSection.area)
    if not bodies:
        raise InputError("the specimen lies wholly within one hole")
    if (loose := sum(body.area() for body in bodies[:-1])) > 0.01 * bodies[-1].area():
        warn(f"solid of area {loose:.4g} is joined to no other, so the file leaves it out")
    kept = found if len(bodies) == 1 else {name: own ^ bodies[-1] for name, own in found.items()}
    return {name: own.simplify(1e-9 * size) for name, own in kept.items() if not own.is_empty()}


def _filled(layout: Layout, outline: CrossSection, size: float) -> dict[int, CrossSection]:
    """A structure within an outline, by group."""
    bounds = np.reshape(outline.bounds(), (2, 2))
    corners, by_group = lattices.grid(*bounds.T), dict[int, list[CrossSection]]()
    rings = rings_of(layout)
    for ring in rings:
        section = CrossSection([ring.points]).simplify(_TOLERANCE * size)
        copies = map(section.translate, map(tuple, layout.shifts_over(ring, corners)))
        by_group.setdefault(ring.left, []).extend(copies)
    inner = {group: union(own) for group, own in by_group.items()}
    matrix = rings[0].right if rings else layout.matrix
    if any(ring.right != matrix for ring in rings):
        raise InputError("only holes and inclusions that all lie in one material can be written")
    found = {group: section ^ outline for group, section in inner.items() if group != VOID}
    return found if matrix == VOID else found | {matrix: outline - union(list(inner.values()))}


def union(parts: list[CrossSection]) -> CrossSection:
    """All that any of them covers."""
    return parts[0] if len(parts) == 1 else CrossSection.batch_boolean(parts, OpType.Add)


def _loops(sides: list[Curve], size: float) -> list[np.ndarray]:
    """Join sides end to end."""
    loops, left = [], [side.points for side in sides]
    while left:
        loop = [left.pop()]
        while elements.norm(loop[-1][-1] - loop[0][0]) > 1e-9 * size and left:
            gaps = elements.norm(np.array([points[0] for points in left]) - loop[-1][-1])
            loop.append(left.pop(gaps.argmin()))
        loops.append(np.concatenate([points[:-1] for points in loop]))
    return loops
