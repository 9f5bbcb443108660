"""Quadrature weights and shape gradients as plain arrays, for the kernel."""

import basix
import numpy as np

from fenics_micromorph.element.energy import QUADRATURE_DEGREE
from fenics_micromorph.geometry import shapes
from fenics_micromorph.geometry.mesh import Mesh


def tabulate(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The weights by element and point, and the gradients by element, point, node and direction."""
    points, weights = basix.make_quadrature(basix.CellType[mesh.shape], QUADRATURE_DEGREE)
    slopes = shapes.functions(mesh.shape, mesh.elements.shape[1], points)[1:].transpose(1, 2, 0)
    jacobian = mesh.points[mesh.elements].mT[:, None] @ slopes
    return np.abs(np.linalg.det(jacobian)) * weights, slopes @ np.linalg.inv(jacobian)
