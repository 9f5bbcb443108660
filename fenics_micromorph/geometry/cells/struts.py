"""The coarsest tetrahedra for a cubic cell whose voids overlap.

A factorisation costs the cube of the nodes in a strut's section. So elements here span the diagonal
mirror planes, and a section has four triangles. Lengths are in void spacings, from the junction O
of six struts, in the octant towards the void at (1/2, 1/2, 1/2).

O, A and T lie along the axis of the strut along X1, and T in its throat. The rest lie on the void's
wall: P and p in the throat; M, m and W midway between two struts; C amid three; and F beyond C.
"""

import itertools
from dataclasses import replace

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.mesh import Mesh

# With their mirror images, each of these fills the octant. Stout struts need the second.
LEAN, STOUT = "OMmW OAMm AMmF AMPF APpF ATPp", "OAMC AMCF AMPF APpF ATPp"
# The middles of these edges are moved to where they lower the energy most.
_MOVES = {
    "OM": (0.022, 0.022, 0),
    "Mm": (-0.013, 0, 0),
    "AM": (-0.016, 0, 0),
    "AP": (0.007, 0, 0),
    "MP": (0.013, 0, 0),
}
_ORDERS = list(map(list, itertools.permutations(range(3))))
_TYPICAL = 0.625  # a radius at which no straight element is turned over


def octant(radius: float, tetrahedra: str, degree: int) -> Mesh:
    """Return the octant's mesh, measured from the void's centre. It may be folded."""

    def corners(vertices: dict[str, np.ndarray]) -> np.ndarray:
        own = np.array([[vertices[name] for name in row] for row in tetrahedra.split()])
        return np.concatenate([own[..., order] for order in _ORDERS])

    typical, vertices = corners(_vertices(_TYPICAL)), _vertices(radius)
    kept = np.unique(elements.coincident(typical.mean(axis=1), 1e-9))
    typical = typical[kept].reshape(-1, 3)
    first, rows = np.unique(elements.coincident(typical, 1e-9), return_inverse=True)
    mesh = Mesh(typical[first], rows.reshape(-1, 4), "tetrahedron", np.zeros(len(kept), dtype=int))
    points = corners(vertices)[kept].reshape(-1, 3)[first]
    mesh = raised(replace(elements.anticlockwise(mesh), points=points), 2).mesh
    for edge, move in _MOVES.items():
        start, end = edge[0], edge[1]
        if any(start in row and end in row for row in tetrahedra.split()):
            middles = ((vertices[start] + vertices[end]) / 2)[_ORDERS]
            mesh.points[elements.nearest(mesh.points, middles)] = middles + np.array(move)[_ORDERS]
    for step in range(2, degree + 1):
        mesh = raised(mesh, step).mesh
        rim = elements.rim(mesh)[0]
        flat = (np.ptp(mesh.points[rim], axis=1) < 1e-9).any(axis=1)
        mesh.points[rim[~flat]] = _on_wall(radius, mesh.points[rim[~flat]])
    return replace(mesh, points=mesh.points - 0.5)


def _vertices(radius: float) -> dict[str, np.ndarray]:
    towards = [(5, 1, 0), (5, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1), (5, 1, 1)]
    *wall, throat = _on_wall(radius, np.array(towards) / 10)
    beyond = _on_wall(radius, 0.45 * wall[-1] + 0.55 * throat)
    axis = np.outer([0, 0.33, 0.5], [1, 0, 0])
    return dict(zip("OATPpMmWCF", [*axis, *wall, beyond], strict=True))


def _on_wall(radius: float, points: np.ndarray) -> np.ndarray:
    """Move points straight onto the void's wall. Those in a mirror plane through O stay in it."""
    flat = np.abs(points) < 1e-9
    arms = np.where(flat, 0, points - 0.5)
    scales = np.sqrt(radius**2 - flat.sum(axis=-1) / 4) / elements.norm(arms)
    return np.where(flat, 0, 0.5 + arms * scales[..., None])
