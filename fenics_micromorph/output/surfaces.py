"""A result's meshes as flat triangles, and fields moved between Gauss points and nodes."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.geometry.specimens.gauss_points import gauss_rule

# Anticlockwise triangles between an element's own nodes, by their number.
SPLITS = {
    3: np.array([[0, 1, 2]]),
    6: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [5, 3, 4]]),
    4: np.array([[0, 1, 3], [0, 3, 2]]),
    9: np.array(
        [[0, 4, 8], [4, 1, 8], [1, 6, 8], [6, 3, 8], [3, 7, 8], [7, 2, 8], [2, 5, 8], [5, 0, 8]]
    ),
}


@dataclass(frozen=True)
class Panel:
    """A result in a picture of several, with its step in each frame."""

    name: str
    geometry: Arrays
    steps: list[Arrays]


def mesh_of(geometry: Arrays) -> Mesh:
    """The mesh that a result's nodal fields live on."""
    return Mesh(
        geometry["points"], geometry["elements"], str(geometry["shape"]), geometry["groups"]
    )


def planar(geometry: Arrays) -> tuple[Mesh, np.ndarray]:
    """That mesh, with a strip given its width, and the result's node for each of its nodes."""
    mesh = mesh_of(geometry)
    nodes = np.arange(len(mesh.points))
    if mesh.shape != "interval":
        return mesh, nodes
    sides = np.array([0, geometry["extent"][0]])
    return grids.grid(sides, mesh.points[:, 1], "quadrilateral"), nodes.repeat(2)


def triangles(rows: np.ndarray) -> np.ndarray:
    """Split elements into triangles. Those of one element follow each other."""
    return rows[:, SPLITS[rows.shape[1]]].reshape(-1, 3)


def element_means(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """The mean over each element of values at the Gauss points."""
    if len(values) == len(mesh.elements):
        return values
    weights = gauss_rule(mesh)[1]
    return np.average(values.reshape(-1, len(weights), *values.shape[1:]), 1, weights)


def nodal_means(rows: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each node, the weighted mean of a value over the elements around it."""
    sums, total = (
        np.bincount(rows.ravel(), part.repeat(rows.shape[1]))
        for part in (values * weights, weights)
    )
    return np.divide(sums, total, out=np.zeros_like(sums), where=total > 0)


def turn(F: np.ndarray) -> np.ndarray:
    """The angle of R in F = R U, anticlockwise, in radians."""
    return np.arctan2(F[..., 1, 0] - F[..., 0, 1], F[..., 0, 0] + F[..., 1, 1])


def rotations(points: np.ndarray, faces: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """How far the material at each node has turned, in degrees."""
    before, after = (x[faces[:, 1:]] - x[faces[:, :1]] for x in (points, points + displacement))
    # The adjugate stands for the inverse, since clipping leaves triangles with no area.
    adjugate = before[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    areas = elements.cross(before[:, 0], before[:, 1])
    angles = turn(after.mT @ adjugate * np.sign(areas)[:, None, None])
    return np.degrees(nodal_means(faces, angles, np.abs(areas)))
