"""A result's meshes, how they are viewed, and fields moved between Gauss points and nodes."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.geometry.specimens.gauss_points import gauss_rule

# As rows, the directions to the right, up and to the viewer, who stands above the front right.
_VIEW = np.array([[0.9063, 0.0, -0.4226], [-0.1306, 0.9511, -0.2801], [0.4019, 0.3090, 0.8619]])


@dataclass(frozen=True)
class Panel:
    """A result in a picture of several, with its title and its step in each frame."""

    titles: list[str]
    geometry: Arrays
    steps: list[Arrays]


def mesh_of(geometry: Arrays) -> Mesh:
    """The mesh that a result's nodal fields live on."""
    return Mesh(
        geometry["points"], geometry["elements"], str(geometry["shape"]), geometry["groups"]
    )


def cell_of(geometry: Arrays) -> Mesh:
    """The mesh of a homogenized result's cell."""
    points, rows, shape, groups = (
        geometry[f"cell_{name}"] for name in ("points", "elements", "shape", "groups")
    )
    return Mesh(points, rows, str(shape), groups)


def widened(geometry: Arrays) -> tuple[Mesh, np.ndarray]:
    """A result's mesh, with a strip given its section, and its own node for each node of that."""
    mesh = mesh_of(geometry)
    nodes = np.arange(len(mesh.points))
    if not mesh.across:
        return mesh, nodes
    across, *deep = (np.array([0, side]) for side in geometry["extent"][::2])
    heights = mesh.points[:, 1]
    if not deep:
        return grids.grid(across, heights, "quadrilateral"), nodes.repeat(2)
    column = bricks([across, heights, *deep], "hexahedron")
    return column, elements.nearest(heights[:, None], column.points[:, 1:2])


def viewed(points: np.ndarray) -> np.ndarray:
    """Points along the picture's axes and, if they are in space, along the line of sight."""
    return points if points.shape[-1] == 2 else points @ _VIEW.T


def element_means(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """The mean over each element of values at the Gauss points."""
    if len(values) == len(mesh.elements):
        return values
    weights = gauss_rule(mesh)[1]
    return np.average(values.reshape(-1, len(weights), *values.shape[1:]), 1, weights)


def nodal_means(
    rows: np.ndarray, values: np.ndarray, weights: np.ndarray, nodes: int = 0
) -> np.ndarray:
    """For each node, the weighted mean of a value over the elements around it, or zero."""
    sums, total = (
        np.bincount(rows.ravel(), part.repeat(rows.shape[1]), nodes)
        for part in (values * weights, weights)
    )
    return np.divide(sums, total, out=np.zeros_like(sums), where=total > 0)


def turn(F: np.ndarray) -> np.ndarray:
    """The angle of R in F = R U, anticlockwise, in radians."""
    return np.arctan2(F[..., 1, 0] - F[..., 0, 1], F[..., 0, 0] + F[..., 1, 1])


def rotations(points: np.ndarray, faces: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """How far the material at each node has turned about the line of sight, in degrees."""
    states = viewed(points), viewed(points + displacement)
    before, after = (x[faces[:, 1:]] - x[faces[:, :1]] for x in states)
    if points.shape[1] == 3:
        (before, areas), (after, _) = _with_normals(before), _with_normals(after)
        angles = turn(np.linalg.solve(before, after).mT)
        return np.degrees(nodal_means(faces, angles, areas, len(points)))
    # The adjugate stands for the inverse, since clipping leaves triangles with no area.
    adjugate = before[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
    areas = elements.cross(before[:, 0], before[:, 1])
    angles = turn(after.mT @ adjugate * np.sign(areas)[:, None, None])
    return np.degrees(nodal_means(faces, angles, np.abs(areas), len(points)))


def _with_normals(sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two sides of each triangle with its unit normal, and twice its area."""
    normals = np.cross(sides[:, :1], sides[:, 1:])
    areas = np.linalg.norm(normals, axis=2, keepdims=True)
    return np.hstack([sides, normals / areas]), areas.ravel()
