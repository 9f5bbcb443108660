import numpy as np
import pytest
from support import DIAMETER, RUBBER, SIZE, mismatch, reference

import fenics_micromorph as fm
from fenics_micromorph.run import ensemble

pytestmark = pytest.mark.parallel
LOAD, STRIP = fm.compression(0.075), fm.strip(4 * SIZE)


@pytest.fixture(scope="module")
def average(coarse_cell):
    return fm.solve(fm.Ensemble(coarse_cell, RUBBER, shifts=4), STRIP, LOAD, 3)


def test_a_solid_strip_has_its_materials_stress():
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE / 2)
    result = fm.solve(fm.DNS(solid, RUBBER), STRIP, fm.compression(0.05), 1)
    exact = fm.FirstOrder(solid, RUBBER).response([0, 0, 0, -0.05]).P1[1, 1]
    assert result.stress[0] == pytest.approx(exact, rel=1e-9)
    assert result.reactions["top"][0, 1] == pytest.approx(2 * SIZE * exact, rel=1e-9)
    assert result.amplitude[0] < 1e-10


@pytest.mark.thorough
def test_two_materials_agree_with_their_cell():
    cell = fm.lattice_cell(np.eye(2), [fm.holes.circle(0.6, group="hard")], modes="none")
    laws = {"solid": RUBBER, "hard": fm.materials.neo_hookean(shear=5.0, bulk=400.0)}
    resolved, homogenized = (
        fm.solve(make(cell, laws), fm.strip(8.0), fm.compression(0.01), 1)
        for make in (fm.DNS, fm.FirstOrder)
    )
    assert resolved.stress == pytest.approx(homogenized.stress, rel=2e-3)


def test_a_horizontal_shift_only_moves_a_strips_solution(paper_model):
    plain, moved = (
        fm.solve(fm.DNS(paper_model.cell, RUBBER, shift=(x, 2.0)), STRIP, LOAD, 1) for x in (0, 3.3)
    )
    assert moved.stress == pytest.approx(plain.stress, rel=0.01)
    assert moved.critical_strain == pytest.approx(plain.critical_strain, rel=0.01)


GAP = (SIZE - DIAMETER) / 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    "shift",
    [
        (GAP, GAP),
        (GAP - 1e-6, GAP + 1e-6),
        (GAP - 0.02, GAP + 0.02),
        (SIZE / 2, SIZE / 2),
        *(
            pytest.param(tuple(shift), marks=pytest.mark.thorough)
            for shift in np.random.default_rng(0).uniform(0, SIZE, (12, 2))
        ),
    ],
)
@pytest.mark.parametrize("periodic", [True, False])
def test_edges_may_cut_or_touch_holes(coarse_cell, shift, periodic):
    specimen = fm.rectangle(4 * SIZE, 4 * SIZE, periodic=periodic)
    result = fm.solve(fm.DNS(coarse_cell, RUBBER, shift=shift), specimen, fm.compression(0.06), 3)
    # Between one column of holes in four carrying nothing, and the clamped cell's own stiffness.
    assert 0.7 < result.stress[0] / -0.02 < 1.2
    assert np.abs(sum(result.reactions.values())).max() < 1e-7


def test_an_ensemble_is_the_mean_of_its_shifts(coarse_cell, average):
    runs = [
        fm.solve(fm.DNS(coarse_cell, RUBBER, shift=(0, k * SIZE / 4)), STRIP, LOAD, 3)
        for k in (0, 1, 2)
    ]
    stresses = [runs[k].stress for k in (0, 1, 2, 1)]
    assert average.shifts[:, 1] == pytest.approx([0, SIZE / 4, SIZE / 2])
    assert average.stress == pytest.approx(np.mean(stresses, axis=0), rel=1e-8)
    assert average.spread == pytest.approx(np.std(stresses, axis=0), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("specimen", "load", "solved"),
    [
        (fm.strip(4.25 * SIZE), fm.compression(0.02), 2),
        (fm.rectangle(2 * SIZE, 2 * SIZE), fm.compression(0.02), 9),
        (fm.rectangle(2 * SIZE, 2 * SIZE), fm.compression(0.01, shear=0.01), 10),
    ],
)
def test_symmetry_spares_solves_and_changes_nothing(
    coarse_cell, monkeypatch, specimen, load, solved
):
    model = fm.Ensemble(coarse_cell, RUBBER, shifts=4, mesh_size=SIZE / 8)
    spared = fm.solve(model, specimen, load, 1)
    find = ensemble.find_mirrors
    monkeypatch.setattr(ensemble, "find_mirrors", lambda *given: find(*given)[:1])
    full = fm.solve(model, specimen, load, 1)
    assert len(spared.shifts) == solved < len(full.shifts)
    assert spared.stress == pytest.approx(full.stress, rel=5e-3)
    assert mismatch(spared.displacement, full.displacement) < 0.01
    assert mismatch(spared.deviation, full.deviation) < 0.03
    assert mismatch(spared.reactions["top"], full.reactions["top"]) < 5e-3


def test_the_ensembles_fields_match_the_homogenized_ones(coarse_model, average):
    homogenized = fm.solve(coarse_model, fm.strip(4 * SIZE, mesh=40), LOAD, 1)
    line = average.points[:, 0] == 0
    assert average.points[line] == pytest.approx(homogenized.points)
    assert mismatch(average.displacement[-1, line], homogenized.displacement[0]) < 0.03
    assert mismatch(average.deviation[-1, line], homogenized.v[0, :, 0]) < 0.2
    assert average.deviation[-1, line][[0, -1]] == pytest.approx(0, abs=1e-9)


def test_the_estimated_mode_is_the_analytical_one(average):
    x, y = np.pi * average.points.T / SIZE
    analytical = np.column_stack([-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])
    bulk = np.abs(average.points[:, 1] - 2 * SIZE) < SIZE
    a, b = average.mode[-1, bulk].ravel(), analytical[bulk].ravel()
    assert abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [4, 5, 8, 12])
def test_the_reference_ensemble(ratio):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 20)
    strip = fm.strip(ratio * SIZE)
    resolved = fm.solve(fm.Ensemble(cell, RUBBER), strip, LOAD, 15)
    assert len(resolved.shifts) == 5
    assert resolved.stress == pytest.approx(reference("ensemble")[str(ratio)]["stress"], rel=0.01)
    mode, moments, closed = (
        fm.solve(model, strip, LOAD, 15).stress[[3, -1]] / resolved.stress[[3, -1]]
        for model in (
            fm.Micromorphic(cell, RUBBER),
            fm.Micromorphic(cell, RUBBER, "moments"),
            fm.ClosedForm(cell, RUBBER),
        )
    )
    assert 0.98 < mode[0] < 1 and 0.9 < mode[1] < 1
    assert 0.95 < moments[1] < 1.05
    assert 14 < closed[1] < 19


@pytest.mark.slow
@pytest.mark.parametrize(
    ("holes", "expected"),
    [(12, [-0.01908, -0.03141, -0.03228]), (30, [-0.01894, -0.02794, -0.02323])],
)
def test_the_reference_resolved_columns(holes, expected):
    column = fm.rectangle(6 * SIZE, holes * SIZE)
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 10)
    result = fm.solve(fm.DNS(cell, RUBBER, element="plain"), column, fm.compression(0.06), 3)
    assert result.stress == pytest.approx(expected, rel=0.03)


def test_a_rounded_bifurcation_is_found_at_the_knee(coarse_cell):
    square, load = fm.rectangle(4 * SIZE, 4 * SIZE), fm.compression(0.08, shear=0.06)
    result = fm.solve(fm.DNS(coarse_cell, RUBBER, shift=(3.0, 3.0)), square, load, 32)
    knee = result.strain[1 + np.diff(result.stress, 2).argmax()]
    assert result.critical_strain == pytest.approx(knee, rel=0.06)


@pytest.mark.thorough
def test_the_hexagonal_strip_agrees_with_its_ensemble():
    cell = fm.hexagonal_cell(1.0, 0.85, mesh_size=1 / 14)
    strip, load = fm.strip(6 * np.sqrt(3)), fm.compression(0.06)
    resolved = fm.solve(fm.Ensemble(cell, RUBBER, shifts=2), strip, load, 2)
    homogenized = fm.solve(fm.Micromorphic(cell, RUBBER, "moments"), strip, load, 2)
    assert homogenized.stress == pytest.approx(resolved.stress, rel=0.1)
    assert homogenized.amplitude[-1] == pytest.approx(resolved.amplitude[-1], rel=0.2)
