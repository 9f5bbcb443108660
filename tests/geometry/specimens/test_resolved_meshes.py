"""The structure laid over a specimen."""

import numpy as np
import pytest
from resolving import resolve
from support import RUBBER

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.builtin import hexagonal_cell
from fenics_micromorph.geometry.cells.from_file import read_cell
from fenics_micromorph.geometry.cells.from_shapes import lattice_cell
from fenics_micromorph.geometry.specimens.from_file import read_specimen
from fenics_micromorph.geometry.specimens.specimen import rectangle, side_pairs, strip
from fenics_micromorph.holes import circle, polygon
from fenics_micromorph.models.resolved import DNS

GAPS = [0, 1e-9, -1e-9, 1e-6, -1e-6, 1e-3, -1e-3, 3e-3, -3e-3]
SHIFTS = [(0, 0), (0.5, 0.5), *((0.1 + gap, 0.1 - gap) for gap in GAPS)]
SHIFTS += np.random.default_rng(0).uniform(-1, 1, (8, 2)).tolist()


@pytest.mark.parametrize("shift", SHIFTS)
def test_strip_at_any_shift(shift, four_holes, mesh_area):
    solid, filler = resolve(strip(3), four_holes, shift, 0.1)
    assert mesh_area(solid) + mesh_area(filler) == pytest.approx(6)
    assert mesh_area(filler) == pytest.approx(6 * np.pi * 0.16, rel=1e-3)
    for mesh in (solid, filler):
        right, left = side_pairs(mesh)
        assert np.allclose(mesh.points[right] - mesh.points[left], (2, 0), rtol=0, atol=1e-12)
        assert np.allclose(mesh.points[mesh.boundaries["top"], 1], 3)
    assert len(solid.boundaries["left"]) == len(solid.boundaries["right"]) > 0
    shared = np.intersect1d(solid.points @ [1, 1j], filler.points @ [1, 1j])
    radii = np.abs(
        (shared.real + shift[0]) % 1 + 1j * ((shared.imag + shift[1]) % 1) - (0.5 + 0.5j)
    )
    assert len(shared) >= 6 * 50
    assert np.abs(radii - 0.4).max() < 4e-3


def test_loose_corners_join_the_filler(four_holes, mesh_area):
    # Each corner of the specimen lies just outside a hole that cuts both of its edges.
    solid, filler = resolve(rectangle(2.64, 2.64), four_holes, (0.18, 0.18), 0.1)
    assert not elements.pieces(solid).any()
    for corner in ((0, 0), (2.64, 2.64)):
        assert np.linalg.norm(solid.points - corner, axis=1).min() > 0.3
        assert np.linalg.norm(filler.points - corner, axis=1).min() < 1e-12
    assert mesh_area(solid) + mesh_area(filler) == pytest.approx(2.64**2)


def test_hexagonal_strip(mesh_area):
    solid, filler = resolve(strip(2 * 3**0.5), hexagonal_cell(1, 0.92), (0.2, 0.3), 0.1)
    assert mesh_area(filler) == pytest.approx(2 * np.pi * 0.92**2, rel=1e-3)
    assert len(side_pairs(solid)[0]) > 0


@pytest.mark.parametrize("shift", [(0, 0), (0.25, 0.25), (0.2501, 0.3)])
def test_polygon_sides_along_the_edges(shift, mesh_area):
    hole = polygon(0.25 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]))
    cell = lattice_cell(np.eye(2), [hole, circle(0.3, centre=(0.5, 0.5), group="core")])
    solid, filler = resolve(rectangle(2, 2, periodic=True), cell, shift, None)
    assert mesh_area(filler) == pytest.approx(1, rel=1e-3)
    assert mesh_area(solid, "core") == pytest.approx(np.pi * 0.09, rel=1e-3)
    assert len(side_pairs(solid)[0]) > 0


def test_cell_from_a_file(drawn, mesh_area):
    disks = [(x, y, 0.35) for x in range(3) for y in range(3)]
    cell = read_cell(drawn([(0, 0), (2, 0), (2, 2), (0, 2)], disks, sizes=0.08))
    solid, _ = resolve(rectangle(3, 2, periodic=True), cell, (0.13, 0.2), 0.1)
    assert mesh_area(solid) == pytest.approx(6 * (1 - np.pi * 0.35**2), rel=1e-3)
    assert len(side_pairs(solid)[0]) > 0


@pytest.mark.parametrize("periodic", [False, True])
def test_specimen_with_a_cut_out(periodic, plate_file, four_holes, mesh_area):
    specimen = read_specimen(plate_file(), periodic=periodic)
    solid, filler = resolve(specimen, four_holes, (0.03, 0.05), 0.15)
    assert mesh_area(solid) + mesh_area(filler) == pytest.approx(24 - np.pi * 1.21, rel=1e-4)
    centres = solid.points[solid.elements].mean(axis=1)
    assert (np.linalg.norm((centres + np.array([0.03, 0.05])) % 1 - 0.5, axis=1) > 0.4).all()
    radii = np.linalg.norm(solid.points[solid.boundaries["bore"]] - (3, 2), axis=-1)
    assert radii == pytest.approx(1.1, rel=2e-3)


def test_no_holes_leave_no_filler(mesh_area):
    solid, filler = resolve(strip(3), hexagonal_cell(1, 0), (0, 0), 0.5)
    assert mesh_area(solid) == pytest.approx(6)
    assert filler.elements.shape == (0, 6)


def test_refusals(four_holes):
    with pytest.raises(InputError, match="repeats every 1 "):
        resolve(rectangle(2.5, 3, periodic=True), four_holes, (0, 0), 0.1)
    with pytest.raises(InputError, match="past the limit"):
        resolve(rectangle(1000, 1000), four_holes, (0, 0), 0.1)
    with pytest.raises(InputError, match="shift"):
        DNS(four_holes, RUBBER, shift=0.5)
