"""Detect walls that have passed through each other, where nothing keeps them apart."""

from dataclasses import replace

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, lattices, locating, shapes
from fenics_micromorph.geometry.mesh import Mesh


class Outline:
    """The boundary of a mesh. That of a strip is two points, which cannot cross."""

    def crossing(
        self,
        displacement: np.ndarray,
        periods: np.ndarray | None = None,
        F: np.ndarray | None = None,
    ) -> bool:
        """Whether two walls now cross, in a hole, in a slit, or on a specimen's outside.

        Args:
            displacement: The nodal displacements.
            periods: A periodic cell's lattice, so that holes across its edges are seen whole.
            F: The mean deformation gradient, which moves the cell's neighbours.
        """
        return False


def outline_of(mesh: Mesh, own: np.ndarray | slice = slice(None)) -> Outline:
    """The outline that suits a mesh. Only the `own` facets of its rim are tried."""
    if mesh.across:
        return Outline()
    return {2: _Segments, 3: _Faces}[mesh.dimension](mesh, elements.rim(mesh)[0][own])


class _Segments(Outline):
    def __init__(self, mesh: Mesh, rim: np.ndarray) -> None:
        self._points = mesh.points
        order = shapes.nodes("interval", mesh.degree).ravel().argsort()
        self._segments = np.column_stack([rim[:, order[:-1]].ravel(), rim[:, order[1:]].ravel()])
        self._before = mesh.points[self._segments]
        self._lips = rim[elements.doubles(mesh.points[rim])]

    def crossing(
        self,
        displacement: np.ndarray,
        periods: np.ndarray | None = None,
        F: np.ndarray | None = None,
    ) -> bool:
        near, far = (self._points[self._lips] + displacement[self._lips]).swapaxes(0, 1)
        chords = (near[:, 1] - near[:, 0] + far[:, 0] - far[:, 1]) / 2
        if (elements.cross(chords, far.mean(1) - near.mean(1)) > 1e-3 * (chords**2).sum(1)).any():
            return True
        before = self._before
        after = before + displacement.take(self._segments, axis=0)
        if periods is not None and F is not None:
            shifts = (np.mgrid[-1:2, -1:2].reshape(2, -1).T @ periods)[:, None, None]
            before, after = ((before + shifts), (after + shifts @ F.T))
            before, after = before.reshape(-1, 2, 2), after.reshape(-1, 2, 2)
        lengths = elements.norm(after[:, 1] - after[:, 0])
        a, b = _crossed(after, lengths)
        if not len(a):
            return False
        # The solid lies to the left of a segment.
        clear = -1e-2 * lengths.min() ** 2
        facing = (_side(before[a], before[b].mean(1)) < clear) & (
            _side(before[b], before[a].mean(1)) < clear
        )
        along = before[:, 1] - before[:, 0]
        along /= elements.norm(along)[:, None]
        # Neighbours on a wall can cross where two copies of a cell meet.
        apart = elements.norm((before[a] - before[b]).mean(axis=1)) > 3 * lengths.max()
        facing &= apart | (np.einsum("si,si->s", along[a], along[b]) < -0.5)
        if periods is None:
            # The outside may also fold where it was flat.
            facing |= elements.norm((before[a] - before[b]).mean(axis=1)) > lengths.min() / 2
        return bool(facing.any())


class _Faces(Outline):
    def __init__(self, mesh: Mesh, rim: np.ndarray) -> None:
        self._mesh, self._rim = mesh, rim

    def crossing(
        self,
        displacement: np.ndarray,
        periods: np.ndarray | None = None,
        F: np.ndarray | None = None,
    ) -> bool:
        """Whether a point of the boundary now lies within an element."""
        mesh = replace(self._mesh, points=self._mesh.points + displacement)
        # A symmetric motion keeps nodes on the faces between elements, so centres are tried too.
        shape, nodes = mesh.facet_shape, np.unique(self._rim)
        centres = locating.frames(shape, mesh.points[self._rim], shapes.centre(shape))[0]
        points = np.vstack([mesh.points[nodes], centres])
        if periods is not None and F is not None:
            points = (points + (lattices.around(1, 3) @ periods @ F.T)[:, None]).reshape(-1, 3)
            low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
            points = points[((points >= low) & (points <= high)).all(axis=1)]
        return bool((locating.holding(mesh, points, margin=0.01) >= 0).any())


def _crossed(segments: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of segments that cross. Every step asks, so the cheapest tests come first."""
    middles = (segments[:, 0] + segments[:, 1]) / 2
    tree = scipy.spatial.KDTree(middles, balanced_tree=False, compact_nodes=False)
    a, b = tree.query_pairs(lengths.max(), output_type="ndarray").T
    gaps = elements.norm(middles.take(a, axis=0) - middles.take(b, axis=0))
    near = 2 * gaps <= lengths[a] + lengths[b]
    a, b = a[near], b[near]
    for _ in range(2):
        across = _straddles(segments.take(a, axis=0), segments.take(b, axis=0))
        b, a = a[across], b[across]
    return a, b


def _side(segments: np.ndarray, points: np.ndarray) -> np.ndarray:
    return elements.cross(segments[:, 1] - segments[:, 0], points - segments[:, 0])


def _straddles(lines: np.ndarray, segments: np.ndarray) -> np.ndarray:
    # Round-off must not decide for segments in one line.
    noise = 1e-12 * elements.norm(lines[:, 1] - lines[:, 0]) ** 4
    return _side(lines, segments[:, 0]) * _side(lines, segments[:, 1]) < -noise
