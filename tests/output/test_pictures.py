"""Pictures of stored results, and the microstructure that they show."""

import sys

from mpi4py import MPI

import numpy as np
import pytest
import scipy
from PIL import Image

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.microstructure import Microstructure
from fenics_micromorph.output.sampling import Sampler

SIZE = 9.97
SOLID = 1 - np.pi / 4 * (8.67 / SIZE) ** 2


def coloured_share(path):
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=int)
    return (np.ptp(pixels, axis=2) > 60).mean()


def area(solid):
    sides = solid.points[solid.faces[:, 1:]] - solid.points[solid.faces[:, :1]]
    return elements.cross(sides[:, 0], sides[:, 1]).sum() / 2


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["strip", "triangles", "first-order", "dns", "ensemble"])
def test_curves_and_fields(stored, tmp_path, name):
    result, folder = fm.load(stored(name)), tmp_path / "new" / "folder"
    result.plot(folder / "curves.png")
    result.plot_fields(folder / "fields.png", step=1)
    assert coloured_share(folder / "curves.png") > 0.003
    assert coloured_share(folder / "fields.png") > 0.05
    pyplot = sys.modules.get("matplotlib.pyplot")
    assert pyplot is None or not pyplot.get_fignums()


@pytest.mark.thorough
def test_cells_show_their_pattern(stored, tmp_path, capfd):
    result = fm.load(stored("strip"))
    result.plot_cells(tmp_path / "buckled.png", step=1)
    result.plot_cells(tmp_path / "unloaded.png")
    assert coloured_share(tmp_path / "buckled.png") > 2 * coloured_share(tmp_path / "unloaded.png")
    assert not capfd.readouterr().err


@pytest.mark.thorough
def test_side_by_side_and_moving(stored, tmp_path):
    result, dns = fm.load(stored("strip")), fm.load(stored("dns"))
    result.plot_microstructure(tmp_path / "one.png", step=1)
    result.plot_microstructure(tmp_path / "two.png", step=1, beside=dns)
    one, two = (Image.open(tmp_path / name).width for name in ("one.png", "two.png"))
    assert two > 1.5 * one and coloured_share(tmp_path / "two.png") > 0.03
    result.animate(tmp_path / "moving.gif", beside=dns)
    assert Image.open(tmp_path / "moving.gif").n_frames == 3


def test_what_cannot_be_drawn(stored, tmp_path):
    strip, path = fm.load(stored("strip")), tmp_path / "picture.png"
    huge = fm.load(stored("strip"))
    huge._record.geometry["extent"] = np.full(2, 1e4)
    for message, draw in {
        "no cells": lambda: fm.load(stored("dns")).plot_cells(path),
        "ensemble": lambda: strip.animate(path, beside=fm.load(stored("ensemble"))),
        "3 steps": lambda: strip.plot_fields(path, step=3),
        "ending": lambda: strip.plot(tmp_path / "picture.doc"),
        "at most 1,000,000": lambda: huge.plot_microstructure(path),
    }.items():
        with pytest.raises(fm.InputError, match=message):
            draw()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("step", "tolerance"), [(2, 0.02), (1, 0.1)])
def test_the_rebuilt_microstructure_is_close_to_the_dns(stored, step, tolerance):
    result, dns = fm.load(stored("strip")), fm.load(stored("dns"))
    solid = Microstructure(result._record.geometry)
    assert area(solid) == pytest.approx(16 * SIZE**2 * SOLID, rel=0.03)
    resolved = scipy.interpolate.LinearNDInterpolator(dns.points, dns.displacement[step])
    u, errors = solid.displacement(result._record.steps[step]), []
    # The pattern's sign is arbitrary, and the mirror image has the other one.
    for mirror in ([1, 1], [-1, 1]):
        points = (solid.points - [SIZE, 0]) * mirror + [SIZE, 0]
        errors.append(np.nanmean(elements.norm(u - resolved(points) * mirror)))
    assert min(errors) < tolerance * elements.norm(u).mean()


def test_turning_modes_follow_a_rigid_rotation(stored):
    result = fm.load(stored("triangles"))
    solid, R, step = (
        Microstructure(result._record.geometry),
        elements.rotation(1.0),
        result._record.steps[1],
    )
    q = step["q"].copy()
    q[:, :4] = (R @ (np.eye(2) + q[:, :4].reshape(-1, 2, 2)) - np.eye(2)).reshape(-1, 4)
    moved = (result.points + step["displacement"]) @ R.T - result.points
    turned = solid.points + solid.displacement(step | {"q": q, "displacement": moved})
    np.testing.assert_allclose(turned, (solid.points + solid.displacement(step)) @ R.T, atol=1e-4)
    angles = surfaces.rotations(solid.points, solid.faces, solid.points @ R.T - solid.points)
    assert np.median(angles) == pytest.approx(np.degrees(1.0))


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_a_specimen_with_a_notch_is_sampled_and_trimmed(stored, shape):
    lines = SIZE * np.arange(0, 7, 3)
    mesh = elements.quadratic(grids.grid(lines, lines, shape))
    mesh = elements.select(mesh, mesh.points[mesh.elements].mean(axis=1).min(axis=1) < 3 * SIZE)
    arrays = {name: np.asarray(getattr(mesh, name)) for name in ("points", "elements", "shape")}
    arrays["kinds"] = np.zeros(len(mesh.elements), dtype=int)
    geometry = fm.load(stored("strip"))._record.geometry | arrays | {"extent": np.full(2, 6 * SIZE)}
    solid = Microstructure(geometry)
    assert area(solid) == pytest.approx(27 * SIZE**2 * SOLID, rel=0.03)
    assert solid.points.min(axis=1).max() < 3.001 * SIZE
    sampled = Sampler(geometry).matrix(solid.points) @ mesh.points**2
    np.testing.assert_allclose(sampled, solid.points**2, atol=1e-3)


@pytest.mark.parallel
def test_only_the_first_rank_draws(tmp_path):
    cell = fm.square_cell(SIZE, 8.67, mesh_size=SIZE / 4)
    model = fm.ClosedForm(cell, fm.materials.neo_hookean(shear=1.0, bulk=10.0))
    result = fm.solve(model, fm.strip(4 * SIZE), fm.compression(0.001), 1)
    rank = MPI.COMM_WORLD.rank
    path = tmp_path / f"{rank}.png"
    for _ in range(1 + rank):
        result.plot(path)
    assert path.exists() == (rank == 0)
