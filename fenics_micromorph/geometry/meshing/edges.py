"""Cut the outlines of an infinite structure to a domain, and divide both into element edges.

Outlines that come within a hundredth of an element of the border are taken to touch it. That
leaves no sliver thinner than this, however nearly a hole is tangent to an edge.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fenics_micromorph.geometry import elements, lattices
from fenics_micromorph.geometry.curves import Curve, Locator, Size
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
        for corner in self.nodes:
            self._add_images(corner)

    def node(self, point: np.ndarray, radius: float) -> np.ndarray:
        """Return a node on the border beside a point: a new one, unless one is within `radius`."""
        foot = self.locator.feet(point[None]).points[0]
        if norm(self.nodes - foot).min() > radius:
            self._add_images(foot)
        return self.nodes[norm(self.nodes - foot).argmin()]

    def _add_images(self, point: np.ndarray) -> None:
        feet = self.locator.feet(point + self.shifts)
        for i in np.flatnonzero(np.abs(feet.distance) < self.snap / 4):
            if norm(self.nodes - feet.points[i]).min() > self.snap / 4:
                self.nodes = np.vstack([self.nodes, feet.points[i]])
                self.stops[feet.curve[i]].append(feet.length[i])

    def arcs(self, beside: list[list[Piece]]) -> list[np.ndarray]:
        """Return the element edges of each side, given the pieces beside each."""
        found = []
        for side, stops in zip(self.sides, self.stops, strict=True):
            parts = []
            for span in pairwise(sorted(stops)):
                # Stretches that face each other across a period must be divided alike.
                feet = self.locator.feet(side.at(np.mean(span)) + self.shifts)
                facing = np.flatnonzero(np.abs(feet.distance) < self.snap / 4)
                sizes = [
                    (piece.layout.sizes(piece.size), self.shifts[i])
                    for i in facing
                    for piece in beside[feet.curve[i]]
                ]
                parts.append(side.part(*span).arcs(_least(sizes)))
            found.append(np.concatenate(parts))
        return found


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
    outer, edges = border.arcs(beside), []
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
        tiling = piece.tiling
        self._seams = Seams(tiling, self._locator, region, border.snap) if tiling else None
        inner, groups = [np.empty((0, 3, 2))], [np.empty((0, 2), dtype=int)]
        near = [np.zeros(0, dtype=bool)]
        for curve in piece.layout.curves:
            images = piece.layout.shifts_over(curve, region)
            depth = self._locator.feet(curve.centre + images).distance
            reach = curve.radius + piece.size
            found = [self._repeated(curve, images[depth > reach], tiling)]
            for shift in images[(depth <= reach) & (depth > -curve.radius)]:
                found.extend(self._clipped(curve.moved(shift), self._divide))
            inner.append(np.concatenate(found))
            groups.append(np.tile([curve.left, curve.right], (len(inner[-1]), 1)))
            near.append(np.arange(len(inner[-1])) >= len(found[0]))
        arcs, keep = _joined(np.concatenate(inner), border.snap / 20)
        self._near = arcs[np.concatenate(near), 0]
        self.arcs, self.groups = arcs[keep], np.concatenate(groups)[keep]

    def _repeated(self, curve: Curve, shifts: np.ndarray, tiling: Tiling | None) -> np.ndarray:
        """The edges on the copies of a curve that lie well within the piece."""
        if tiling is None or self._seams is None:
            return (curve.arcs(self._sizes) + shifts[:, None, None]).reshape(-1, 3, 2)
        # A tile may hold two cells of the lattice, which its seams cut differently.
        places = np.rint(2 * shifts @ np.linalg.inv(tiling.basis)) % 2 @ [2, 1]
        copies = [np.empty((0, 3, 2))]
        for alike in (shifts[places == place] for place in np.unique(places)):
            arcs = self._seams.divide(curve.moved(alike[0]), self._sizes, True, deep=True)
            copies.append((arcs + (alike - alike[0])[:, None, None]).reshape(-1, 3, 2))
        return np.concatenate(copies)

    def _divide(self, curve: Curve, whole: bool) -> np.ndarray:
        return (
            self._seams.divide(curve, self._sizes, whole)
            if self._seams
            else curve.arcs(self._sizes)
        )

    def _clipped(
        self, curve: Curve, divide: Callable[[Curve, bool], np.ndarray]
    ) -> Iterator[np.ndarray]:
        curve = _sharpened(curve, self._locator, self._finest)
        return _clipped(curve, self._locator, self._border, self._size, divide)

    def tiles(self) -> Tiles | None:
        """Divide the seams. Those that reach the border get a node on it."""
        if self._seams is None:
            return None
        arcs, banks = [], []
        for seam, shifts, tiles in self._seams.stretches(near=False):
            own = seam.arcs(self._sizes)
            arcs.append((own + shifts[:, None, None]).reshape(-1, 3, 2))
            banks.append(tiles.repeat(len(own), axis=0))
        for seam, shifts, tiles in self._seams.stretches(near=True):
            points = seam.points + shifts[:, None]
            depths = self._locator.feet(points.reshape(-1, 2)).distance.reshape(points.shape[:2])
            inside = depths > self._border.snap
            # A thin region may lie between two of the seam's points.
            doubt = (np.abs(depths).min(axis=1) < seam.lengths[1]) & (
                self._finest < 3 * seam.lengths[1]
            )
            for i in np.flatnonzero(inside.any(axis=1) | doubt):
                copy = seam.moved(shifts[i])
                parts = self._clipped(copy, lambda part, _: part.arcs(self._sizes))
                whole = inside[i].all() and not doubt[i]
                arcs.append(
                    copy.arcs(self._sizes)
                    if whole
                    else np.concatenate([np.empty((0, 3, 2)), *parts])
                )
                banks.append(np.tile(tiles[i], (len(arcs[-1]), 1)))
        seams = np.concatenate(arcs)
        # Both ends of a stretch that only nicks the border may have found the same node.
        keep = (seams[:, 0] != seams[:, 1]).any(axis=1)
        return Tiles(seams[keep], np.concatenate(banks)[keep], self._seams.tile_at)

    def face(self) -> None:
        """A thin ligament along the border is meshed well when nodes face each other across it."""
        points, border = self._near, self._border
        depth = self._locator.feet(points).distance
        sizes = self._sizes(points) if callable(self._sizes) else np.full(len(points), self._size)
        for i in np.argsort(np.round(depth / border.snap, 4), kind="stable"):
            if border.snap / 2 < depth[i] < sizes[i] / 3:
                border.node(points[i], max(min(1.5 * depth[i], self._size / 2), sizes[i] / 8))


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


def _clipped(
    curve: Curve,
    locator: Locator,
    border: _Border,
    size: float,
    divide: Callable[[Curve, bool], np.ndarray],
) -> Iterator[np.ndarray]:
    """Yield the element edges of each stretch of a curve within a piece."""
    snap = border.snap
    depth = locator.feet(curve.points).distance
    if (curve.points[0] == curve.points[-1]).all():
        # Open a closed curve where nothing happens to it.
        start = np.round((-depth if depth.min() < -snap else depth) / snap, 4).argmax()
        order = (start + np.arange(len(depth))) % (len(depth) - 1)
        curve, depth = replace(curve, points=curve.points[order]), depth[order]
    changes = np.flatnonzero(np.diff(depth > snap, prepend=False, append=False))
    for first, after in changes.reshape(-1, 2):
        ends = [
            _exit(depth[first::-1], curve.lengths[first::-1], snap),
            _exit(depth[after - 1 :], curve.lengths[after - 1 :], snap),
        ]
        stretch = depth[first:after]
        dips = stretch[1:-1][(stretch[1:-1] < stretch[:-2]) & (stretch[1:-1] <= stretch[2:])]
        clearance = min(curve.clearance, max(dips.min(initial=np.inf), size / 30))
        whole = first == 0 and after == len(depth)
        arcs = divide(replace(curve.part(*ends), clearance=clearance), whole)
        for end, is_cut in ((0, first > 0), (-1, after < len(depth))):
            if is_cut:
                move = border.node(arcs[end, -end], snap / 2) - arcs[end, -end]
                arcs[end, -end] += move
                arcs[end, 2] += move / 2
        yield arcs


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
