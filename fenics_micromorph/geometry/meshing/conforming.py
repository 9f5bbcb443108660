"""An unstructured mesh of a rectangle or a box that follows shapes, from gmsh's OpenCASCADE."""

from collections.abc import Sequence
from dataclasses import dataclass

import gmsh
import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.gmsh_model import gmsh_model
from fenics_micromorph.geometry.meshing.triangles import bend
from fenics_micromorph.geometry.places import Circle, Place, Polygon

type _Entities = list[tuple[int, int]]

# The longest side in the model, whose tolerance is an absolute 1e-7, and what counts as zero there.
_SIDE, _SAME = 100.0, 1e-5
# By shape: gmsh's element type, and its vertices in Basix's order.
_TYPES = {
    "triangle": (2, [0, 1, 2]),
    "quadrilateral": (3, [0, 1, 3, 2]),
    "tetrahedron": (4, [0, 1, 2, 3]),
}
# By dimension: gmsh's type of a quadratic facet, and the start, end and middle of its edges.
_FACETS = {2: (8, [[0, 1, 2]]), 3: (9, [[0, 1, 3], [1, 2, 4], [2, 0, 5]])}
# By dimension and order: the element edges around a circle, at the first try.
_AROUND = {(2, 1): 32, (2, 2): 16, (3, 1): 24, (3, 2): 8}
_TRIES, _MOST_ROUND_FACETS = 7, 30_000
_GROWTH = 0.7  # of the element size, with the distance from a small feature
_MISFIT = 0.01  # the share of a region's size that curved borders may cost


@dataclass(frozen=True)
class Drawing:
    """What a mesh must follow.

    Attributes:
        lines: Those of the grid that it stands in for, which give its extent and element sizes.
        regions: Shapes, each with its group. Later ones cover earlier ones; the rest is group 0.
        patches: Shapes that the facets on the outline must follow.
        points: Where it needs nodes.
        periodic: Whether nodes must face each other along X1 and X3.
    """

    lines: Sequence[np.ndarray]
    regions: Sequence[tuple[int, Place]]
    patches: Sequence[Place]
    points: Sequence[tuple[float, ...]]
    periodic: bool

    @property
    def extent(self) -> np.ndarray:
        """The length along each axis."""
        return np.array([line[-1] for line in self.lines])

    @property
    def circles(self) -> list[Circle]:
        """The shapes that give it round borders. A patch of a plane outline has only ends."""
        shapes = [shape for _, shape in self.regions] + [*self.patches] * (len(self.lines) == 3)
        return [shape for shape in shapes if isinstance(shape, Circle)]


def conforming(drawing: Drawing, shape: str, order: int) -> Mesh:
    """Return triangles, quadrilaterals or tetrahedra, with groups but with no names."""
    around, fault = _AROUND[len(drawing.lines), order], "they are too thin for their length"
    for _ in range(_TRIES if drawing.circles else 1):
        if _round_facets(drawing, around) > _MOST_ROUND_FACETS:
            fault = f"their round borders would need over {_MOST_ROUND_FACETS:,} facets"
            break
        try:
            with gmsh_model():
                mesh, exact = _Model(drawing).mesh(shape, order, around)
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises nothing more specific
                raise
            fault = f"gmsh says {str(error)!r}"
        else:
            sizes = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1), len(exact))
            if elements.jacobians(mesh).min() > 0 and np.allclose(sizes, exact, _MISFIT, 0):
                return mesh
        around *= 2
    raise InputError(
        f"no mesh was found that follows the shapes: {fault}. Widen the thinnest shape or gap, "
        "use boxes in place of round shapes, or read the specimen from a mesh file"
    )


def _round_facets(drawing: Drawing, around: int) -> float:
    """Estimate the facets on round borders, which set the cost of a mesh."""
    if len(drawing.lines) == 2:
        return around * len(drawing.circles) / 10
    lengths = [1 if len(c.centre) == 3 else drawing.extent[2] / c.diameter for c in drawing.circles]
    return 0.75 * around**2 * sum(lengths)


class _Model:
    """A drawing in gmsh's current model."""

    def __init__(self, drawing: Drawing) -> None:
        self._drawing, self._unit = drawing, drawing.extent.max() / _SIDE
        self._dimension = dimension = len(drawing.lines)
        self._extent = self._scaled(drawing.extent)
        occ, body = gmsh.model.occ, self._brick(np.zeros(dimension), self._extent)
        occ.synchronize()
        outline = gmsh.model.getBoundary(body, oriented=False)
        pieces = [
            (group, piece)
            for group, shape in drawing.regions
            for piece in self._within(body, shape)
        ]
        marks = [piece for shape in drawing.patches for piece in self._within(outline, shape)]
        marks += [(0, occ.addPoint(*_spatial(self._scaled(x)))) for x in drawing.points]
        axes = range(0, dimension, 2) if drawing.periodic else ()
        for axis in axes:
            marks += self._images(axis)
        tools = [piece for _, piece in pieces] + marks
        whole, *parts = occ.fragment(body, tools)[1] if tools else [body]
        self._groups = dict.fromkeys(whole, 0)
        for (group, _), fragments in zip(pieces, parts, strict=False):
            self._groups |= dict.fromkeys(fragments, group)
        occ.synchronize()
        for axis in axes:
            self._tie(axis)

    def mesh(self, shape: str, order: int, around: int) -> tuple[Mesh, np.ndarray]:
        """Return the mesh with so many edges around a circle, and each group's exact size."""
        meshing, (kind, vertices) = gmsh.model.mesh, _TYPES[shape]
        # A triangle splits into three convex quadrilaterals, however thin it is.
        split = shape == "quadrilateral"
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", split)
        gmsh.option.setNumber("Mesh.MeshSizeMax", _SIDE)
        self._set_sizes(around, 1 + split)
        meshing.generate(self._dimension)
        blocks = [meshing.getElementsByType(kind, tag)[1] for _, tag in self._groups]
        if not all(map(len, blocks)):
            raise Exception("a piece has no elements")
        used, rows = np.unique(np.concatenate(blocks), return_inverse=True)
        labels = list(self._groups.values())
        groups = np.repeat(labels, [len(block) // len(vertices) for block in blocks])
        rows = rows.reshape(-1, len(vertices))[:, vertices]
        mesh = elements.anticlockwise(Mesh(self._positions(used), rows, shape, groups))
        masses = [gmsh.model.occ.getMass(*entity) for entity in self._groups]
        exact = np.bincount(labels, masses) * self._unit**self._dimension
        return self._curved(mesh) if order == 2 else mesh, exact

    def _curved(self, linear: Mesh) -> Mesh:
        """Raise the order, with the middles of edges on the round borders."""
        mesh, (kind, edges) = elements.quadratic(linear), _FACETS[self._dimension]
        gmsh.model.mesh.setOrder(2)
        facets = gmsh.model.mesh.getElementsByType(kind)[1].reshape(-1, np.max(edges) + 1)
        arcs = self._positions(facets[:, edges].reshape(-1, 3))
        chords = arcs[:, :2].mean(axis=1)
        bent = elements.norm(arcs[:, 2] - chords) > 1e-3 * _SAME * self._unit
        if bent.any():
            nodes, first = np.unique(elements.nearest(mesh.points, chords[bent]), return_index=True)
            folded, extent = mesh.points[nodes], self._drawing.extent
            if self._drawing.periodic:
                folded[:, ::2] *= folded[:, ::2] < extent[::2]
            alike = elements.coincident(folded, _SAME * self._unit)
            bend(mesh, nodes, arcs[bent, 2][first], alike)
        return mesh

    def _positions(self, nodes: np.ndarray) -> np.ndarray:
        """Return where gmsh's nodes are, those on a side exactly on it."""
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        order, extent = tags.argsort(), self._drawing.extent
        points = coordinates.reshape(-1, 3)[order[tags[order].searchsorted(nodes)], : len(extent)]
        inner = np.where(points < _SAME / 10, 0, points * self._unit)
        return np.where(points > self._extent - _SAME / 10, extent, inner)

    def _set_sizes(self, around: int, factor: float) -> None:
        """Ask for the grid's element size at each height, and for less near small features."""
        lines, circles = [self._scaled(x) for x in self._drawing.lines], self._drawing.circles
        rows = np.diff(lines[1])
        sides = np.array([rows, *(np.full_like(rows, np.diff(x).max()) for x in lines[::2])])
        sizes = np.minimum(sides.prod(axis=0) ** (1 / len(sides)), 2 * sides.min(axis=0))
        heights = lines[1][:-1] + rows / 2
        # Rows of a centre, a radius, the element size there, and whether X3 counts.
        sources = [
            [
                *self._scaled(_spatial(c.centre)),
                radius,
                2 * np.pi * radius / around,
                len(c.centre) == 3,
            ]
            for c, radius in zip(
                circles, self._scaled([c.diameter / 2 for c in circles]), strict=True
            )
        ]
        if self._dimension == 2:
            occ = gmsh.model.occ
            sources += [
                [*occ.getCenterOfMass(*e), 0, occ.getMass(*e), 0] for e in occ.getEntities(1)
            ]
        x0, y0, z0, radii, least, deep = np.reshape(sources, (-1, 6)).T

        def size(dimension: int, tag: int, x: float, y: float, z: float, own: float) -> float:
            gaps = np.abs(np.hypot(np.hypot(x - x0, y - y0), deep * (z - z0)) - radii)
            near = (least + _GROWTH * gaps).min(initial=np.inf)
            return min(own, factor * min(near, np.interp(y, heights, sizes)))

        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-3)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", self._dimension == 3)
        gmsh.model.mesh.setSizeCallback(size)

    def _scaled(self, lengths: np.ndarray | Sequence) -> np.ndarray:
        # Rounding gives gmsh the same numbers in any unit, so that it breaks ties the same way.
        return np.round(np.divide(lengths, self._unit), 11)

    def _brick(self, low: np.ndarray, high: np.ndarray) -> _Entities:
        occ = gmsh.model.occ
        add = occ.addRectangle if self._dimension == 2 else occ.addBox
        return [(self._dimension, add(*_spatial(low), *(high - low)))]

    def _within(self, entities: _Entities, shape: Place) -> _Entities:
        """Return new entities, for the parts of these that lie in a shape."""
        occ, dimension = gmsh.model.occ, self._dimension
        low, high = self._scaled(shape.bounds(dimension))
        if (low > self._extent + _SAME).any() or (high < -_SAME).any():
            return []
        if isinstance(shape, Circle):
            centre, radius = (
                _spatial(self._scaled(shape.centre)),
                self._scaled([shape.diameter])[0] / 2,
            )
            if len(shape.centre) == 3:
                tool = [(3, occ.addSphere(*centre, radius))]
            else:
                tool = self._prism(occ.addDisk(*centre, radius, radius))
        elif isinstance(shape, Polygon):
            ends = [occ.addPoint(x, y, 0) for x, y in self._scaled(shape.vertices)]
            sides = list(map(occ.addLine, ends, np.roll(ends, -1)))
            tool = self._prism(occ.addPlaneSurface([occ.addCurveLoop(sides)]))
        else:
            # Past the sides, so that a box with no thickness on one of them gets some.
            low = np.where(low < _SAME, -_SIDE, low)
            high = np.where(high > self._extent - _SAME, 2 * _SIDE, high)
            if (high - low).min() < _SAME:
                return []
            tool = self._brick(low, high)
        return occ.intersect(occ.copy(entities), tool)[0]

    def _prism(self, face: int) -> _Entities:
        if self._dimension == 2:
            return [(2, face)]
        made = gmsh.model.occ.extrude([(2, face)], 0, 0, self._extent[2])
        return [entity for entity in made if entity[0] == 3]

    def _on_side(self, axis: int, far: bool, dimension: int) -> _Entities:
        low, high = np.full(3, -_SIDE), np.full(3, 2 * _SIDE)
        low[axis], high[axis] = far * self._extent[axis] + np.array([-_SAME, _SAME])
        return gmsh.model.occ.getEntitiesInBoundingBox(*low, *high, dimension)

    def _images(self, axis: int) -> _Entities:
        """Copy what lies on each of two periodic sides onto the other."""
        occ, images = gmsh.model.occ, []
        dimensions = (0, 2) if self._dimension == 3 else (0,)
        sides = [
            [e for d in dimensions for e in self._on_side(axis, far, d)] for far in (False, True)
        ]
        for sign, entities in zip((1, -1), sides, strict=True):
            # One at a time, since copies that share a vertex would each move it.
            for entity in entities:
                images += occ.copy([entity])
                occ.translate(images[-1:], *sign * self._extent[axis] * np.eye(3)[axis])
        return images

    def _tie(self, axis: int) -> None:
        """Give the far side's facets the mesh of the near side's."""
        occ, dimension, move = gmsh.model.occ, self._dimension - 1, np.eye(4)
        move[axis, 3] = self._extent[axis]
        near, far = (self._on_side(axis, side, dimension) for side in (False, True))
        own, other = (
            np.array([[*occ.getCenterOfMass(*e), occ.getMass(*e) ** (1 / dimension)] for e in side])
            for side in (near, far)
        )
        masters = [near[i][1] for i in elements.nearest(own, other - [*move[:3, 3], 0])]
        gmsh.model.mesh.setPeriodic(dimension, [tag for _, tag in far], masters, move.ravel())


def _spatial(point: np.ndarray | Sequence[float]) -> list[float]:
    return [*point, 0.0][:3]
