"""Find where points lie in curved elements, and on their faces."""

from itertools import chain

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.mesh import Mesh

_STEPS = 10  # of Newton's method
_CHUNK = 5000  # elements searched at a time, to bound the memory


def frames(shape: str, nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position and the tangents (n, axes, 3) at a reference point in each element.

    Args:
        shape: That of the elements, which may be faces.
        nodes: The positions of their nodes, (n, nodes, 3).
        reference: One point for all of them, or one for each.
    """
    table = shapes.functions(shape, nodes.shape[1], np.atleast_2d(reference))
    both = table.swapaxes(0, 1) @ nodes
    return both[:, 0], both[:, 1:]


def determinants(matrices: np.ndarray) -> np.ndarray:
    """As `np.linalg.det`, and many times quicker for small matrices."""
    return elements.determinant(*np.moveaxis(matrices, -2, 0))


def normals(shape: str, nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the outward unit normals of faces. See `frames`."""
    directions = elements.normal(frames(shape, nodes, reference)[1])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True).clip(min=1e-300)


def feet(shape: str, nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each element comes near its point: in reference coordinates, and in space.

    That is the nearest place if the point lies within the element, or over the face.
    """
    reference = np.tile(shapes.centre(shape), (len(points), 1))
    moving = np.arange(len(points))
    for _ in range(_STEPS):
        position, tangents = frames(shape, nodes[moving], reference[moving])
        step = _inverse(tangents) @ (points[moving] - position)[..., None]
        before, after = reference[moving], shapes.clipped(shape, reference[moving] + step[..., 0])
        reference[moving] = after
        # The error left is about the square of the last step. A point outside only slides on.
        outside = np.abs(before + step[..., 0] - after).max(axis=1)
        moving = moving[np.abs(after - before).max(axis=1) > 1e-5 + outside / 20]
        if not len(moving):
            break
    return reference, frames(shape, nodes, reference)[0]


def _in_reach(nodes: np.ndarray, tree: "scipy.spatial.KDTree") -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of an element and a tree's point that lies in a ball around it."""
    centres = nodes.mean(axis=1)
    radii = 1.1 * np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1)
    found = tree.query_ball_point(centres, radii, return_sorted=False)
    owners = np.repeat(np.arange(len(found)), [len(row) for row in found])
    return owners, np.fromiter(chain.from_iterable(found), int, len(owners))


def holding(mesh: Mesh, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
    """Return an element that holds each point, or -1.

    Args:
        mesh: The elements.
        points: The positions.
        margin: How far within the reference element a point must lie.
    """
    found = np.full(len(points), -1)
    tree = scipy.spatial.KDTree(points)
    for start in range(0, len(mesh.elements), _CHUNK):
        nodes = mesh.points[mesh.elements[start : start + _CHUNK]]
        own, sought = _in_reach(nodes, tree)
        axes, low, high = _slabs(mesh.shape, nodes)
        heights = np.einsum("nij,nj->ni", axes[own], points[sought])
        slack = 1e-6 - min(2 * margin, 0)
        likely = ((heights > low[own] - slack) & (heights < high[own] + slack)).all(axis=1)
        own, sought = own[likely], sought[likely]
        reference, position = feet(mesh.shape, nodes[own], points[sought])
        gaps = np.linalg.norm(position - points[sought], axis=1)
        inside = gaps < 1e-6 * np.ptp(nodes, axis=1).max(axis=1)[own]
        inside &= shapes.depth(mesh.shape, reference) >= margin - 1e-12
        found[sought[inside]] = start + own[inside]
    return found


def _slabs(shape: str, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return normals to each element's faces, and the heights along them between which it lies."""
    axes = _inverse(frames(shape, nodes, shapes.centre(shape))[1])
    own = shapes.nodes(shape, degree := shapes.degree_of(shape, nodes.shape[1]))
    axes = np.hstack([axes, axes.sum(axis=1, keepdims=True)])
    table = shapes.functions(shape, len(own), shapes.nodes(shape, 2 * degree))[0]
    heights = nodes @ axes.mT
    # Between twice as many nodes, an element bulges by a small share of how far it is curved.
    bulge = np.ptp(heights - np.column_stack([own, own.sum(axis=1)]), axis=1) / 4
    return axes, (table @ heights).min(axis=1) - bulge, (table @ heights).max(axis=1) + bulge


def _inverse(tangents: np.ndarray) -> np.ndarray:
    """Return the maps from a move in space to one in reference coordinates, by least squares."""
    metric = tangents @ tangents.mT
    # A flat element must give a number too.
    floor = 1e-13 * np.trace(metric, axis1=1, axis2=2) + 1e-300
    return np.linalg.solve(metric + floor[:, None, None] * np.eye(metric.shape[1]), tangents)
