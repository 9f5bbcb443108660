"""Resolved specimens in three dimensions."""

from dataclasses import replace

import numpy as np
import pytest
from resolving import resolve, resolve_regions, structure
from support3d import extruded

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens.parts import FACES, Part
from fenics_micromorph.geometry.specimens.specimen import side_pairs


@pytest.fixture(scope="module")
def cell():
    return fm.cubic_cell(1.0, 1.15, 1.0)


@pytest.mark.parametrize("shift", [(0, 0), (0.5, 0, -3.5)])
@pytest.mark.parametrize("specimen", [fm.strip(3), fm.box(2, 3, 1.5)], ids=["strip", "box"])
def test_the_tiles_fill_the_specimen(specimen, shift, cell, mesh_area):
    solid, filler = resolve(specimen, cell, shift)
    extent = np.array(specimen.extent(cell))
    assert mesh_area(solid) / extent.prod() == pytest.approx(mesh_area(cell.mesh) / 8)
    assert not len(filler.elements)
    # Every free face is named, or lies on a void.
    rim, named = elements.rim(solid)[0], np.vstack(list(solid.boundaries.values()))
    walls = solid.points[rim[elements.find_facets(named, rim, 3) < 0]]
    arms = (walls + np.array([*shift, 0][:3])) % 1 - 0.5
    assert np.linalg.norm(arms, axis=2) == pytest.approx(0.575)
    for name, (axis, far) in FACES.items():
        assert np.unique(solid.points[solid.boundaries[name], axis]) == far * extent[axis]
    if specimen.periodic:
        tied, masters = side_pairs(solid)
        assert len(tied) == np.isclose(solid.points, extent)[:, ::2].any(axis=1).sum()
        assert np.isin((solid.points[tied] - solid.points[masters]).round(9), (0, 2)).all()


def test_a_hexagonal_slab_tiles_a_strip(mesh_area):
    slab = extruded(fm.hexagonal_cell(1.0, 0.8, mesh_size=0.4), 0.3)
    solid = resolve(fm.strip(2 * 3**0.5), slab, (0, 0, 0.15))[0]
    share = mesh_area(slab.mesh) / slab.area
    assert mesh_area(solid) == pytest.approx(share * 2 * 0.3 * 2 * 3**0.5)


def test_parts_are_named_on_the_tiles(cell):
    parts = Part("punch", "top", (0.5, 1.5)), Part("pin", None, (0.5, 0.5, 0.5))
    solid = resolve(replace(fm.box(2, 2, 2), parts=parts), cell)[0]
    assert 2 * len(solid.boundaries["punch"]) == len(solid.boundaries["top"])
    assert np.linalg.norm(solid.points[solid.boundaries["pin"]] - 0.5) == pytest.approx(0.575)


def test_what_cannot_be_tiled_is_refused(cell):
    halves = fm.box(4, 4, 4, regions=lambda X: np.where(X[1] > 2, "a", "b"))
    for make, cause in [
        (lambda: resolve(fm.strip(2.2), cell), "top face, at X2 = 2.2.* X2 = 2 or 2.5"),
        (lambda: resolve(fm.box(2, 2, 2), cell, (0, 0, 0.1)), "back face.* X3 = -0.1 or 0.4"),
        (lambda: resolve(fm.box(2, 2, 2.5, periodic=True), cell), "depth 2.5 is no period"),
        (lambda: resolve(fm.box(99, 99, 99), cell), "past the limit"),
        (lambda: resolve(fm.strip(2), cell, size=0.3), "another mesh_size"),
        (lambda: resolve(fm.strip(2), cell, scatter=(0.01, 0)), "voids that differ"),
        (lambda: resolve_regions(halves, a=structure(cell), b=structure(cell)), "regions"),
    ]:
        with pytest.raises(fm.InputError, match=cause):
            make()
