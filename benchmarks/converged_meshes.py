"""Curved meshes for converged.py, and the ties between their unknowns.

A tie is a sparse matrix T. The unknowns are T y plus an affine displacement, with y free.
"""

from mpi4py import MPI

import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import mesh
from dolfinx.io.gmsh import model_to_mesh
from scipy import sparse
from scipy.spatial import KDTree

CLOSE = 1e-8


def first_copy(points):
    """For each point, the index of the first one at the same place."""
    return np.array([min(i) for i in KDTree(points).query_ball_point(points, CLOSE)])


def perforated(holes, half_angle, spacing, diameter, degree, mesh_size):
    """Triangles in wedges, each from the middle of a ligament to the middle of a junction.

    `holes` pairs each centre with its wedges, counted in half angles from X1. The wedges mirror
    each other, so the mesh is no imperfection. `mesh_size` is the mean edge along a wall.
    """
    radius = diameter / 2
    along = int(np.ceil(radius * half_angle / mesh_size))
    t = np.linspace(0, 1, along + 1)
    angles = half_angle * t * (0.4 + 0.6 * t)
    depths = np.linspace(0, 1, max(2, (along + 1) // 2) + 1) ** 1.5
    grid = np.stack(np.meshgrid(angles, depths, indexing="ij"), axis=-1)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    corners = np.stack([np.stack(three, axis=-2) for three in ((a, b, c), (a, c, d))])

    element = basix.ufl.element(
        "Lagrange", "triangle", degree, basix.LagrangeVariant.equispaced, shape=(2,)
    )
    nodes = element.basix_element.points
    weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
    angle, depth = (weights @ corners).reshape(-1, 2).T
    distance = radius + depth * (spacing / 2 / np.cos(angle) - radius)
    points = []
    for centre, wedges in holes:
        for k in wedges:
            turn = (k + 1) * half_angle - angle if k % 2 else k * half_angle + angle
            points.append(centre + (distance * [np.cos(turn), np.sin(turn)]).T)
    points = np.concatenate(points)
    kept, cells = np.unique(first_copy(points), return_inverse=True)
    cells = cells.reshape(-1, len(nodes))
    return mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points[kept])


def half_junction(spacing, *shape):
    """The left half of the square between four hole centres."""
    return perforated([((0, 0), (0, 1)), ((0, spacing), (6, 7))], np.pi / 4, spacing, *shape)


def hexagonal_periods(spacing):
    return spacing * np.array([[2, 0], [1, np.sqrt(3)]])


def four_hexagons(spacing, *shape):
    """The smallest periodic cell that holds all three patterns."""
    centres = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ hexagonal_periods(spacing) / 2
    return perforated([(centre, range(12)) for centre in centres], np.pi / 6, spacing, *shape)


def octant(diameter, degree, mesh_size):
    """The cube from a void's centre to a junction's, at unit spacing."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        box, void = occ.addBox(0, 0, 0, 0.5, 0.5, 0.5), occ.addSphere(0, 0, 0, diameter / 2)
        solid, _ = occ.cut([(3, box)], [(3, void)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [solid[0][1]])
        # Finest at the ligaments' throats, which lie on the planes through the void's centre.
        gmsh.model.mesh.setSizeCallback(lambda *at: mesh_size * (0.7 + 2 * min(at[2:5])))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(degree)
        elements = gmsh.model.mesh.getElements(3)[1][0]
        if gmsh.model.mesh.getElementQualities(elements, "minSJ").min() <= 0:
            raise ValueError(f"Curving inverts an element at mesh size {mesh_size}.")
        return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0).mesh
    finally:
        gmsh.finalize()


def tie(leader, sign):
    """Each unknown is its leader times its sign. A sign of zero holds it."""
    rows = np.flatnonzero(sign)
    columns = np.unique(leader[rows], return_inverse=True)[1]
    return sparse.csr_array((sign[rows] * 1.0, (rows, columns)), (len(sign), columns.max() + 1))


def half_turn(X, component, spacing, free_width):
    """Rollers on three sides. On the fourth, the other half is this one turned by 180°."""
    pressure, cut = component == 2, abs(X[:, 0] - spacing / 2) < CLOSE
    above = cut & (X[:, 1] > spacing / 2 + CLOSE)
    folded = np.column_stack([X[:, 0], np.where(above, spacing - X[:, 1], X[:, 1]), component])
    sign = np.where(above & ~pressure, -1, 1)
    sign[(component == 0) & (X[:, 0] < CLOSE)] = 0
    sign[(component == 1) & (abs(X[:, 1] - spacing / 2) > spacing / 2 - CLOSE)] = 0
    sign[cut & ~pressure & (abs(X[:, 1] - spacing / 2) < CLOSE)] = 0
    T = tie(first_copy(folded), sign)
    slide = sparse.csr_array(1.0 * (cut & (component == 0))[:, None])
    return sparse.hstack([T, slide], format="csr") if free_width else T


def periodic(X, component, periods):
    # The offset keeps nodes off the seam, where rounding could part two copies.
    folded = (X @ np.linalg.inv(periods) + 0.123) % 1
    leader = first_copy(np.column_stack([folded, component]))
    pinned = (abs(folded - folded[0]).max(axis=1) < CLOSE) & (component < 2)
    return tie(leader, ~pinned)


def mirrors(X, component, odd_near=(), odd_far=()):
    """The octant's faces are mirrors, but the field is odd in those along the axes named."""
    held = np.zeros(len(X), dtype=bool)
    for place, odd in ((0, odd_near), (0.5, odd_far)):
        for axis in range(3):
            held |= (abs(X[:, axis] - place) < CLOSE) & ((component == axis) != (axis in odd))
    return tie(np.arange(len(X)), ~held)
