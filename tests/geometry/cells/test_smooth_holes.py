import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements

polar, spline = fm.holes.polar, fm.holes.spline
ANGLES = np.linspace(0, 2 * np.pi, 41)


def hole_area(shape):
    cell = fm.lattice_cell(10 * np.eye(2), [shape], mesh_size=1)
    return cell.area - elements.quadrature(cell.mesh)[1].sum()


@pytest.mark.parametrize(("c1", "c2"), [(0, 0), (0.11, -0.05), (-0.21, 0.28)])
def test_a_polar_hole_has_its_closed_form_area(c1, c2):
    shape = polar(lambda t: 3 * (1 + c1 * np.cos(4 * t) + c2 * np.cos(8 * t)), centre=(4, 1))
    assert hole_area(shape) == pytest.approx(9 * np.pi * (1 + (c1**2 + c2**2) / 2), rel=1e-3)


def test_a_polar_hole_is_turned_and_moved():
    shape = polar(lambda t: 2 + np.cos(t) / 2, angle=90, centre=(1, 0))
    assert shape.outline[0].points[0] == pytest.approx([1, 2.5])


@pytest.mark.parametrize("sense", [1, -1])
def test_a_spline_through_an_ellipse_has_its_area(sense):
    points = np.column_stack([4 * np.cos(ANGLES), 2.5 * np.sin(ANGLES)])[::sense]
    assert hole_area(spline(points)) == pytest.approx(10 * np.pi, rel=2e-4)


def test_a_spline_through_a_square_has_its_closed_form_area():
    # Each arc is (1 − 3t²/2 + t³/2, 3t/2 − t³/2), times the radius.
    assert hole_area(spline([(3, 0), (0, 3), (-3, 0), (0, -3)])) == pytest.approx(
        9 * 3.05, rel=2e-4
    )


@pytest.mark.parametrize(
    ("make", "given", "cause"),
    [
        (polar, 3, "must be a function"),
        (polar, np.cos, r"radius\(1.5\d+\)"),
        (polar, lambda t: np.nan, r"radius\(0\)"),
        (polar, lambda t: 1 + t, "period 2π"),
        (polar, lambda t: 1 + (1 < t < 2), "a jump"),
        (polar, lambda t: (1, 2), "gives no number"),
        (spline, [(0, 0), (1, 0), (0, 0)], "distinct points"),
        (spline, [(0, 0), (1, 0), (2, 0)], "enclose an area"),
        (spline, [(0, 0), (3, 2), (3, 0), (0, 1)], "neither cross"),
    ],
)
def test_bad_outlines_are_refused(make, given, cause):
    with pytest.raises(fm.InputError, match=cause):
        make(given)
