"""Where a macro mesh keeps its cells."""

import basix
import basix.ufl
import numpy as np

from fenics_micromorph.geometry.mesh import Mesh


def gauss_rule(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The paper's one point on an interval. Elsewhere one would leave v zero-energy patterns.

    A triangle has 3 points and a tetrahedron 4. A quadrilateral or a hexahedron has 2 along each
    axis, or 3 if it is quadratic, since with 2 its v would have such patterns too.
    """
    simplices = {"interval": 1, "triangle": 2, "tetrahedron": 2}
    degree = simplices.get(mesh.shape, 2 * mesh.degree)
    return basix.make_quadrature(basix.CellType[mesh.shape], degree)  # type: ignore[return-value]


def gauss_points(mesh: Mesh, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of some elements' Gauss points, and their weights."""
    points, weights = gauss_rule(mesh)
    table = basix.ufl.element("Lagrange", mesh.shape, mesh.degree).tabulate(1, points)
    nodes = mesh.points[mesh.elements[elements]]
    sizes = np.abs(np.linalg.det(np.einsum("jpa,eai->epij", table[1:], nodes[..., mesh.axes])))
    return (table[0] @ nodes).reshape(-1, nodes.shape[-1]), (sizes * weights).ravel() * mesh.section
