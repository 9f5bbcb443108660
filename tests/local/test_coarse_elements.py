"""Local fields between and beyond the quadrature points of elements of high degree."""

from dataclasses import replace

import numpy as np
import pytest
from support import mismatch

import fenics_micromorph as fm
from fenics_micromorph.element.energy import element_energy
from fenics_micromorph.element.tables import Projection, tabulate
from fenics_micromorph.fem.solid import laws_by_group
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.local.fields import Body, on_nodes
from fenics_micromorph.local.laws import PointLaw
from fenics_micromorph.local.solids import fields_of, gradients_of

SHEAR, BULK = 1.0, 500.0


def deformed(shape, degree, displacement):
    """The fields of a unit square or cube whose u1 is a function of X."""
    side = np.array([0.0, 1.0])
    flat = grids.grid(side, side, shape) if shape == "triangle" else bricks([side] * 3, shape)
    mesh = raised(replace(flat, boundaries={}), degree).mesh
    u, (weights, slopes) = np.zeros_like(mesh.points), tabulate(mesh)
    u[:, 0] = displacement(mesh.points.T)
    material = fm.materials.neo_hookean(shear=SHEAR, bulk=BULK)
    (law,) = laws_by_group(material, ("solid",), mesh.dimension, "mixed")
    F = np.eye(mesh.dimension) + gradients_of(slopes, u[mesh.elements])
    body, laws = Body(mesh, u, 0 * u[:, 0], ""), [PointLaw.of(element_energy(law))]
    return mesh, fields_of(body, laws, F, Projection.of(mesh, weights), np.zeros(0))


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [3, 4])
def test_fields_reach_the_walls(shape, degree):
    """A shear that peaks on a wall, with a growth that the pressure space holds."""
    mesh, fields = deformed(shape, degree, lambda X: X[1] ** degree / degree + 0.005 * X[0] ** 2)
    F = np.tile(np.eye(3), (len(fields.points), 1, 1))
    F[:, 0, 0], F[:, 0, 1] = 1 + 0.01 * fields.points[:, 0], fields.points[:, 1] ** (degree - 1)
    J = F[:, :1, :1]
    assert (
        mismatch(fields.cauchy, SHEAR / J * (F @ F.mT - np.eye(3)) + BULK * (J - 1) * np.eye(3))
        < 1e-9
    )
    assert fields.F[:, 0, 1].max() == pytest.approx(1)
    assert fields.weights @ fields.F[:, 0, 1] == pytest.approx(1 / degree)
    painted = on_nodes(mesh, fields.points, fields.F[:, 0, 1])
    assert mismatch(painted, mesh.points[:, 1] ** (degree - 1)) < 1e-9


def test_a_wall_beyond_the_laws_range_has_finite_fields():
    _, fields = deformed("triangle", 4, lambda X: -1.01 * X[0] ** 2 / 2)
    assert np.isfinite(fields.von_mises).all() and (np.linalg.det(fields.F) > 0).all()
