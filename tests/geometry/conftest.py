"""Measures of meshes, and mesh files to read."""

import gmsh
import meshio
import numpy as np
import pytest

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.builtin import square_cell
from fenics_micromorph.geometry.specimens.grids import grid


@pytest.fixture(scope="session")
def mesh_area():
    """The area of a mesh or of one group, once all Jacobians are seen to be positive."""

    def area(mesh, group=None):
        assert (elements.jacobians(mesh) > 0).all()
        assert np.array_equal(np.unique(mesh.elements), np.arange(len(mesh.points)))
        areas = elements.quadrature(mesh)[1].sum(axis=1)
        return (
            areas.sum() if group is None else areas @ (mesh.groups == mesh.group_names.index(group))
        )

    return area


@pytest.fixture(scope="session")
def mode_values():
    """A mode's values at points."""
    return lambda mode, points: np.array([[float(c) for c in mode(x)] for x in points.tolist()])


@pytest.fixture(scope="session")
def four_holes():
    """A coarse square cell of spacing 1 and diameter 0.8."""
    return square_cell(1.0, 0.8, mesh_size=0.2)


@pytest.fixture
def saved_arrays(tmp_path):
    """Write points and triangles in Basix's order, and any further blocks, with meshio."""

    def save(points, triangles, *extra, groups=None, name="cell.msh", **options):
        rows = triangles[:, [0, 1, 2, 5, 3, 4]] if triangles.shape[1] == 6 else triangles
        cells = [("triangle6" if rows.shape[1] == 6 else "triangle", rows), *extra]
        tags = [np.zeros(len(block), dtype=int) for _, block in cells]
        data = {"gmsh:geometrical": tags, "gmsh:physical": tags if groups is None else [groups]}
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        if name.endswith(".msh"):
            options = {"file_format": "gmsh22", "binary": False}
        meshio.write(tmp_path / name, meshio.Mesh(points, cells, cell_data=data), **options)
        return tmp_path / name

    return save


@pytest.fixture
def drawn(tmp_path):
    """Mesh a polygon less disks (x, y, r) in gmsh, with no care for periodicity, and save it."""

    def draw(
        corners,
        disks=(),
        *,
        sizes=0.15,
        prepare=None,
        order=2,
        fill=False,
        suffix="msh",
        parts=0,
        **options,
    ):
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            occ = gmsh.model.occ
            points = [occ.addPoint(x, y, 0) for x, y in corners]
            lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
            face = [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]
            tools = [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in disks]
            if tools:
                (occ.fragment if fill else occ.cut)(face, tools)
            occ.synchronize()
            gmsh.model.mesh.setSizeCallback(
                lambda dim, tag, x, y, z, size: sizes(x, y) if callable(sizes) else sizes
            )
            if prepare:
                prepare(gmsh.model)
            for name, value in {"ElementOrder": order, **options}.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(2)
            if parts:
                gmsh.model.mesh.partition(parts)
            tags = gmsh.model.mesh.getNodes()[0]
            gmsh.model.mesh.renumberNodes(tags, 3 * tags + 100)
            gmsh.option.setNumber("Mesh.Renumber", 0)
            path = tmp_path / f"ma cellule é.{suffix}"
            gmsh.write(str(path))
        finally:
            gmsh.finalize()
        return path

    return draw


@pytest.fixture
def plate_file(drawn):
    """A 6 × 4 plate with named sides and a round cut-out of radius 1.1, away from the origin."""

    def name(model):
        places = {(5, 1): "bottom", (5, 5): "top", (2, 3): "left", (8, 3): "right", (5, 3): "bore"}
        for _, tag in model.getEntities(1):
            x, y, _ = model.occ.getCenterOfMass(1, tag)
            model.addPhysicalGroup(1, [tag], name=places[round(x), round(y)])
        model.addPhysicalGroup(2, [1])

    corners = [(2, 1), (8, 1), (8, 5), (2, 5)]
    return lambda **options: drawn(corners, [(5, 3, 1.1)], sizes=0.5, prepare=name, **options)


@pytest.fixture(scope="session")
def squares():
    """Points and triangles on a grid of n × n squares of side 1/n, some of which may be cut.

    `lower` marks by their centres the elements that get copies of the nodes that `cut` marks.
    """

    def make(n, cut=None, lower=lambda x, y: y < 0.5):
        mesh = grid(*[np.linspace(0, 1, n + 1)] * 2, "triangle")
        points, rows = mesh.points, mesh.elements
        if cut is None:
            return points, rows
        moved = cut(*points.T)[rows] & lower(*points[rows].mean(axis=1).T)[:, None]
        return np.vstack([points, points]), rows + len(points) * moved

    return make
