"""Macro meshes of strips, rectangles and files."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.specimens.from_file import read_specimen
from fenics_micromorph.geometry.specimens.specimen import rectangle, side_pairs, strip


def heights(mesh, name="left"):
    return np.diff(np.unique(mesh.points[mesh.boundaries[name][:, :2], 1]))


@pytest.mark.parametrize(
    ("height", "mesh", "sizes"),
    [
        (4, "uniform", [0.4] * 10),
        (12, "Uniform", [1] * 12),
        (5, "coarse", [2.5] * 2),
        (12, "coarse", [2] * 6),
        (36, "coarse", [2, 2, 2, 4, 8, 8, 4, 2, 2, 2]),
        (6, 3, [2] * 3),
        (6, [0, 1, 6], [1, 5]),
    ],
)
def test_strip(height, mesh, sizes, four_holes):
    specimen = strip(height, mesh=mesh)
    macro = specimen.mesh(four_holes)
    assert np.diff(macro.points[macro.elements, 1]).ravel() == pytest.approx(sizes)
    assert macro.points[macro.boundaries["top"]].tolist() == [[[0, height]]]
    assert specimen.extent(four_holes) == (2, height)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("element", ["triangle", "quadrilateral"])
def test_rectangle(element, order, four_holes, mesh_area):
    mesh = rectangle(6, 12, element=element, order=order).mesh(four_holes)
    assert (mesh.shape, mesh.degree, mesh_area(mesh)) == (element, order, pytest.approx(72))
    centres = mesh.points[mesh.elements].mean(axis=1) - (3, 6)
    for mirror in ([1, -1], [-1, 1]):
        assert KDTree(centres).query(centres * mirror)[0].max() < 1e-12
    right, left = side_pairs(mesh)
    assert len(right) == order * len(heights(mesh)) + 1
    assert np.allclose(mesh.points[right] - mesh.points[left], (6, 0))


def test_grading(four_holes):
    for height in (12, 1000):
        rows = heights(rectangle(height / 2, height).mesh(four_holes))
        assert len(rows) <= 24
        assert rows[[0, -1]] == pytest.approx([1, 1], rel=1e-2)
        assert (rows[1:] / rows[:-1]).max() < 1.7
    rows = heights(rectangle(12, 60).mesh(four_holes))
    assert len(rows) == 36
    assert rows[[0, 17, 18, 35]] == pytest.approx(1, rel=1e-2)
    rows = heights(rectangle(6, 12, divisions=(2, 7), grading=3).mesh(four_holes))
    assert rows.max() / rows.min() == pytest.approx(3)
    assert heights(rectangle(6, 12, divisions=(2, 24)).mesh(four_holes)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "order", "width"),
    [
        ({}, None, 6),
        ({}, 1, 3),
        ({"order": 1, "MshFileVersion": 2.2}, 2, 6),
        ({"order": 1, "RecombineAll": 1}, None, 4),
        ({"RecombineAll": 1, "SecondOrderIncomplete": 1}, None, 9),
    ],
)
def test_file(options, order, width, plate_file, four_holes, mesh_area):
    specimen = read_specimen(plate_file(**options), order=order, periodic=True)
    mesh = specimen.mesh(four_holes)
    assert mesh.elements.shape[1] == width
    assert specimen.extent(four_holes) == pytest.approx((6, 4))
    assert mesh_area(mesh) == pytest.approx(24 - np.pi * 1.21, rel=1e-2)
    assert mesh.boundaries["top"].shape == (12, mesh.degree + 1)
    assert np.allclose(mesh.points[mesh.boundaries["top"], 1], 4)
    assert np.allclose(
        np.linalg.norm(mesh.points[mesh.boundaries["bore"][:, 0]] - (3, 2), axis=1), 1.1
    )


def test_sides_that_do_not_match(four_holes):
    mesh = rectangle(4, 4).mesh(four_holes)
    mesh.points[mesh.boundaries["right"][0, 2], 1] += 0.01
    with pytest.raises(InputError, match="no node faces"):
        side_pairs(mesh)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: strip(1.5), "smaller than one cell"),
        (lambda: rectangle(1, 8), "its width is 1"),
        (lambda: strip(1e9), "past the limit"),
        (lambda: strip(4, mesh=[0, 3, 2, 4]), "must rise"),
        (lambda: strip(4, mesh=[0, 3]), "must rise"),
        (lambda: strip(4, mesh=2.5), "whole number"),
        (lambda: rectangle(4, 4, divisions=(9999, 9999)), "past the limit"),
        (lambda: rectangle(4, 4, divisions=4), "two whole numbers"),
        (lambda: rectangle(4, 4, grading=0.5), "at least 1"),
        (lambda: rectangle(4, 4, order=3), "from 1 to 2"),
    ],
)
def test_bad_specimens(make, cause, four_holes):
    with pytest.raises(InputError, match=cause):
        make().mesh(four_holes)
