"""A result's meshes as flat triangles, and fields moved between Gauss points and nodes."""

from dataclasses import dataclass

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.bricks import bricks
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
# The shape of a cell's quadratic elements, by their number of nodes.
_CELL_SHAPES = {6: "triangle", 10: "tetrahedron", 27: "hexahedron"}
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
    rows = geometry["cell_elements"]
    return Mesh(geometry["cell_points"], rows, _CELL_SHAPES[rows.shape[1]], geometry["cell_groups"])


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


def skin(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """What can be seen of a mesh, its plane elements or its outer facets, and their elements."""
    if mesh.dimension == 2:
        return mesh.elements, np.arange(len(mesh.elements))
    rows, owners = elements.facets(mesh)
    outer = elements.twins(rows, mesh.corners) < 0
    return rows[outer], owners[outer]


def outlines(mesh: Mesh) -> np.ndarray:
    """The edges of the skin's elements, each as its start, middle and end."""
    sides = shapes.facets(mesh.shape if mesh.dimension == 2 else mesh.facet_shape)
    return skin(mesh)[0][:, sides[:, [0, mesh.degree, 1]]].reshape(-1, 3)


def viewed(points: np.ndarray) -> np.ndarray:
    """Points along the picture's axes and, if they are in space, along the line of sight."""
    return points if points.shape[-1] == 2 else points @ _VIEW.T


def triangles(rows: np.ndarray) -> np.ndarray:
    """Split elements into triangles. Those of one element follow each other."""
    return rows[:, SPLITS[rows.shape[1]]].reshape(-1, 3)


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
