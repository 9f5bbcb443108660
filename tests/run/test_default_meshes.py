"""A mesh of our choosing is refined where it is too coarse. The user's stays."""

from unittest import mock

import jobs
import numpy as np
import pytest
from support import RUBBER

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of

SOLID = fm.Solid(fm.materials.neo_hookean(shear=1.0, bulk=50.0))
BASE = fm.displacement("bottom", x=0, y=0)
PUNCH = fm.loading(BASE, fm.displacement("top", y=-1e-3, between=(0.49, 0.51)))


def force(result):
    return -result.reactions["bottom"][-1, 1]


@pytest.mark.parallel
def test_a_punch_gets_the_elements_that_it_needs():
    found = fm.solve(SOLID, fm.rectangle(1, 1), PUNCH, 1)
    given = fm.solve(SOLID, fm.rectangle(1, 1, grading=1), PUNCH, 1)
    assert "too coarse" in given.summary["warnings"]["resolution"]
    exact = force(fm.solve(SOLID, fm.rectangle(1, 1), PUNCH, 1, accuracy=0.005))
    assert abs(force(found) / exact - 1) < 0.05 < abs(force(given) / exact - 1)
    assert not found.summary["warnings"] and "accuracy" not in found.summary


def test_a_run_that_is_cut_off_ends_on_the_same_mesh(tmp_path):
    job = SOLID, fm.rectangle(1, 1), PUNCH, 2
    # Each attempt gets one step further, on whichever mesh it has reached.
    for step in (1, 2, 1):
        stop = jobs.after_step(step, mock.Mock(side_effect=KeyboardInterrupt))
        with stop, pytest.raises(KeyboardInterrupt):
            fm.solve(*job, out=tmp_path, resume=True)
        assert not fm.load(tmp_path).summary["complete"]
    resumed, whole = fm.solve(*job, out=tmp_path, resume=True), fm.solve(*job)
    assert np.array_equal(resumed.points, whole.points) and fm.load(tmp_path).summary["complete"]
    assert force(resumed) == pytest.approx(force(whole), rel=1e-8)
    for other in (fm.rectangle(1, 1, divisions=(2, 2)), fm.rectangle(2, 1)):
        with pytest.raises(fm.InputError, match=r"the specimen.* changed"):
            fm.solve(SOLID, other, PUNCH, 2, out=tmp_path, resume=True)


def test_a_point_force_says_why_its_mesh_will_not_do():
    load = fm.loading(BASE, fm.traction((0.5, 1), y=-1e-4))
    with pytest.warns(fm.ValidityWarning, match="too coarse.*not refined further, since the error"):
        fm.solve(SOLID, fm.rectangle(1, 1), load, 1)


def test_a_wavy_displacement_is_followed():
    """On a half-space, a wave a sin kX with no sideways force takes the stress a μ k / (1 − ν)."""
    k, poisson = 2 * np.pi * 6, 3 / 8
    wave = fm.displacement("top", y=lambda X, t: 1e-6 * t * np.sin(k * X[0]))
    solid = fm.Solid(fm.materials.neo_hookean(shear=1.0, bulk=3.0))
    result = fm.solve(solid, fm.rectangle(1, 0.5, periodic=True), fm.loading(BASE, wave), 1)
    fields = result.local()
    energy = 1e-12 * k / (1 - poisson) / 4
    assert fields.weights @ fields.energy == pytest.approx(energy, rel=0.05)
    assert not result.summary["warnings"]


def test_a_grading_is_followed():
    """Layers under the same stress add their strains."""

    def family(shear):
        cell = fm.square_cell(1, 0, mesh_size=1, modes="none")
        return fm.FirstOrder(cell, fm.materials.neo_hookean(shear=shear, bulk=1e-9))

    def shear(X):
        return 1 + 0.8 * np.sin(2 * np.pi * X[1] / 37)

    model = fm.Design(family, shear=(0.2, 1.8))(shear=shear)
    load = fm.compression(1e-6)
    result = fm.solve(model, fm.rectangle(2, 370, periodic=True), load, 1)
    assert result.stress[0] == pytest.approx(-2e-6 * np.sqrt(1 - 0.8**2), rel=0.01)
    assert not result.summary["warnings"]
    with pytest.warns(fm.ValidityWarning, match="varies between the Gauss points"):
        given = fm.solve(model, fm.rectangle(2, 370, divisions=(1, 12), periodic=True), load, 1)
    assert len(given.elements) == 24


@pytest.mark.slow
def test_a_crease_is_not_held_back():
    """The amplitude is that with an accuracy of 1 %. The first mesh gives 1.5."""
    model = fm.Surrogate(fm.Micromorphic(fm.square_cell(10, 8.7), RUBBER))
    result = fm.solve(model, fm.rectangle(2000, 2000), fm.compression(0.045), 1)
    assert result.amplitude[0] == pytest.approx(2.03, rel=0.1)
    assert "resolution" not in result.summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("diameter", [0.97, 1.03, 1.34, 1.39, 1.409])
def test_no_default_cubic_cell_is_too_coarse(diameter):
    assert not core_of(fm.FirstOrder(fm.cubic_cell(1, diameter), RUBBER)).doubts()


@pytest.mark.thorough
def test_a_search_has_a_mesh_that_follows_its_grid():
    """Only the layer at one line of the grid is to be soft, and a default row would hide it."""

    def family(shear):
        cell = fm.square_cell(1, 0, mesh_size=1, modes="none")
        return fm.FirstOrder(cell, fm.materials.neo_hookean(shear=shear, bulk=1e-9))

    design, tall = fm.Design(family, shear=(0.5, 1.5)), fm.rectangle(2, 400, periodic=True)
    heights = np.linspace(0, 400, 21)
    job = tall, fm.compression(1e-6), 1
    wanted = design(shear=lambda X: 1 - 0.3 * np.interp(X[1], heights, heights == 200))
    aim, seen = fm.solve(wanted, *job), set()

    def misses(result):
        seen.add(len(result.points))
        order = np.argsort(aim.points[:, 1])
        goal = np.interp(result.points[:, 1], aim.points[order, 1], aim.displacement[0, order, 1])
        return 1e6 * (result.displacement[0, :, 1] - goal)

    best = fm.optimize(design, *job, objective=misses, graded="shear", grid=(2, 21))
    found = best.values["shear"](np.array([0 * heights, heights]))
    assert len(seen) == 1
    assert found[10] / np.median(found) == pytest.approx(0.7, rel=0.05)
