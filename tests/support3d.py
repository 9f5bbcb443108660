"""Cells in three dimensions whose response is known from a plane one."""

from dataclasses import replace

import numpy as np
import scipy
import ufl

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.mesh_layout import MeshLayout

# The tetrahedra of a prism, as the vertices of its triangle and the levels that they lie on.
_VERTICES = np.array([[0, 1, 2, 2], [0, 1, 1, 2], [0, 0, 1, 2]])
_LEVELS = np.array([[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]])


def extruded(cell, thickness, layers=1):
    """A plane cell and its modes, drawn out along X3 into tetrahedra, periodic in that too.

    Every field of the plane mesh is also one of the new mesh.
    """
    mesh, sources = extruded_mesh(cell.mesh, thickness, layers)
    primitive, lattice = (
        scipy.linalg.block_diag(periods, thickness)
        for periods in (cell.layout.primitive, cell.lattice)
    )

    def lifted(mode):
        if isinstance(mode, np.ndarray):
            return np.pad(mode[sources], ((0, 0), (0, 1)))
        return lambda X: ufl.as_vector([*mode(ufl.as_vector([X[0], X[1]])), 0])

    modes = cell.modes if isinstance(cell.modes, str) else tuple(map(lifted, cell.modes))
    voids = elements.quadrature(cell.mesh)[1].sum() < (1 - 1e-9) * cell.area
    layout = MeshLayout(
        primitive, lattice, (), mesh.group_names, cell.layout.slit, mesh=mesh, voids=voids
    )
    return replace(cell, mesh=mesh, lattice=lattice, modes=modes, layout=layout)


def extruded_mesh(plane, thickness, layers=1):
    """Quadratic tetrahedra over quadratic triangles, and the plane node under each new one."""
    # Ranking the vertices along one line gives neighbours, also across periods, the same diagonals.
    ranks = (plane.points @ [1, np.e / 10])[plane.elements[:, :3]].argsort(axis=1)
    ends = np.array([[pair[0], pair[-1]] for pair in shapes.parents("tetrahedron")])
    a, b = np.moveaxis(ranks[:, _VERTICES[:, ends]], -1, 0)
    local = np.where(a == b, a, 6 - a - b)
    under = np.take_along_axis(plane.elements, local.reshape(len(ranks), -1), axis=1)
    levels = _LEVELS[:, ends].sum(axis=2).ravel() + 2 * np.arange(layers)[:, None, None]
    count, heights = len(plane.points), thickness * np.linspace(-0.5, 0.5, 2 * layers + 1)
    sources = np.tile(np.arange(count), len(heights))
    points = np.column_stack([plane.points[sources], heights.repeat(count)])
    rows, groups = (under + count * levels).reshape(-1, 10), np.tile(plane.groups.repeat(3), layers)
    mesh = Mesh(points, rows, "tetrahedron", groups, plane.group_names)
    return elements.anticlockwise(mesh), sources
