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


def equispaced(degree):
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", "triangle", degree, variant, shape=(2,))


def round_wedge(half_angle, spacing, diameter, degree, mesh_size):
    """The places of its triangles' nodes. `mesh_size` is the mean edge along the wall."""
    radius = diameter / 2
    along = int(np.ceil(radius * half_angle / mesh_size))
    t = np.linspace(0, 1, along + 1)
    angles = half_angle * t * (0.4 + 0.6 * t)
    depths = np.linspace(0, 1, max(2, (along + 1) // 2) + 1) ** 1.5
    grid = np.stack(np.meshgrid(angles, depths, indexing="ij"), axis=-1)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    corners = np.stack([np.stack(three, axis=-2) for three in ((a, b, c), (a, c, d))])

    nodes = equispaced(degree).basix_element.points
    weights = np.column_stack([1 - nodes.sum(axis=1), nodes])
    angle, depth = (weights @ corners).reshape(-1, 2).T
    distance = radius + depth * (spacing / 2 / np.cos(angle) - radius)
    return (distance * [np.cos(angle), np.sin(angle)]).T


def perforated(holes, half_angle, wedge, degree):
    """Copies of a wedge, which runs from the middle of a ligament to the middle of a junction.

    `holes` pairs each centre with its wedges, counted in half angles from X1. The wedges mirror
    each other, so the mesh is no imperfection.
    """
    z = wedge @ [1, 1j]
    z = np.concatenate(
        [
            complex(*centre) + np.exp(1j * half_angle * (k + k % 2)) * (z.conj() if k % 2 else z)
            for centre, wedges in holes
            for k in wedges
        ]
    )
    return _joined(np.column_stack([z.real, z.imag]), degree)


def _joined(points, degree):
    element = equispaced(degree)
    kept, cells = np.unique(first_copy(points), return_inverse=True)
    cells = cells.reshape(-1, element.basix_element.dim)
    return mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), points[kept])


def half_junction(spacing, wedge, degree):
    """The left half of the square between four hole centres."""
    return perforated([((0, 0), (0, 1)), ((0, spacing), (6, 7))], np.pi / 4, wedge, degree)


def hexagonal_periods(spacing):
    return spacing * np.array([[2, 0], [1, np.sqrt(3)]])


def four_hexagons(spacing, wedge, degree):
    """The smallest periodic cell that holds all three patterns."""
    centres = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ hexagonal_periods(spacing) / 2
    return perforated([(centre, range(12)) for centre in centres], np.pi / 6, wedge, degree)


def _meshed(draw, size, dim, degree):
    """Gmsh's mesh of what `draw` makes, with the element size a function of the place.

    Triangles come as the places of their nodes, since DOLFINx reads no quartic ones.
    """
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)])
        gmsh.model.mesh.setSizeCallback(lambda *at: size(np.array(at[2 : 2 + dim])))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-5)
        gmsh.model.mesh.generate(dim)
        gmsh.model.mesh.setOrder(degree)
        elements = gmsh.model.mesh.getElements(dim)[1][0]
        if gmsh.model.mesh.getElementQualities(elements, "minSJ").min() <= 0:
            raise ValueError("Curving inverts an element.")
        return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0).mesh if dim == 3 else _places(degree)
    finally:
        gmsh.finalize()


def _polygon(occ, corners):
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    sides = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))]


def _places(degree):
    (kind,), _, (nodes,) = gmsh.model.mesh.getElements(2)
    local = gmsh.model.mesh.getElementProperties(kind)[4].reshape(-1, 2)
    order = KDTree(local).query(equispaced(degree).basix_element.points)[1]
    nodes = nodes.reshape(-1, len(order))[:, order].ravel()
    return np.array([gmsh.model.mesh.getNode(node)[0][:2] for node in nodes])


def _towards(corners, least):
    """A size that falls geometrically towards the corners."""
    return lambda X: least + 0.9 * np.linalg.norm(X - corners, axis=-1).min()


def honeycomb_wedge(wall, degree, least):
    """That of a honeycomb whose walls have unit length, with elements of `least` at the corner."""
    middle, slope = np.sqrt(3) / 2, np.sqrt(1 / 3)
    face = middle - wall / 2
    outline = np.array([(face, 0), (middle, 0), (middle, slope * middle), (face, slope * face)])
    size = _towards(outline[3], least)
    return _meshed(lambda occ: _polygon(occ, outline), size, 2, degree)


def inclusion_wedge(spacing, diameter, inclusion, degree, mesh_size):
    """That of the square array, with a round inclusion at the junction."""
    half = spacing / 2

    def draw(occ):
        wedge = _polygon(occ, [(0, 0), (half, 0), (half, half)])
        solid, _ = occ.cut(wedge, [(2, occ.addDisk(0, 0, 0, diameter / 2, diameter / 2))])
        disc = [(2, occ.addDisk(half, half, 0, inclusion / 2, inclusion / 2))]
        occ.fragment(solid, occ.intersect(solid, disc, removeObject=False)[0])

    return _meshed(draw, lambda X: mesh_size * (0.7 + X[1] / half), 2, degree)


def slotted_square(spacing, length, width, degree, least):
    """The square between the centres of four slots. That at the origin lies along X1."""
    a, b = length / 2, width / 2
    side = np.array([a + 1j * b, a, spacing - b]) - spacing * (0.5 + 0.5j)
    z = np.outer(1j ** np.arange(4), side).ravel() + spacing * (0.5 + 0.5j)
    outline = np.column_stack([z.real, z.imag])
    size = _towards(outline[::3], least)
    return _joined(_meshed(lambda occ: _polygon(occ, outline), size, 2, degree), degree)


def octant(diameter, degree, mesh_size):
    """The cube from a void's centre to a junction's, at unit spacing."""

    def draw(occ):
        box, void = occ.addBox(0, 0, 0, 0.5, 0.5, 0.5), occ.addSphere(0, 0, 0, diameter / 2)
        occ.cut([(3, box)], [(3, void)])

    # Finest at the ligaments' throats, which lie on the planes through the void's centre.
    return _meshed(draw, lambda X: mesh_size * (0.7 + 2 * X.min()), 3, degree)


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


def widening(T, X, component):
    """The tie with H11 as one more unknown, so that P11 vanishes."""
    return sparse.hstack([T, sparse.csr_array(X[:, :1] * (component == 0)[:, None])], format="csr")


def mirrors(X, component, odd_near=(), odd_far=()):
    """The box's faces are mirrors, but the field is odd in those along the axes named."""
    held = np.zeros(len(X), dtype=bool)
    for place, odd in ((0, odd_near), (X.max(), odd_far)):
        for axis in range(X.shape[1]):
            held |= (abs(X[:, axis] - place) < CLOSE) & ((component == axis) != (axis in odd))
    return tie(np.arange(len(X)), ~held)
