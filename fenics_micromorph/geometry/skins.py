"""What can be seen of a mesh, as flat triangles that follow its curved elements."""

from functools import cache

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.subdivision import Subdivision

_TRIANGLES = 150_000  # in a picture, past which each is a few pixels wide
_NEAR = 0.15  # the least weight of a node in a point beside it


class Skin:
    """A mesh's plane elements, or its outer facets, each cut into triangles.

    Attributes:
        points: Their undeformed corners.
        faces: Their numbers in `points`.
        owners: The mesh's element for each.
        moved: The map from values at the mesh's nodes to those at `points`.
        surface: The elements or the facets, as a mesh on `points`.
    """

    def __init__(self, mesh: Mesh) -> None:
        (rows, owners), shape = (mesh.elements, np.arange(len(mesh.elements))), mesh.shape
        if mesh.dimension == 3:
            (rows, owners), shape = elements.rim(mesh), mesh.facet_shape
        fine = for_drawing(Mesh(mesh.points, rows, shape, owners), len(rows))
        self.surface = elements.select(fine.mesh)
        self.points, self.faces = self.surface.points, triangles(shape, self.surface.elements)
        self.owners = owners.repeat(len(self.faces) // len(rows))
        self.moved = fine.interpolation[np.unique(fine.mesh.elements)]

    def lines(self, rim: bool = False) -> np.ndarray:
        """The curved edges of its elements, or those on its rim, as rows of points in turn."""
        rows = (elements.rim if rim else elements.facets)(self.surface)[0]
        return rows[:, [0, *range(2, rows.shape[1]), 1]]


def for_drawing(mesh: Mesh, count: float) -> Subdivision:
    """The mesh with as many nodes as make it look smooth, among `count` elements in a picture."""
    degree, most = mesh.degree, int((_TRIANGLES / count) ** 0.5)
    if degree > 1 and most >= 2 * degree:
        return raised(mesh, 2 * degree)
    # An edge of a high degree turns too far to be drawn straight.
    return raised(mesh, min(degree, max(most, 1 + (degree > 2))))


def colours_at(moved: "scipy.sparse.csr_matrix", values: np.ndarray) -> np.ndarray:
    """Values by node, taken to points, where they stay between those of the nodes beside each."""
    near = moved > _NEAR
    around, starts = values[near.indices], near.indptr[:-1]
    low, high = np.minimum.reduceat(around, starts), np.maximum.reduceat(around, starts)
    return (moved @ values).clip(low, high)


@cache
def split(shape: str, degree: int) -> np.ndarray:
    """Anticlockwise triangles between all the nodes of a plane element."""
    i, j = np.rint(degree * shapes.nodes(shape, degree)).astype(int).T
    grid = np.full((degree + 2, degree + 2), -1)
    grid[i, j] = np.arange(len(i))
    right, up, beyond = grid[i + 1, j], grid[i, j + 1], grid[i + 1, j + 1]
    found = np.hstack([[grid[i, j], right, up], [right, beyond, up]]).T
    return found[found.min(axis=1) >= 0]


def triangles(shape: str, rows: np.ndarray) -> np.ndarray:
    """Split plane elements or facets into triangles. Those of one follow each other."""
    return rows[:, split(shape, shapes.degree_of(shape, rows.shape[1]))].reshape(-1, 3)
