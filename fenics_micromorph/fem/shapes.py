"""Quadrature weights and shape gradients as plain arrays, for the kernel."""

import basix
import numpy as np

from fenics_micromorph.fem.element import QUADRATURE_DEGREE
from fenics_micromorph.geometry.mesh import Mesh


def tabulate(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The weights by element and point, and the gradients by element, point, node and direction."""
    shape = basix.CellType[mesh.shape]
    points, weights = basix.make_quadrature(shape, QUADRATURE_DEGREE)
    variant = basix.LagrangeVariant.equispaced
    element = basix.create_element(basix.ElementFamily.P, shape, mesh.degree, variant)
    slopes = element.tabulate(1, points)[1:, ..., 0]
    jacobian = np.einsum("eai,jpa->epij", mesh.points[mesh.elements], slopes)
    gradients = np.einsum("jpa,epji->epai", slopes, np.linalg.inv(jacobian))
    return np.abs(np.linalg.det(jacobian)) * weights, gradients
