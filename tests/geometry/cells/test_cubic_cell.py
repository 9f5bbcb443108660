import itertools

import numpy as np
import pytest
import scipy
from support3d import extruded

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements, lattices, periodic
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.cells.from_shapes import primitive_cell
from fenics_micromorph.geometry.cells.smallest import smallest_period
from fenics_micromorph.geometry.walls import outline_of


@pytest.fixture(scope="module")
def coarse():
    return fm.cubic_cell(1.0, 1.15, 1.0)


def porosity(ratio):
    """A sphere, less the six caps that reach out of its cube."""
    radius = ratio / 2
    cap = max(radius - 0.5, 0)
    return 4 / 3 * np.pi * radius**3 - 2 * np.pi * cap**2 * (3 * radius - cap)


def assert_periodic(cell):
    """Independent nodes are those that differ by no period."""
    wrapped = (cell.mesh.points @ np.linalg.inv(cell.lattice) + 0.1234567) % 1
    pairs = scipy.spatial.KDTree(wrapped).query_pairs(1e-8, output_type="ndarray")
    T = cell.periodicity
    assert T.nnz == len(wrapped) and T.shape[1] == len(wrapped) - len(np.unique(pairs[:, 1]))
    assert np.array_equal(*T.indices[pairs.T])


@pytest.mark.parametrize("ratio", [0, 0.05, 0.8, 0.99, 1.01, 1.15, 1.35])
def test_the_porosity_is_that_of_spheres(ratio, mesh_area):
    cell = fm.cubic_cell(3.0, 3 * ratio)
    assert cell.area == pytest.approx(216) and cell.dimension == 3
    assert mesh_area(cell.mesh) / 216 == pytest.approx(1 - porosity(ratio), abs=5e-4)


@pytest.mark.parametrize("ratio", [0.8, 1.03, 1.12, 1.28])
def test_each_rung_is_symmetric_lies_on_the_spheres_and_can_be_cut(ratio):
    ladder = fm.cubic_cell(1.0, ratio).ladder
    for rung in ladder.rungs[:3]:
        void = ladder.cell(rung, True)
        rim, nodes = periodic.Rim(void.mesh), void.mesh.points[void.mesh.elements]
        walls = rim.arcs[rim.contacts(void.lattice).facing < 0]
        assert np.linalg.norm(walls, axis=2) == pytest.approx(ratio / 2)
        assert elements.jacobians(void.mesh).min() > 0
        volume = elements.quadrature(void.mesh)[1].sum()
        assert volume == pytest.approx(1 - porosity(ratio), rel=2e-3)
        assert ((nodes.min(axis=1) > -1e-9) | (nodes.max(axis=1) < 1e-9)).all()
        tree = scipy.spatial.KDTree(void.mesh.points)
        for image in (tree.data[:, [1, 0, 2]], tree.data[:, [1, 2, 0]], -tree.data):
            assert tree.query(image)[0].max() < 1e-12


def test_the_volume_converges_at_the_fourth_order(mesh_area):
    cells = [fm.cubic_cell(1.0, 0.8, step) for step in (0.3, 0.2)]  # 2 and 3 divisions
    first, second = (mesh_area(cell.mesh) / 8 - 1 + porosity(0.8) for cell in cells)
    assert first / second == pytest.approx(1.5**4, rel=0.1)


def test_the_mesh_has_every_symmetry_of_the_cube(coarse):
    centres = coarse.mesh.points[coarse.mesh.elements].mean(axis=1)
    tree = scipy.spatial.KDTree(centres)
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            assert tree.query(centres[:, order] * signs)[0].max() < 1e-12


def test_the_mesh_is_periodic_and_its_free_faces_lie_on_the_voids(coarse):
    assert_periodic(coarse)
    rim = periodic.Rim(coarse.mesh)
    walls = rim.arcs[rim.contacts(coarse.lattice).facing < 0]
    assert np.linalg.norm(np.abs(walls) - 0.5, axis=2) == pytest.approx(0.575)
    assert periodic.holds_together(coarse.mesh, coarse.lattice)


def test_the_layout_knows_where_the_voids_are(coarse):
    points = np.random.default_rng(0).uniform(-5, 5, (500, 3))
    beyond = np.linalg.norm(points % 1 - 0.5, axis=1) - 0.575
    clear = np.abs(beyond) > 0.01
    assert np.array_equal(coarse.layout.group_at(points)[clear] >= 0, beyond[clear] > 0)


def test_the_primitive_cell_is_an_eighth_and_tiles_back(coarse, mesh_area):
    part = primitive_cell(coarse)
    assert part.lattice == pytest.approx(np.eye(3))
    whole = tile(part, (2, 2, 2))
    assert_periodic(whole)
    assert whole.periodicity.shape[1] == coarse.periodicity.shape[1]
    assert mesh_area(whole.mesh) == pytest.approx(mesh_area(coarse.mesh))


@pytest.mark.parametrize(("waves", "volume"), [((1, 1, 0), 2), ((1, 1, 1), 2), ((0, 1, 0), 2)])
def test_the_smallest_period_is_that_of_the_mode(coarse, waves, volume):
    mode = np.cos(np.pi * coarse.mesh.points * waves).prod(axis=1)[:, None] * [1, 2, 3]
    part, nodes = smallest_period(fm.cubic_cell(1.0, 1.15, 1.0, modes=[mode]), mode[None])
    assert part.area == pytest.approx(volume)
    assert part.modes[0][nodes] == pytest.approx(mode)
    assert_periodic(part)


def test_walls_that_pass_through_each_other_are_seen(coarse):
    outline, X = outline_of(coarse.mesh), coarse.mesh.points
    assert not outline.crossing(-0.3 * X, coarse.lattice, 0.7 * np.eye(3))
    assert outline.crossing(0 * X, coarse.lattice, 0.93 * np.eye(3))


@pytest.mark.parametrize("make", [fm.square_cell, fm.hexagonal_cell])
def test_an_extruded_cell_keeps_its_porosity_and_its_modes(make, mesh_area, mode_values):
    plane = make(1.0, 0.8, mesh_size=0.3)
    cell = extruded(plane, 0.4, layers=2)
    assert mesh_area(cell.mesh) == pytest.approx(0.4 * mesh_area(plane.mesh))
    assert_periodic(cell)
    rim, points = periodic.Rim(cell.mesh), cell.mesh.points[:5]
    facing = rim.contacts(cell.lattice).facing
    assert np.array_equal(facing[facing[facing >= 0]], np.flatnonzero(facing >= 0))
    assert len(np.unique(elements.pieces(cell.mesh))) == 1
    expected = np.pad(mode_values(plane.modes[0], points[:, :2]), ((0, 0), (0, 1)))
    assert mode_values(cell.modes[0], points) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_reduced_lattice_has_the_shortest_period(seed):
    rng = np.random.default_rng(seed)
    basis = np.eye(3) + 0.25 * rng.normal(size=(3, 3))
    steps = np.eye(3) + np.triu(rng.integers(-4, 5, (3, 3)), 1)
    reduced = lattices.reduced(steps.T @ steps @ basis)
    assert lattices.are_periods(reduced, basis) and lattices.are_periods(basis, reduced)
    lengths = np.sort(np.linalg.norm(lattices.around(4, 3) @ basis, axis=1))
    assert np.linalg.norm(reduced[0]) == pytest.approx(lengths[1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"diameter": 1.0}, "just touch"),
        ({"diameter": 1.42}, "falls apart"),
        ({"diameter": -1}, "zero, or at least"),
        ({"diameter": 1.15, "mesh_size": 1e-9}, "past the limit"),
        ({"diameter": 1.15, "modes": "square"}, "plane pattern"),
    ],
)
def test_bad_cubic_cells_are_refused(arguments, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.cubic_cell(1.0, **arguments)
