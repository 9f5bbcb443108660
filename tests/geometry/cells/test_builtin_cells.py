"""The square and hexagonal cells, their modes and their supercells."""

import signal

import gmsh
import numpy as np
import pytest
from scipy.spatial import KDTree

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.cells.builtin import hexagonal_cell, square_cell
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.elements import rotation

both = pytest.mark.parametrize("make", [square_cell, hexagonal_cell])


@both
@pytest.mark.parametrize("diameter", [0, 0.01, 0.5, 0.87, 0.98])
def test_solid_area(make, diameter, mesh_area):
    cell = make(1.0, diameter)
    assert cell.area == pytest.approx(4 if make is square_cell else 2 * 3**0.5)
    assert cell.area - mesh_area(cell.mesh) == pytest.approx(np.pi * diameter**2, rel=2e-4)


def test_the_papers_cell_has_the_papers_size():
    assert 2000 < 2 * square_cell(9.97, 8.67).periodicity.shape[1] < 2600


@pytest.mark.parametrize(("make", "sides"), [(square_cell, 4), (hexagonal_cell, 6)])
def test_mesh_has_every_symmetry(make, sides):
    cell = make(1.0, 0.87)
    centres = cell.mesh.points[cell.mesh.elements].mean(axis=1)
    inverse = np.linalg.inv(cell.lattice)
    tree = KDTree((centres @ inverse + 0.123) % 1, boxsize=1)
    images = [centres * [1, -1], centres @ rotation(2 * np.pi / sides)]
    for image in (*images, *(centres + period for period in cell.layout.primitive)):
        assert tree.query((image @ inverse + 0.123) % 1)[0].max() < 1e-12


@both
def test_periodicity_ties_images_and_nothing_else(make):
    cell = make(1.0, 0.87)
    T = cell.periodicity
    assert np.array_equal(T.data, np.ones(len(cell.mesh.points)))
    lowest = np.unique(T.indices, return_index=True)[1]
    assert (np.diff(lowest) > 0).all()
    phases = np.exp(2j * np.pi * cell.mesh.points @ np.linalg.inv(cell.lattice))
    assert np.allclose(T @ phases[lowest], phases)
    assert not KDTree(phases[lowest].view(float)).query_pairs(1e-6)


@both
def test_modes_are_periodic_with_mean_norm_one(make, mode_values):
    cell = make(2.0, 1.5)
    lattice_rule = (np.arange(377)[:, None] * [1, 233] + 0.5) / 377 % 1
    points = lattice_rule @ cell.lattice
    for mode in cell.modes:
        values = mode_values(mode, points)
        assert np.linalg.norm(values, axis=1).mean() == pytest.approx(1, abs=3e-3)
        for period in cell.lattice:
            assert np.allclose(mode_values(mode, points[:5] + period), values[:5])


def test_square_mode_is_the_papers(four_holes, mode_values):
    values = mode_values(four_holes.modes[0], np.array([(0.5, 0), (0, 0.5)]))
    assert values == pytest.approx(2 / 1.354946 * np.array([(0, 1), (-1, 0)]), rel=1e-6)


@both
def test_units_do_not_change_the_mesh(make):
    mm, metres = make(9.97, 8.67).mesh, make(9.97e-3, 8.67e-3).mesh
    assert np.array_equal(mm.elements, metres.elements)
    assert np.allclose(mm.points, 1e3 * metres.points, rtol=0, atol=1e-9)


@both
def test_supercell(make, mesh_area):
    cell = make(1.0, 0.8, mesh_size=0.2)
    big = tile(cell, (2, 3))
    assert big.modes == ()
    assert mesh_area(big.mesh) == pytest.approx(6 * mesh_area(cell.mesh))
    assert big.periodicity.shape[1] == 6 * cell.periodicity.shape[1]
    assert np.allclose(big.mesh.points.mean(axis=0), 0)
    assert (big.layout.group_at(big.mesh.points[big.mesh.elements].mean(axis=1)) == 0).all()


def test_layout_is_the_infinite_array(four_holes):
    points = np.random.default_rng(0).uniform(-50, 50, (2000, 2))
    inside = np.linalg.norm(points % 1 - 0.5, axis=1) < 0.4
    assert np.array_equal(four_holes.layout.group_at(points), np.where(inside, -1, 0))


def test_a_users_gmsh_session_is_left_alone(four_holes):
    handler = signal.getsignal(signal.SIGINT)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.add("other")
        gmsh.model.setCurrent("mine")
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        models = gmsh.model.list()
        assert np.array_equal(
            square_cell(1, 0.8, mesh_size=0.2).mesh.points, four_holes.mesh.points
        )
        assert (gmsh.model.getCurrent(), gmsh.model.list()) == ("mine", models)
        assert gmsh.option.getNumber("Mesh.RecombineAll") == 1
    finally:
        gmsh.finalize()
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"diameter": 1.0}, "touch or overlap"),
        ({"diameter": -0.1}, "must be zero, or at least"),
        ({"size": float("nan")}, "finite"),
        ({"mesh_size": 1e-5}, "past the limit"),
        ({"modes": "sqare"}, "Did you mean 'square'"),
        ({"modes": "hexagonal"}, "does not fit"),
        ({"modes": [1, 2]}, "list of functions"),
    ],
)
def test_bad_parameters(options, cause):
    with pytest.raises(InputError, match=cause):
        square_cell(**{"size": 1.0, "diameter": 0.8} | options)
