"""Move the nodes of a perfect structure's mesh, so that it has the holes of a varied one."""

from dataclasses import replace

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, periodic, shapes
from fenics_micromorph.geometry.curves import VOID, Curve, Locator
from fenics_micromorph.geometry.elements import norm
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.variation import Copies, Varied

# The name, which no user can give, of the facets on all sides around and between the pieces.
SIDES = "\0sides"
# The factors within which the area at any point must stay: in the solid, in solid whose element
# size nobody has stated, and in the holes. A ligament that gets thicker is no harder to bend well.
_STATED, _FITTED, _HOLE = (0.25, 2.0), (0.25, 5.0), (0.05, 20.0)
# One that gets thinner needs shorter elements. So no more than a tenth may shrink below this.
_THINNED = 0.6


class _Unlike(Exception):
    """The holes are not those of the mesh, or meet the sides in another way."""


def with_varied_holes(
    mesh: Mesh, holes: list[tuple[Varied, np.ndarray]], sides: list[Curve], periods: np.ndarray
) -> Mesh | None:
    """Return the moved mesh, or None if it cannot follow the holes and keep its elements' shapes.

    Args:
        mesh: Triangles over solid and holes.
        holes: The structure of each piece that varies, and which groups are its own.
        sides: Those around and between the pieces. Nodes slide along them.
        periods: Those between the sides, as rows.
    """
    rows, owners = elements.facets(mesh)
    twins, on_sides = elements.twins(rows), np.unique(mesh.boundaries[SIDES])
    groups = mesh.groups[owners]
    walls = (twins >= 0) & (groups > groups[twins])
    walls &= ~np.isin(rows[:, 2], on_sides)
    moves, held = np.zeros_like(mesh.points), np.zeros(len(mesh.points), dtype=bool)
    held[rows[walls]] = held[on_sides] = True
    ends = np.zeros(len(held), dtype=int)
    ends[on_sides] = np.bincount(rows[walls, :2].ravel(), minlength=len(held))[on_sides]
    try:
        for varied, own in holes:
            nodes = np.unique(rows[walls & own[groups]])
            # Other pieces may have the same structure.
            if sum((own == other).all() for _, other in holes) > 1:
                nodes = nodes[
                    (varied.piece.feet(mesh.points[nodes]).distance > 0) | (ends[nodes] > 0)
                ]
            moves[nodes] = _on_walls(varied, mesh.points[nodes], ends[nodes])
        moves[on_sides] = _on_sides(
            sides, mesh.points[on_sides], moves[on_sides], ends[on_sides] > 0
        )
    except _Unlike:
        return None
    for period in periods:
        first, second = moves[periodic.Rim(mesh).pairs(period).T]
        if norm(first - second).max(initial=0) > 1e-12 * norm(period):
            return None
    moved = replace(mesh, points=mesh.points + _spread(mesh, moves, held))
    growth = elements.jacobians(moved) / elements.jacobians(mesh)
    low, high, void = growth.min(axis=1), growth.max(axis=1), mesh.groups == VOID
    solid = _FITTED if all(varied.perfect.graded for varied, _ in holes) else _STATED
    least, most = np.where(void[:, None], _HOLE, solid).T
    thinned = np.count_nonzero(low[~void] < _THINNED) > np.count_nonzero(~void) / 10
    return moved if (low > least).all() and (high < most).all() and not thinned else None


def _on_walls(varied: Varied, points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The moves of nodes on outlines. `ends` counts the edges of those that end on a side."""
    lattice, moves = varied.perfect.lattice, np.zeros_like(points)
    if not (curves := [wall for copies in varied.holes for wall in copies.walls]):
        return moves
    inverse = np.linalg.inv(lattice)
    # Most nodes are copies of a few.
    wrapped = np.round(points @ inverse % 1, 10) @ [1, 1j]
    _, first, which = np.unique(wrapped, return_index=True, return_inverse=True)
    layout = replace(varied.perfect, curves=(*curves, *varied.fixed))
    walls, lengths = (found[which] for found in layout.places(points[first]))
    for copies in varied.holes:
        starts = np.cumsum([0, *(wall.lengths[-1] for wall in copies.walls)])
        own = np.flatnonzero((walls >= 0) & (walls < len(copies.walls)))
        along, walls = starts[walls[own]] + lengths[own], walls - len(copies.walls)
        feet = copies.ring.at(along)
        cells = np.rint(np.vstack([copies.shifts, points[own] - feet]) @ inverse) @ [1, 1j]
        _, first, which = np.unique(cells, return_index=True, return_inverse=True)
        copy = first[which[len(copies.shifts) :]]
        if (copy >= len(copies.shifts)).any() or (ends[own] > 1).any():
            raise _Unlike
        order = copy.argsort()
        members = np.split(order, copy[order].searchsorted(np.arange(1, len(copies.shifts))))
        for k in np.flatnonzero(copies.near).tolist():
            cut = members[k][ends[own[members[k]]] > 0]
            depth = varied.piece.feet(_at(copies, k, copies.ring.lengths)).distance
            if depth.max() > 0 and not len(members[k]):
                raise _Unlike
            stops, slides = along[cut], _slides(copies.ring.lengths, depth, along[cut])
            if len(cut):
                corners = starts[: -1 if len(copies.walls) > 1 else 0]
                stops, slides = np.append(stops, corners), np.append(slides, 0 * corners)
                along[members[k]] += np.interp(along[members[k]], stops, slides, period=starts[-1])
        moves[own] = _at(copies, copy, along % starts[-1]) - feet - copies.shifts[copy]
    return moves


def _at(copies: Copies, copy: np.ndarray | int, along: np.ndarray) -> np.ndarray:
    """The varied places of the points at some arc lengths around the perfect hole."""
    ring, motion = copies.ring, None
    if ring.motion is not None and len(ring.motion):
        given = ring.motion.mT
        motion = np.array([[np.interp(along, ring.lengths, x) for x in term] for term in given]).mT
    return copies.varied(copy, ring.at(along), motion)


def _slides(lengths: np.ndarray, depth: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """How far around a hole the sides' cuts move, given the new depths of its points."""
    steps = np.flatnonzero(np.diff(depth > 0))
    if len(steps) != len(cuts):
        raise _Unlike
    if not len(cuts):
        return cuts
    found = lengths[steps] - depth[steps] * np.diff(lengths)[steps] / np.diff(depth)[steps]
    gaps = (found - cuts[:, None] + lengths[-1] / 2) % lengths[-1] - lengths[-1] / 2
    return gaps[np.arange(len(cuts)), np.abs(gaps).argmin(axis=1)]


def _on_sides(
    sides: list[Curve], points: np.ndarray, moves: np.ndarray, cuts: np.ndarray
) -> np.ndarray:
    """The moves of all nodes on the sides, given those of the ones where outlines end."""
    locator = Locator(sides)
    old, new = locator.feet(points), locator.feet(points + moves)
    slid = np.zeros_like(moves)
    for k in np.unique(old.curve[cuts]):
        own, length = old.curve == k, sides[k].lengths[-1]
        stops, slides = old.length[own & cuts], (new.length - old.length)[own & cuts]
        along, order = old.length[own], stops.argsort()
        slide = np.interp(along, np.r_[0, stops[order], length], np.r_[0, slides[order], 0])
        slid[own] = sides[k].at(along + slide) - sides[k].at(along)
    if (
        norm(slid - moves)[cuts] > 1e-3 * norm(moves).max(initial=0) + 1e-12 * np.ptp(points)
    ).any():
        raise _Unlike
    return slid


def _spread(mesh: Mesh, moves: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Extend the moves of some edges: harmonically to vertices, and smoothly within elements."""
    corners = mesh.elements[:, :3]
    edges = mesh.points[corners[:, [1, 2, 0]]] - mesh.points[corners[:, [2, 0, 1]]]
    blocks = edges @ edges.mT / np.abs(elements.cross(edges[:, 0], edges[:, 1]))[:, None, None]
    places = corners.repeat(3), np.tile(corners, 3).ravel()
    free = np.unique(corners[~held[corners]])
    matrix = scipy.sparse.csr_matrix((blocks.ravel(), places), (len(held),) * 2)[free]
    if len(free):
        moves[free] = -scipy.sparse.linalg.splu(matrix[:, free].tocsc()).solve(matrix @ moves)
    reference = shapes.nodes(mesh.shape, mesh.degree)
    hats = shapes.functions(mesh.shape, 3, reference)[0]
    linear = hats @ moves[corners]
    bulges = np.where(held[mesh.elements, None], moves[mesh.elements] - linear, 0)
    blend = np.zeros((len(hats), len(hats)))
    for a, b, *inner in shapes.facets(mesh.shape, mesh.degree):
        # The polynomials that vanish on the other edges, and have one degree for each node here.
        t = (hats[:, b] - hats[:, a])[:, None]
        modes = hats[:, [a]] * hats[:, [b]] * t ** np.arange(len(inner))
        blend[:, inner] = modes @ np.linalg.inv(modes[inner])
    spread = np.empty_like(moves)
    spread[mesh.elements] = linear + blend @ bulges
    return np.where(held[:, None], moves, spread)
