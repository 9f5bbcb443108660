"""The mean of an expression over each element, in UFL, so that a form can differentiate it."""

import basix
import numpy as np
import ufl
from dolfinx import mesh as dolfinx_mesh
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.checks import is_cellwise_constant

from fenics_micromorph.aliases import Expr
from fenics_micromorph.materials.expressions import substitute


def element_mean(expression: Expr, mesh: dolfinx_mesh.Mesh, degree: int) -> tuple[Expr, Expr]:
    """The mean by the quadrature rule of a degree, and the weight of its element.

    Both hold at the centroid, so they belong in an integral with the one-point rule. A form sees
    one point at a time. But the position and the fields are quadratic in the reference
    coordinates, so their Taylor series at the centroid give them exactly at all other points.
    """
    assert mesh.basix_cell() == basix.CellType.triangle, "in three dimensions, use MeanBulk"
    points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
    weights = weights / weights.sum()
    expression = expand_derivatives(expression)
    X, jacobian = ufl.SpatialCoordinate(mesh), ufl.Jacobian(mesh)
    fields = [f for f in extract_type(expression, ufl.Coefficient) if not is_cellwise_constant(f)]
    slopes = {X: jacobian} | {f: ufl.dot(ufl.grad(f), jacobian) for f in fields}
    curvatures = {f: ufl.dot(ufl.grad(slope), jacobian) for f, slope in slopes.items()}

    integral = volume = 0
    for offset, weight in zip(points - weights @ points, weights.tolist(), strict=True):
        step = ufl.as_vector(np.round(offset, 15).tolist())
        bends = {f: ufl.dot(curvature, step) for f, curvature in curvatures.items()}
        local = jacobian + bends[X]
        moved = {f: f + ufl.dot(slopes[f] + bends[f] / 2, step) for f in slopes}
        moved |= {ufl.grad(f): ufl.dot(slopes[f] + bends[f], ufl.inv(local)) for f in fields}
        share = weight * ufl.det(local) / ufl.det(jacobian)
        integral, volume = integral + share * substitute(expression, moved), volume + share
    return integral / volume, volume
