"""Pointwise kinematics: in a cell, on strips, and on specimens with free sides."""

import dataclasses

import numpy as np
import pytest
import ufl
from support import DIAMETER, RUBBER, SIZE, mismatch, reference

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of

Q = np.array([-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015])
slow = pytest.mark.slow


def pointwise(cell, material=RUBBER, **options):
    return fm.Micromorphic(cell, material, kinematics="point", **options)


@pytest.fixture(scope="module")
def reference_model(reference_cell):
    return fm.Micromorphic(reference_cell, RUBBER, turning=False, element="plain")


@pytest.fixture(scope="module")
def model(paper_model):
    return pointwise(paper_model.cell)


def test_the_reference_cell(reference_model):
    for case in reference("point")["cell"]:
        response = reference_model.response(case["q"])
        assert response.energy == pytest.approx(case["energy"], rel=1e-4, abs=1e-15)
        bound = 1e-4 * np.abs(case["stress"]).max() + 1e-15
        assert np.abs(response.stress - case["stress"]).max() < bound
        assert mismatch(response.tangent, case["tangent"]) < 1e-4


@pytest.mark.thorough
@pytest.mark.parametrize("ratio", [4, 5, 12])
def test_the_reference_strip(reference_model, ratio):
    expected = reference("point")["strip"][str(ratio)]
    result = fm.solve(reference_model, fm.strip(ratio * SIZE), fm.compression(0.075), 15)
    assert result.stress == pytest.approx(expected["stress"], rel=1e-3)
    assert mismatch(np.abs(result.v[-1, :, 0]), expected["v1_final"]) < 1e-3


def test_uniform_states_are_those_of_the_window(coarse_model):
    uniform = Q * [1, 1, 1, 1, 1, 0, 0]
    point, window = pointwise(coarse_model.cell).response(uniform), coarse_model.response(uniform)
    assert point.energy == pytest.approx(window.energy, rel=1e-10)
    assert mismatch(point.tangent[:5, :5], window.tangent[:5, :5]) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_the_energy_has_every_symmetry_of_the_lattice(coarse_cell, seed):
    q, model = Q * np.random.default_rng(seed).uniform(0.2, 1, 7), pointwise(coarse_cell)
    images = (q * [1, 1, 1, 1, -1, -1, -1], q * [1, -1, -1, 1, 1, -1, 1], q[[3, 2, 1, 0, 4, 6, 5]])
    energies = [model.response(image).energy for image in images]
    assert energies == pytest.approx([model.response(q).energy] * 3, rel=1e-10)


def test_a_fine_cell_is_halved_too():
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 20)
    model = pointwise(cell)
    assert core_of(model).space.size == model.cell.periodicity.shape[1]


@pytest.mark.parametrize("modes", ["square", "auto"])
def test_two_holes_give_what_four_do(coarse_cell, modes, monkeypatch):
    half = pointwise(fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes=modes))
    monkeypatch.setattr("fenics_micromorph.geometry.cells.smallest._NODES", -1.0)
    whole = pointwise(half.cell)
    assert 2 * core_of(half).space.size == core_of(whole).space.size
    assert mismatch(half.response(Q).tangent, whole.response(Q).tangent) < 1e-8
    job = fm.strip(6 * SIZE, mesh=3), fm.compression(0.05), 1
    first, second = (fm.solve(m, *job)._record.frame(0) for m in (half, whole))
    for name in ("cell_displacements", "fluctuation_rates", "cell_points", "lattice"):
        assert mismatch(first[name], second[name]) < 1e-5


def test_a_cell_that_does_not_repeat_is_solved_whole(coarse_cell):
    def lopsided(X):
        return coarse_cell.modes[0](X) + ufl.as_vector([ufl.sin(np.pi * X[1] / SIZE), 0])

    mesh = coarse_cell.mesh
    left = (mesh.points[mesh.elements].mean(axis=1)[:, 0] < 0).astype(int)
    halves = dataclasses.replace(mesh, groups=left, group_names=("solid", "other"))
    for changes in ({"modes": (lopsided,)}, {"mesh": halves}, {"modes": ()}):
        model = pointwise(dataclasses.replace(coarse_cell, **changes))
        assert core_of(model).space.size == 2 * model.cell.periodicity.shape[1]


def test_moments_are_refused_with_the_reason(coarse_cell):
    with pytest.raises(fm.InputError, match="has no window"):
        pointwise(coarse_cell, orthogonality="moments")


def test_a_surrogate_of_the_window_is_refused(coarse_model, tmp_path):
    window = fm.Micromorphic(coarse_model.cell, RUBBER, kinematics="window")
    fm.Surrogate(window).save(tmp_path / "window.npz")
    with pytest.raises(fm.InputError, match="another kinematics"):
        fm.Surrogate(pointwise(coarse_model.cell), file=tmp_path / "window.npz")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("wide", "high", "strain", "shear", "steps", "gap"),
    [
        (6, 12, 0.06, 0.0, 3, 7.8),
        pytest.param(6, 30, 0.05, 0.0, 5, 15.0, marks=slow),
        pytest.param(8, 8, 0.12, 0.0, 6, 5.1, marks=slow),
        pytest.param(10, 10, 0.06, 0.06, 3, 4.2, marks=slow),
        pytest.param(12, 12, 0.06, 0.0, 6, 3.3, marks=slow),
        pytest.param(16, 16, 0.12, 0.0, 6, 2.5, marks=slow),
    ],
)
def test_the_gap_to_the_dns(model, wide, high, strain, shear, steps, gap):
    job = fm.rectangle(wide * SIZE, high * SIZE), fm.compression(strain, shear=shear), steps
    resolved = fm.solve(fm.DNS(model.cell, RUBBER), *job).stress
    assert 100 * np.abs(fm.solve(model, *job).stress / resolved - 1).max() < gap + 0.5


@pytest.mark.thorough
@pytest.mark.parametrize(("divisions", "gap"), [((1, 1), 0.14), (None, 0.35)])
def test_a_confined_sheet_with_two_hole_sizes(divisions, gap):
    sizes = {(-5, -5): 10, (5, 5): 10, (5, -5): 7, (-5, 5): 7}
    holes = [fm.holes.circle(diameter, centre=centre) for centre, diameter in sizes.items()]
    modes = fm.square_cell(10, 0, mesh_size=10).modes
    cell = fm.lattice_cell(20 * np.eye(2), holes, modes=modes, mesh_size=1.5)
    rubber = fm.materials.neo_hookean(shear=1, bulk=50)
    load = fm.loading(
        fm.displacement("left", x=0),
        fm.displacement("bottom", y=0),
        fm.displacement("right", x=lambda X, t: -2 * min(t, 1)),
        fm.displacement("top", y=lambda X, t: -5 * max(t - 1, 0)),
        path=[1, 2],
    )
    job = fm.rectangle(40, 40, divisions=divisions), load, [1, 5]
    # The rollers run through the holes' centres.
    resolved = fm.solve(fm.DNS(cell, rubber, shift=(5, 5)), *job)
    homogenized = fm.solve(pointwise(cell, rubber), *job)
    gaps = np.abs(homogenized.stress / resolved.stress - 1)
    assert gaps[:2].max() < 0.05
    # Then the walls crease and a domain wall forms, one hole thick. The model says so.
    assert gaps.max() < gap
    assert {"crease", "ellipticity"} <= set(homogenized.summary["warnings"])
