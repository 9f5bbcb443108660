"""DNS and ensembles of regions, and of holes that vary."""

import numpy as np
import pytest
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm
from fenics_micromorph.run import ensemble

pytestmark = pytest.mark.parallel
SOFT, STIFF = (fm.materials.neo_hookean(shear=g, bulk=3 * g) for g in (0.1, 20.0))
SMALL = fm.compression(1e-6)


def layers(low, high, height, **options):
    def regions(X):
        return np.where((X[1] > low * SIZE) & (X[1] < high * SIZE), "core", "plate")

    return fm.rectangle(2 * SIZE, height * SIZE, periodic=True, regions=regions, **options)


def test_solid_layers_are_springs_in_series():
    plain = fm.square_cell(SIZE, 0.0, mesh_size=SIZE / 2)
    models = {"core": fm.DNS(plain, SOFT), "plate": fm.Solid(STIFF)}
    result = fm.solve(models, layers(0.7, 2.0, 3), SMALL, 1)
    assert result.stress[0] == pytest.approx(-3e-6 / (1.3 / 0.5 + 1.7 / 100), rel=1e-5)


@pytest.mark.thorough
def test_stiff_plates_clamp_the_core(coarse_cell):
    model, steel = fm.DNS(coarse_cell, RUBBER), fm.materials.neo_hookean(shear=1e4, bulk=1e4)
    models = {"core": model, "plate": fm.Solid(steel)}
    between = fm.solve(models, layers(1, 5, 6), fm.compression(0.05), 1)
    alone = fm.solve(model, fm.strip(4 * SIZE), fm.compression(0.075), 1)
    assert between.stress == pytest.approx(alone.stress, rel=5e-3)
    assert between.critical_strain * 1.5 == pytest.approx(alone.critical_strain, rel=5e-3)


@pytest.mark.thorough
def test_bands_of_two_cells_agree_with_the_homogenized_model():
    cells = {"core": (7.0, RUBBER), "plate": (5.0, SOFT)}
    resolved, homogenized = (
        fm.solve(
            {n: make(fm.square_cell(SIZE, d, mesh_size=2), m) for n, (d, m) in cells.items()},
            layers(0, 5, 8),
            SMALL,
            1,
        )
        for make in (fm.DNS, fm.FirstOrder)
    )
    assert resolved.stress == pytest.approx(homogenized.stress, rel=0.02)


@pytest.mark.parametrize(("low", "mirrors"), [(0.0, 2), (0.5, 4)])
def test_an_ensemble_uses_only_the_mirrors_of_its_regions(monkeypatch, coarse_cell, low, mirrors):
    found, distinct = [], ensemble.distinct_shifts
    monkeypatch.setattr(ensemble, "distinct_shifts", lambda *a: found.extend(a[2]) or distinct(*a))
    models = {"core": fm.Ensemble(coarse_cell, RUBBER, shifts=1), "plate": fm.Solid(STIFF)}
    fm.solve(models, layers(low, 1.5, 2), SMALL, 1)
    assert len(found) == mirrors and [-1, 1] in [mirror.signs.tolist() for mirror in found]


@pytest.mark.thorough
def test_an_ensemble_of_unequal_layers_is_the_mean_of_its_shifts(coarse_cell):
    def solve(make, **options):
        models = {"core": make(coarse_cell, RUBBER, **options), "plate": fm.Solid(SOFT)}
        return fm.solve(models, layers(0, 2, 3), fm.compression(0.005), 1)

    average = solve(fm.Ensemble, shifts=3)
    runs = [solve(fm.DNS, shift=SIZE * np.array(k) / 3) for k in np.ndindex(3, 3)]
    assert mismatch(average.stress, np.mean([run.stress for run in runs])) < 5e-3


@pytest.mark.thorough
@pytest.mark.parametrize(("scale", "moved"), [(0.7, True), (1.09, False)])
def test_a_fitted_mesh_follows_holes_that_shrink_and_is_made_anew_for_thin_ligaments(scale, moved):
    scaled, direct = (
        fm.solve(model, fm.strip(3 * SIZE), SMALL, 1)
        for model in (
            fm.DNS(fm.square_cell(SIZE, 8.67), RUBBER, hole_scale=lambda X: scale),
            fm.DNS(fm.square_cell(SIZE, scale * 8.67), RUBBER, mesh_size=SIZE / 25),
        )
    )
    assert (scaled.summary["condensed"] > 0) == moved
    assert scaled.stress == pytest.approx(direct.stress, rel=0.01)


def test_a_uniform_scale_is_a_smaller_hole(coarse_cell):
    smaller = fm.square_cell(SIZE, 0.8 * 8.67)
    scaled, direct = (
        fm.solve(model, fm.strip(3 * SIZE), SMALL, 1)
        for model in (
            fm.DNS(coarse_cell, RUBBER, mesh_size=SIZE / 10, hole_scale=lambda X: 0.8),
            fm.DNS(smaller, RUBBER),
        )
    )
    assert scaled.stress == pytest.approx(direct.stress, rel=2e-3)


def test_bad_variations_and_ensembles_are_named(coarse_cell):
    for options, cause in [
        ({"hole_scale": 2}, "function"),
        ({"size_scatter": 2}, "below 1"),
        ({"place_scatter": -1}, "negative"),
        ({"seed": 0.5}, "whole number"),
        ({"hole_scale": lambda X: X}, "one number a point"),
        ({"hole_scale": lambda X: 1.2}, "would touch"),
    ]:
        with pytest.raises(fm.InputError, match=cause):
            fm.solve(fm.DNS(coarse_cell, RUBBER, **options), fm.strip(2 * SIZE), SMALL)
    with pytest.raises(fm.InputError, match="cannot vary"):
        fm.solve(fm.DNS(coarse_cell, RUBBER, size_scatter=0.1), fm.infinite(), fm.uniform(H22=-0.1))
    models = {n: fm.Ensemble(coarse_cell, RUBBER, shifts=len(n)) for n in ("core", "plate")}
    with pytest.raises(fm.InputError, match="same shifts"):
        fm.solve(models, layers(0, 1, 2), SMALL)
