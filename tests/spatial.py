"""Small cells in three dimensions, and laws on plain arrays."""

import functools

import numpy as np
from support import RUBBER
from support3d import extruded

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh_layout import MeshLayout
from fenics_micromorph.geometry.meshing.bricks import bricks


def brick_cell(shape="hexahedron", void=True, modes=()):
    """A unit cube of eight unequal bricks, of which the smallest may be a void."""
    mesh = bricks([np.array([-0.5, cut, 0.5]) for cut in (-0.1, -0.05, -0.15)], shape, False)
    outside = (mesh.points[mesh.elements].mean(axis=1) > [-0.1, -0.05, -0.15]).any(axis=1)
    mesh = elements.quadratic(elements.select(mesh, outside | (not void)))
    layout = MeshLayout(np.eye(3), np.eye(3), (), mesh=mesh, voids=void)
    return Cell(mesh, np.eye(3), 1.0, modes, layout, 0.5)


@functools.cache
def solid_model():
    return fm.FirstOrder(brick_cell("tetrahedron", void=False), RUBBER)


@functools.cache
def plane_and_extruded(kinematics="point"):
    """One micromorphic model in two dimensions, and the same in three.

    The mixed element's share follows the mesh, so only the plain one is the same in both.
    """
    cell = fm.square_cell(1.0, 0.87, mesh_size=0.25)
    cells = cell, extruded(cell, 0.1)
    return [fm.Micromorphic(each, RUBBER, kinematics=kinematics, element="plain") for each in cells]


def rubber_stress(F):
    """P of `RUBBER`, derived by hand."""
    J, inverse = np.linalg.det(F), np.linalg.inv(F).T
    return (1.1 + 1.2 * ((F**2).sum() - 3)) * F + (55 * J * (J - 1) - 1.1) * inverse
