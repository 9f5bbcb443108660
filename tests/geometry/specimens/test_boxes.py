from dataclasses import replace

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry import locating, shapes
from fenics_micromorph.geometry.specimens.gauss_points import gauss_points
from fenics_micromorph.geometry.specimens.parts import FACES, Part
from fenics_micromorph.geometry.specimens.specimen import side_pairs

CELL = fm.cubic_cell(1.0, 0, 1.0)


def vector_area(mesh, name):
    """The integral of the outward normal over flat faces."""
    shape = mesh.facet_shape
    tangents = locating.frames(shape, mesh.points[mesh.boundaries[name]], shapes.centre(shape))[1]
    return np.cross(*tangents.swapaxes(0, 1)).sum(axis=0) / (2 if shape == "triangle" else 1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("element", ["hexahedron", "tetrahedron"])
def test_a_box_has_its_volume_its_faces_and_its_periodic_pairs(element, order, mesh_area):
    sides = np.array([4, 9, 6])
    mesh = fm.box(*sides, divisions=(2, 3, 3), element=element, order=order).mesh(CELL)
    assert (mesh.shape, mesh.degree, mesh.dimension) == (element, order, 3)
    assert mesh_area(mesh) == pytest.approx(216)
    points, weights = gauss_points(mesh, np.arange(len(mesh.elements)))
    assert weights @ points**2 == pytest.approx(216 * sides**2 / 3)
    for name, (axis, far) in FACES.items():
        expected = (2 * far - 1) * 216 / sides * np.eye(3)[axis]
        assert vector_area(mesh, name) == pytest.approx(expected)
    tied, masters = side_pairs(mesh)
    wrapped = np.where(np.isclose(mesh.points, sides) & [True, False, True], 0, mesh.points)
    assert np.array_equal(tied, np.flatnonzero((wrapped != mesh.points).any(axis=1)))
    assert mesh.points[masters] == pytest.approx(wrapped[tied])


def test_the_default_box_has_few_gauss_points():
    mesh = fm.box(20, 20, 20).mesh(CELL)
    assert 1000 <= len(gauss_points(mesh, np.arange(len(mesh.elements)))[1]) <= 2000


def test_a_box_has_planes_on_its_regions_and_parts(mesh_area):
    box = fm.box(8, 8, 8, regions=lambda X: np.where((X[2] > 2.7) & (X[1] < 5), "a", "b"))
    parts = Part("punch", "top", (1, 3.5, 2, 7)), Part("pin", None, (1.3, 0, 8))
    mesh = replace(box, parts=parts).mesh(CELL)
    assert mesh_area(mesh, "a") == pytest.approx(8 * 5 * 5.3)
    assert vector_area(mesh, "punch") == pytest.approx([0, 12.5, 0])
    assert mesh.points[mesh.boundaries["pin"].item()] == pytest.approx([1.3, 0, 8])


def test_a_curved_region_that_the_bricks_miss_is_reported():
    box = fm.box(8, 8, 8, regions=lambda X: np.where(np.linalg.norm(X, axis=0) < 6, "a", "b"))
    with pytest.warns(fm.ValidityWarning, match="misplaces"):
        box.mesh(CELL)


def test_a_strip_and_an_endless_medium_take_the_dimension_of_the_cell():
    assert fm.strip(8).extent(CELL) == (2, 8, 2)
    assert np.ptp(fm.strip(8).mesh(CELL).points, axis=0) == pytest.approx([0, 8, 0])
    assert fm.infinite().extent(CELL) == pytest.approx((4, 4, 4))


def test_bad_boxes_are_refused(four_holes):
    for make, cause in [
        (lambda: fm.box(4, 4, 4).mesh(four_holes), "3 dimensions, and the cell has 2"),
        (lambda: fm.rectangle(4, 4).mesh(CELL), "use a box"),
        (lambda: fm.box(4, 4, 0.004).mesh(CELL), "its depth is 0.004.*same unit"),
        (lambda: fm.box(4, 4, 4, divisions=(2, 2)), "three whole numbers"),
        (lambda: fm.box(4, 4, 4, divisions=(999,) * 3), "past the limit"),
        (lambda: fm.box(4, 4, -1), "depth"),
    ]:
        with pytest.raises(fm.InputError, match=cause):
            make()
