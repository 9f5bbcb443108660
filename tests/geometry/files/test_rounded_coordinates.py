"""Cells whose coordinates were saved with four digits."""

from itertools import product

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.elements import rotation

pytestmark = pytest.mark.filterwarnings("error::fenics_micromorph.ValidityWarning")
ROUNDINGS = {"decimals": lambda x: x.round(4), "digits": np.vectorize(lambda x: float(f"{x:.4g}"))}
QUICK = [("hexagonal", 0, "decimals"), ("hexagonal", 0.4, "digits")]


@pytest.mark.parametrize(("n", "angle"), [(10, 0.6435), (5, 0.6435), (8, 0.6435), (6, np.pi / 6)])
def test_a_turned_square(n, angle, squares, saved_arrays):
    points, rows = squares(n)
    lattice = 0.997 * rotation(angle).T
    path = saved_arrays(((points - 0.5) @ lattice).round(4), rows)
    for given in (None, lattice):
        cell = fm.read_cell(path, given, modes="none")
        assert cell.area == pytest.approx(0.997**2, abs=1e-4)
        assert cell.periodicity.shape[1] == 4 * n * n


@pytest.mark.parametrize(
    ("pattern", "angle", "rounding"),
    [
        pytest.param(*case, marks=[] if case in QUICK else pytest.mark.thorough)
        for case in product(["square", "hexagonal"], [0, 0.4], ROUNDINGS)
    ],
)
def test_a_pattern_and_its_stiffness_are_kept(pattern, angle, rounding, saved_arrays):
    source = getattr(fm, f"{pattern}_cell")(1.386, 1.1, mesh_size=0.3, modes="none")
    points = source.mesh.points @ rotation(angle).T
    path = saved_arrays(ROUNDINGS[rounding](points), source.mesh.elements)
    assert fm.read_cell(path, modes=pattern).size == pytest.approx(1.386, rel=1e-3)
    cell = fm.read_cell(path, modes="none")
    assert cell.periodicity.shape == source.periodicity.shape
    assert tile(cell, (2, 1)).periodicity.shape[1] == 2 * cell.periodicity.shape[1]
    assert np.linalg.det(cell.layout.primitive) == pytest.approx(cell.area / 4)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    read, exact = (fm.FirstOrder(c, rubber).response([0] * 4).tangent for c in (cell, source))
    assert np.trace(read) == pytest.approx(np.trace(exact), rel=5e-3)


def test_noise_of_another_kind_is_not_passed_over(squares, saved_arrays):
    points, rows = squares(8)
    points[(points[:, 0] == 1) & (points[:, 1] == 0.5), 0] -= np.pi * 1e-4
    points[(points[:, 0] == 0) & (points[:, 1] == 0.5), 0] += np.pi * 1e-4
    with pytest.warns(fm.ValidityWarning, match="all but meets the opposite"):
        fm.read_cell(saved_arrays(points, rows))


def test_too_few_digits_are_named(squares, saved_arrays):
    points, rows = squares(7)
    with pytest.raises(fm.InputError, match="rounding"):
        fm.read_cell(saved_arrays((points @ rotation(0.4)).round(2), rows))
