"""The voids and inclusions of a periodic mesh: where each lies, and whether it runs on for ever."""

from dataclasses import dataclass

import numpy as np
import scipy

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.periodic import Rim, walks


@dataclass(frozen=True)
class Enclosure:
    """A connected wall, followed from cell to cell.

    Attributes:
        centre: That of the wall, if it closes.
        width: Twice the root mean square of its distance from there.
        runs: The periods along which it runs on, as rows. A closed wall has none.
    """

    centre: np.ndarray
    width: float
    runs: np.ndarray


def wall_facets(mesh: Mesh, lattice: np.ndarray) -> np.ndarray:
    """Return the facets that face a void or a slit."""
    rim = Rim(mesh)
    return rim.facets[rim.contacts(lattice).facing < 0]


def border_facets(mesh: Mesh) -> np.ndarray:
    """Return the facets between two materials."""
    rows, owners = elements.facets(mesh)
    twins, groups = elements.twins(rows, mesh.corners), mesh.groups[owners]
    return rows[(twins >= 0) & (groups > groups[twins])]


def enclosures(
    mesh: Mesh, lattice: np.ndarray, tie: scipy.sparse.csr_matrix, facets: np.ndarray
) -> list[Enclosure]:
    """Return the walls that some facets make, given the matrix of the cell's periodicity."""
    if not len(facets):
        return []
    joints = facets[:, elements.joint_places(mesh)]
    pairs = np.column_stack([joints[:, 0].repeat(joints.shape[1]), joints.ravel()])
    pieces = elements.components(len(mesh.points), pairs)
    links = _links(mesh, lattice, tie, np.unique(joints))
    links = np.unique(np.hstack([pieces[links[:, :2]], links[:, 2:]]), axis=0)
    nodes, own = mesh.points[facets], pieces[joints[:, 0]]
    sizes = elements.norm(elements.normal(nodes[:, 1 : mesh.dimension] - nodes[:, :1]))
    found, shifts = [], np.full(mesh.points.shape, np.nan)
    for cells, steps in walks(own, links):
        shifts[list(cells)], mine = list(cells.values()), np.isin(own, list(cells))
        places = nodes[mine].mean(axis=1) + shifts[own[mine]] @ lattice
        centre = np.average(places, axis=0, weights=sizes[mine])
        spread = np.average(elements.norm(places - centre) ** 2, weights=sizes[mine])
        found.append(Enclosure(centre, 2 * spread**0.5, steps[steps.any(axis=1)] @ lattice))
    return found


def _links(
    mesh: Mesh, lattice: np.ndarray, tie: scipy.sparse.csr_matrix, nodes: np.ndarray
) -> np.ndarray:
    """Rows of a node, an image of it among the nodes, and the periods from that image to it."""
    rows = tie[nodes]
    matched = np.diff(rows.indptr) == 1
    classes, first = np.unique(rows[matched].indices, return_index=True)
    if not len(classes):
        return np.empty((0, 2 + mesh.dimension), dtype=int)
    # A node with no image of its own goes with the one that it follows most.
    shares = rows[:, classes]
    images = nodes[matched][first][np.asarray(shares.argmax(axis=1)).ravel()]
    steps = np.rint((mesh.points[nodes] - mesh.points[images]) @ np.linalg.inv(lattice))
    kept = (shares.max(axis=1).toarray().ravel() > 0) & steps.any(axis=1)
    forth = np.column_stack([nodes, images, steps])[kept].astype(int)
    return np.vstack([forth, np.hstack([forth[:, 1::-1], -forth[:, 2:]])])
