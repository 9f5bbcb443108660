"""Cells of pixels and voxels, and round struts whose ends are meshed differently."""

from dataclasses import replace

import gmsh
import meshio
import numpy as np
import pytest
import pyvista

import fenics_micromorph as fm
from fenics_micromorph.geometry.cells.rounding import warn_of_near_misses
from fenics_micromorph.geometry.elements import quadratic
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.meshing.gmsh_model import gmsh_model

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")
LAW = fm.materials.neo_hookean(shear=1, bulk=1.5)


@pytest.fixture
def read(tmp_path):
    """The cell of an image's true entries, each of side 1."""

    def read(solid, **options):
        ring, shape = [(0, 0), (1, 0), (1, 1), (0, 1)], np.add(solid.shape, 1)
        corners = ring if solid.ndim == 2 else [(*corner, k) for k in (0, 1) for corner in ring]
        rows = np.ravel_multi_index(
            (np.argwhere(solid)[:, None] + corners).transpose(2, 0, 1), shape
        )
        points = np.indices(shape, float).reshape(solid.ndim, -1).T
        cells = [("quad" if solid.ndim == 2 else "hexahedron", rows)]
        meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, cells))
        return fm.read_cell(tmp_path / "a.xdmf", **options)

    return read


def image(*rows):
    return np.array([[letter == "#" for letter in row] for row in rows])


def tangent(cell, **options):
    return fm.FirstOrder(cell, LAW, **options).response([0] * cell.dimension**2).tangent


@pytest.mark.thorough
def test_a_gyroid_has_the_stiffness_of_an_independent_solver(read):
    x = (np.indices((12, 12, 12)) + 0.5) * np.pi / 6
    cell = read(abs(sum(np.sin(x[i]) * np.cos(x[i - 2]) for i in range(3))) < 0.35)
    with pytest.warns(fm.ValidityWarning, match="mesh is too coarse"):
        moduli = tangent(cell, element="plain")[[0, 1], [0, 1]]
    assert moduli == pytest.approx([0.19557, 0.05693], abs=5e-6)


@pytest.mark.thorough
def test_where_an_image_is_cut_makes_no_difference(read):
    # Two of its holes meet in a corner.
    solid = image("######", "#..###", "#.####", "##.###", "######")
    with pytest.warns(fm.ValidityWarning, match="mesh is too coarse"):
        whole, *cut = (tangent(read(np.roll(solid, -n, (0, 1)))) for n in (0, 1, 2, 3))
    assert np.array(cut) == pytest.approx(np.array([whole] * 3), abs=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_step_on_a_face_is_a_wall(dimension, read):
    solid = np.ones((3,) * dimension, bool)
    solid[0, *[1] * (dimension - 1)] = False
    # The void takes only the node at its centre, and the cell is as periodic as a full one.
    independent = read(solid, lattice=3 * np.eye(dimension)).periodicity.shape[1]
    assert independent == 6**dimension - 1


@pytest.mark.parametrize("dimension", [2, 3])
def test_islands_and_hinged_pieces_are_left_out(dimension, read):
    solid = image("#######", "##....#", "#.#...#", "#...#.#", "#.....#", "#######")
    expected = 2 * (solid.sum() - 2)
    if dimension == 3:
        solid = np.dstack([solid, *[solid & ~np.pad(solid[2:4, 2:5], 2)] * 2])
        expected = solid.sum() - 2
    with pytest.warns(fm.ValidityWarning, match=r"2 loose piece.*near \(2\.\d+, 2\."):
        assert len(read(solid).mesh.elements) == expected


def test_a_fibre_that_bears_load_is_not_left_out(read):
    solid = image("#####", "#...#", "#.#.#", "#...#", "#####")
    with pytest.raises(fm.InputError, match="2 loose pieces"):
        read(solid[..., None])


def test_an_image_that_is_not_periodic_draws_a_warning(read):
    wedge = image("#.....#", "##....#", "###...#", "####..#", "#####.#", "#######")
    with pytest.warns(fm.ValidityWarning, match=r"not seem periodic along \(6, 0\)"):
        read(wedge)
    read(np.vstack([wedge, wedge[::-1]]))


@pytest.mark.thorough
def test_an_image_of_vtk_must_be_thresholded(tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 4, 4))
    grid.cell_data["mask"] = (np.arange(27) != 13).astype(np.uint8)
    grid.threshold(0.5).save(tmp_path / "a.vtu")
    assert len(fm.read_cell(tmp_path / "a.vtu").mesh.elements) == 26
    grid.save(tmp_path / "a.vti")
    with pytest.warns(fm.ValidityWarning, match="read as solid, whatever its 'mask'"):
        fm.read_cell(tmp_path / "a.vti")
    grid.cell_data["mask"] += 1
    grid.save(tmp_path / "a.vti")
    assert fm.read_cell(tmp_path / "a.vti").mesh.group_names == ("1", "2")


def test_a_gap_between_opposite_faces_is_no_sliver():
    mesh = bricks([np.linspace(0, 1, 4)] * 3, "hexahedron")
    # Two opposite faces are both set back, so that each leaves half of the gap.
    points = mesh.points.copy()
    x, y, _ = points.T
    points[:, 0] += 2e-4 * (y < 0.5) * ((x == 0) * 1.0 - (x == 1))
    with pytest.warns(fm.ValidityWarning, match="all but meets"):
        warn_of_near_misses(quadratic(replace(mesh, points=points)), np.eye(3), 0)


def struts(path, end, order, taper=1.0):
    """Three round struts, of which the end at X1 = 0 has elements of its own size."""
    with gmsh_model():
        model, occ = gmsh.model, gmsh.model.occ
        along = (0, 0.5, 0.5, 1, 0, 0)
        first = (
            occ.addCone(*along, 0.15 * taper, 0.15) if taper != 1 else occ.addCylinder(*along, 0.15)
        )
        rest = [(0.5, 0, 0.5, 0, 1, 0), (0.5, 0.5, 0, 0, 0, 1)]
        occ.fuse([(3, first)], [(3, occ.addCylinder(*rod, 0.15)) for rod in rest])
        occ.synchronize()
        middles = {tag: np.array(occ.getCenterOfMass(2, tag)) for _, tag in model.getEntities(2)}
        for axis in range(0 if end else 3):
            low, high = (pick(middles, key=lambda tag: middles[tag][axis]) for pick in (min, max))
            move = np.eye(4)
            move[axis, 3] = 1
            model.mesh.setPeriodic(2, [high], [low], move.ravel())
        model.mesh.setSizeCallback(lambda *at: end if end and at[2] < 0.01 else 0.13)
        model.mesh.generate(3)
        model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


@pytest.mark.thorough
def test_round_ends_that_differ_are_tied_and_agree_with_matching_ones(tmp_path):
    with pytest.warns(fm.ValidityWarning, match="different nodes"):
        fm.read_cell(struts(tmp_path / "a.msh", 0.02, 1))
    with pytest.warns(fm.ValidityWarning, match="different nodes"):
        unmatched = fm.read_cell(struts(tmp_path / "a.msh", 0.02, 2))
    matched = fm.read_cell(struts(tmp_path / "a.msh", None, 2))
    with pytest.warns(fm.ValidityWarning, match="mesh is too coarse"):
        tied, exact = (np.diag(tangent(c, element="plain")) for c in (unmatched, matched))
    assert tied == pytest.approx(exact, rel=0.005)


@pytest.mark.thorough
def test_ends_of_different_sizes_are_still_refused(tmp_path):
    with pytest.raises(fm.InputError, match="no solid opposite"):
        fm.read_cell(struts(tmp_path / "a.msh", 0.06, 1, taper=1.4))
