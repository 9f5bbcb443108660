"""Coarse, curved meshes of any degree, in pictures and in ParaView."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista

from fenics_micromorph.geometry import elements, shapes
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.skins import Skin, colours_at
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.output.paraview import write_grid

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def arch(shape, degree, parts=2):
    """A quarter of a ring with radii 1 and 2, whose edges turn by 90° over `parts`."""
    lines = [np.array([1.0, 2.0]), np.linspace(0, np.pi / 2, parts + 1), np.array([0.0, 1.0])]
    flat = grids.grid(*lines[:2], shape) if shape in SHAPES[:2] else bricks(lines, shape)
    mesh = raised(replace(flat, boundaries={}), degree).mesh
    r, angle, *z = mesh.points.T
    return replace(mesh, points=np.column_stack([r * np.cos(angle), r * np.sin(angle), *z]))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", range(1, 7))
def test_vtk_evaluates_an_element_as_we_do(shape, degree, tmp_path):
    random, nodes = np.random.default_rng(degree), shapes.nodes(shape, degree)
    points = nodes + 0.01 * random.normal(size=nodes.shape)
    mesh = Mesh(points, np.arange(len(nodes))[None], shape, np.zeros(1, dtype=int))
    write_grid(tmp_path / "one.vtu", mesh, {}, {}, {})
    grid, at = pyvista.read(tmp_path / "one.vtu"), random.uniform(0.1, 0.3, 3)
    found, weights = np.zeros(3), np.zeros(len(nodes))
    grid.GetCell(0).EvaluateLocation(pyvista._vtk.reference(0), at, found, weights)
    expected = shapes.functions(shape, len(nodes), at[None, : mesh.dimension])[0] @ points
    assert found[: mesh.dimension] == pytest.approx(expected[0], abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [3, 4])
def test_a_skin_follows_curved_elements(shape, degree):
    skin = Skin(mesh := arch(shape, degree))
    corners = skin.points[skin.faces]
    sides = corners[:, 1:] - corners[:, :1]
    sizes = elements.cross(sides[:, 0], sides[:, 1]) / 2
    # In space, the volume within a closed surface whose normals point outward.
    size = sizes.sum() if mesh.dimension == 2 else np.vecdot(sizes, corners[:, 0]).sum() / 3
    assert size == pytest.approx(3 * np.pi / 4, rel=4e-3)
    assert skin.moved @ mesh.points == pytest.approx(skin.points)
    if mesh.dimension == 2:
        lengths = elements.norm(np.diff(skin.points[skin.lines(rim=True)], axis=1))
        assert lengths.sum() == pytest.approx(2 + 3 * np.pi / 2, rel=1e-3)


def test_colours_on_a_wall_do_not_ripple_into_the_solid():
    skin = Skin(mesh := arch("triangle", 4))
    found = colours_at(skin.moved, 1.0 * (elements.norm(mesh.points) < 1.001))
    radii = elements.norm(skin.points)
    assert found[radii < 1.001] == pytest.approx(1) and not found[radii > 1.3].any()


def test_a_large_mesh_gets_few_triangles():
    mesh = arch("triangle", 4, parts=20_000)
    assert len(Skin(mesh).faces) == 4 * len(mesh.elements)
