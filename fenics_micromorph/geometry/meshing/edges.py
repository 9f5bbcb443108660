"""Cut the outlines of an infinite structure to a domain, and divide both into element edges.

Outlines that come within a hundredth of an element of the border are taken to touch it. That
leaves no sliver thinner than this, however nearly a hole is tangent to an edge.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import Curve, Feet, Locator, Size
from fenics_micromorph.geometry.elements import norm
from fenics_micromorph.geometry.layout import Layout
from fenics_micromorph.geometry.meshing.seams import Seams
from fenics_micromorph.geometry.meshing.tiling import Tiling


@dataclass(frozen=True, eq=False)
class Piece:
    """A connected part of a domain, with its own structure and element size.

    Attributes:
        forward: The indices of the domain's sides that have the piece on their left.
        backward: Those that have it on their right, and a neighbour on their left.
        tiling: The tiles that its mesh is to repeat in, if any.
        finest: Its least detail, which must not be taken for a touch.
    """

    layout: Layout
    size: float
    forward: Sequence[int]
    backward: Sequence[int] = ()
    tiling: Tiling | None = None
    finest: float = np.inf

    def outline(self, sides: list[Curve]) -> list[Curve]:
        """Return the sides around the piece, with the piece on their left."""
        return [sides[i] for i in self.forward] + [sides[i].reversed() for i in self.backward]


class Tiles(NamedTuple):
    """The edges on a piece's seams, the tiles on their left and right, and the tile at points."""

    seams: np.ndarray
    banks: np.ndarray
    at: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Edges:
    """Element edges, as arcs (start, end, middle), that meet only at their ends.

    Attributes:
        border: The edges around a piece.
        sides: For each of those, the index of the side that it is part of.
        inner: The edges on outlines.
        groups: For each of those, the groups on its left and right.
        tiles: What divides the piece into tiles, if anything does.
    """

    border: np.ndarray
    sides: np.ndarray
    inner: np.ndarray
    groups: np.ndarray
    tiles: Tiles | None = None


class _Border:
    """The sides of a domain and between its pieces, and the places on them that must be nodes."""

    def __init__(self, sides: list[Curve], shifts: np.ndarray, snap: float) -> None:
        self.sides, self.shifts, self.snap = sides, shifts, snap
        self.locator = Locator(sides)
        self.nodes = np.array([side.points[0] for side in sides])
        for end in (side.points[-1] for side in sides):
            # At a junction, every side may end and none start.
            if norm(self.nodes - end).min() > snap / 4:
                self.nodes = np.vstack([self.nodes, end])
        self.stops = [[0.0, side.lengths[-1]] for side in sides]
        self.nodes_beside(self.nodes, -1.0)

    def nodes_beside(self, points: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
        """Return a node on the border beside each point: a new one, unless one is in its radius."""
        found = self.locator.feet(points).points
        feet, on = self._images(found)
        for k, radius in enumerate(np.broadcast_to(radii, len(found))):
            for i in k * len(self.shifts) + np.flatnonzero(on[k] & (self._gap(found[k]) > radius)):
                if self._gap(feet.points[i]) > self.snap / 4:
                    self.nodes = np.vstack([self.nodes, feet.points[i]])
                    self.stops[feet.curve[i]].append(feet.length[i])
        return self.nodes[elements.nearest(self.nodes, found)]

    def _gap(self, point: np.ndarray) -> float:
        return np.abs(self.nodes.view(complex) - complex(*point)).min()

    def _images(self, points: np.ndarray) -> tuple[Feet, np.ndarray]:
        """The feet of each point's images, and by point and shift whether it lies on the border."""
        feet = self.locator.feet((points[:, None] + self.shifts).reshape(-1, 2))
        return feet, np.abs(feet.distance).reshape(-1, len(self.shifts)) < self.snap / 4

    def arcs(self, side: Curve, stops: np.ndarray, beside: list[list[Piece]]) -> np.ndarray:
        """Return the element edges of a side between its stops, given the pieces beside each."""
        ends, middles = side.at(stops), side.at((stops[1:] + stops[:-1]) / 2)
        # Stretches that face each other across a period must be divided alike.
        feet, on = self._images(middles)
        facing = np.where(on, feet.curve.reshape(on.shape), -1)
        pieces = {piece for k in np.unique(facing[on]) for piece in beside[k]}
        phases = [piece.layout.phases(middles).tolist() for piece in pieces]
        lengths = np.round(np.diff(stops) / self.snap, 8)
        known, parts = dict[Hashable, tuple[np.ndarray, int]](), []
        for k, key in enumerate(zip(map(bytes, facing), lengths, *phases, strict=True)):
            if side.bulge or key not in known:
                sizes = [
                    (piece.layout.sizes(piece.size), self.shifts[i])
                    for i in np.flatnonzero(on[k])
                    for piece in beside[facing[k, i]]
                ]
                known[key] = side.part(*stops[k : k + 2]).arcs(_least(sizes)), k
            arcs, first = known[key]
            parts.append(arcs + (middles[k] - middles[first]))
            parts[-1][0, 0], parts[-1][-1, 1] = ends[k : k + 2]
        return np.concatenate(parts)


def _least(sizes: list[tuple[Size, np.ndarray]]) -> Size:
    """The least of some sizes, each taken at a shift."""
    even = min((size for size, _ in sizes if not callable(size)), default=np.inf)
    graded = [(size, shift) for size, shift in sizes if callable(size)]
    if not graded:
        return even
    return lambda x: np.min([size(x + shift) for size, shift in graded], axis=0).clip(max=even)


def cut(pieces: Sequence[Piece], sides: list[Curve], shifts: np.ndarray) -> list[Edges]:
    """Return the element edges of each piece. Neighbours share those on the side between them.

    Args:
        pieces: The parts of the domain.
        sides: The domain's border, with the domain on the left, and the borders between pieces.
        shifts: The translations, zero included, under which the border's nodes must match.
    """
    border = _Border(sides, shifts, min(map(_snap, pieces)))
    # Every cut through a hole is a node before any other node is placed.
    cuts = [_Cut(piece, piece.outline(sides), border) for piece in pieces]
    tiles = [inner.tiles() for inner in cuts]
    beside: list[list[Piece]] = [[] for _ in sides]
    for piece, inner in zip(pieces, cuts, strict=True):
        inner.face()
        for side in (*piece.forward, *piece.backward):
            beside[side].append(piece)
    outer = [
        border.arcs(s, np.sort(own), beside) for s, own in zip(sides, border.stops, strict=True)
    ]
    edges = []
    for piece, inner, tiled in zip(pieces, cuts, tiles, strict=True):
        own = [outer[i] for i in piece.forward] + [outer[i][:, [1, 0, 2]] for i in piece.backward]
        owners = np.repeat([*piece.forward, *piece.backward], [len(side) for side in own])
        edges.append(Edges(np.concatenate(own), owners, inner.arcs, inner.groups, tiled))
    return edges


def _snap(piece: Piece) -> float:
    scales = [10 * curve.clearance for curve in piece.layout.curves]
    return (
        min(piece.size, lattices.shortest(piece.layout.primitive) / 10, 10 * piece.finest, *scales)
        / 100
    )


class _Cut:
    """The outlines and seams within one piece.

    Attributes:
        arcs: The edges on the outlines.
        groups: The groups beside them.
    """

    def __init__(self, piece: Piece, outline: list[Curve], border: _Border) -> None:
        self._size, self._border, self._locator = piece.size, border, Locator(outline)
        self._sizes, self._finest = piece.layout.sizes(piece.size), piece.finest
        region = np.concatenate([side.points for side in outline])
        self._tiling = tiling = piece.tiling
        self._seams = Seams(tiling, self._locator, region, border.snap) if tiling else None
        inner, groups = [np.empty((0, 3, 2))], [np.empty((0, 2), dtype=int)]
        near = [np.zeros(0, dtype=bool)]
        for curve in piece.layout.curves:
            images = piece.layout.shifts_over(curve, region)
            reach = curve.radius + piece.size
            depth = self._locator.depths(curve.centre + images, reach)
            deep = self._repeated(curve, images[depth > reach])
            images = images[(depth <= reach) & (depth > -curve.radius)]
            # Which seams are left out depends on the border beside them.
            sight = curve.radius + max(curve.radius + reach, *norm(tiling.basis) if tiling else [0])
            inner += [deep, self._clipped(curve, images, sight, self._seams)[0]]
            count = len(deep) + len(inner[-1])
            groups.append(np.tile([curve.left, curve.right], (count, 1)))
            near.append(np.arange(count) >= len(deep))
        arcs, keep = _joined(np.concatenate(inner), border.snap / 20)
        self._near = arcs[np.concatenate(near), 0]
        self.arcs, self.groups = arcs[keep], np.concatenate(groups)[keep]

    def _places(self, shifts: np.ndarray) -> np.ndarray:
        """A tile may hold two cells of the lattice, which its seams cut differently."""
        if self._tiling is None:
            return np.zeros(len(shifts))
        return np.rint(2 * shifts @ np.linalg.inv(self._tiling.basis)) % 2 @ [2, 1]

    def _repeated(self, curve: Curve, shifts: np.ndarray) -> np.ndarray:
        """The edges on the copies of a curve that lie well within the piece."""
        if self._seams is None:
            return (curve.arcs(self._sizes) + shifts[:, None, None]).reshape(-1, 3, 2)
        places = self._places(shifts)
        copies = [np.empty((0, 3, 2))]
        for alike in (shifts[places == place] for place in np.unique(places)):
            parts = self._seams.parts(curve.moved(alike[0]), True, deep=True)
            arcs = np.concatenate([part.arcs(self._sizes) for part in parts])
            copies.append((arcs + (alike - alike[0])[:, None, None]).reshape(-1, 3, 2))
        return np.concatenate(copies)

    def _clipped(
        self, curve: Curve, shifts: np.ndarray, sight: float, seams: Seams | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The edges within the piece on copies of a curve, and the copy that each is on.

        Copies that see the same border, as far as their `sight`, are divided only once.
        """
        views = np.column_stack(
            [self._locator.views(curve.centre + shifts, sight), self._places(shifts)]
        )
        known: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        found, ends = [np.empty((0, 3, 2))], [np.empty((0, 2), dtype=bool)]
        for shift, view in zip(shifts, map(tuple, views.tolist()), strict=True):
            if view not in known:
                known[view] = *self._inside(curve.moved(shift), seams), shift
            arcs, cuts, first = known[view]
            found.append(arcs + (shift - first))
            ends.append(cuts)
        arcs, (edge, end) = np.concatenate(found), np.nonzero(np.concatenate(ends))
        nodes = self._border.nodes_beside(arcs[edge, end], self._border.snap / 2)
        np.add.at(arcs[:, 2], edge, (nodes - arcs[edge, end]) / 2)
        arcs[edge, end] = nodes
        return arcs, np.arange(len(shifts)).repeat([len(own) for own in found[1:]])

    def _inside(self, curve: Curve, seams: Seams | None) -> tuple[np.ndarray, np.ndarray]:
        """The element edges on a curve within the piece, and which of their ends are cuts."""
        curve, snap = _sharpened(curve, self._locator, self._finest), self._border.snap
        arcs, cuts = [np.empty((0, 3, 2))], [np.empty((0, 2), dtype=bool)]
        depth = self._locator.feet(curve.points).distance
        if (curve.points[0] == curve.points[-1]).all():
            # Open a closed curve where nothing happens to it.
            start = np.round((-depth if depth.min() < -snap else depth) / snap, 4).argmax()
            order = (start + np.arange(len(depth))) % (len(depth) - 1)
            curve, depth = replace(curve, points=curve.points[order]), depth[order]
        changes = np.flatnonzero(np.diff(depth > snap, prepend=False, append=False))
        for first, after in changes.reshape(-1, 2):
            stretch = curve.part(
                _exit(depth[first::-1], curve.lengths[first::-1], snap),
                _exit(depth[after - 1 :], curve.lengths[after - 1 :], snap),
            )
            own, whole = depth[first:after], first == 0 and after == len(depth)
            dips = own[1:-1][(own[1:-1] < own[:-2]) & (own[1:-1] <= own[2:])]
            clearance = min(curve.clearance, max(dips.min(initial=np.inf), self._size / 30))
            found = []
            for part in seams.parts(stretch, whole) if seams else [stretch]:
                # A tile that is clear of the border stays like those further in.
                near = self._locator.depths(part.points, curve.clearance).min() < curve.clearance
                found.append(
                    (replace(part, clearance=clearance) if near else part).arcs(self._sizes)
                )
            arcs.append(np.concatenate(found))
            cuts.append(np.zeros((len(arcs[-1]), 2), dtype=bool))
            cuts[-1][0, 0], cuts[-1][-1, 1] = first > 0, after < len(depth)
        return np.concatenate(arcs), np.concatenate(cuts)

    def tiles(self) -> Tiles | None:
        """Divide the seams. Those that reach the border get a node on it."""
        if self._seams is None or self._tiling is None:
            return None
        arcs, banks = [], []
        for seam, shifts, tiles in self._seams.stretches(near=False):
            arcs.append((seam.arcs(self._sizes) + shifts[:, None, None]).reshape(-1, 3, 2))
            banks.append(tiles.repeat(len(arcs[-1]) // max(len(tiles), 1), axis=0))
        for seam, shifts, tiles in self._seams.stretches(near=True):
            sight = norm(self._tiling.basis).max() + self._size
            own, copies = self._clipped(seam, shifts, sight)
            arcs.append(own)
            banks.append(tiles[copies])
        seams = np.concatenate(arcs)
        # Both ends of a stretch that only nicks the border may have found the same node.
        keep = (seams[:, 0] != seams[:, 1]).any(axis=1)
        return Tiles(seams[keep], np.concatenate(banks)[keep], self._seams.tile_at)

    def face(self) -> None:
        """A thin ligament along the border is meshed well when nodes face each other across it."""
        points, border = self._near, self._border
        depth = self._locator.feet(points).distance
        sizes = self._sizes(points) if callable(self._sizes) else np.full(len(points), self._size)
        order = np.argsort(np.round(depth / border.snap, 4), kind="stable")
        thin = order[((depth > border.snap / 2) & (depth < sizes / 3))[order]]
        border.nodes_beside(
            points[thin], np.maximum((1.5 * depth).clip(max=self._size / 2), sizes / 8)[thin]
        )


def _joined(arcs: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Close small gaps between arcs, and mark those that have not collapsed onto another."""
    ends = arcs[:, :2].reshape(-1, 2)
    lines = elements.coincident(ends, tolerance).reshape(-1, 2)
    return np.concatenate([ends[lines], arcs[:, 2:]], axis=1), elements.twins(lines) < 0


def _sharpened(curve: Curve, locator: Locator, finest: float) -> Curve:
    """Halve a curve's segments near a border, until none can step over a region this thin."""
    while (coarse := np.diff(curve.lengths) > finest / 3).any():
        points, gaps = curve.points, np.abs(locator.feet(curve.points).distance)
        split = np.flatnonzero(coarse & (gaps[:-1] + gaps[1:] < 1.01 * np.diff(curve.lengths)))
        if not len(split):
            break
        middles = (points[split] + points[split + 1]) / 2
        curve = replace(curve, points=np.insert(points, split + 1, middles, axis=0))
    return curve


def _exit(depth: np.ndarray, lengths: np.ndarray, snap: float) -> float:
    """Return the arc length where a curve, followed from its last inner point, meets the border."""
    clear = 1 + np.flatnonzero(np.abs(depth[1:]) > snap)
    if not len(clear):
        return float(lengths[-1])
    if depth[clear[0]] > 0:
        touching = slice(1, clear[0])
        lowest = depth[touching] <= depth[touching].min() + 1e-6 * snap
        return float(lengths[touching][lowest].mean())
    out = int((depth <= 0).argmax())
    return float(np.interp(0, depth[[out, out - 1]], lengths[[out, out - 1]]))
