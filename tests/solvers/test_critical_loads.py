"""No step jumps a bifurcation, sharp or rounded, and each is reported."""

import numpy as np
import pytest
from support import RUBBER, SIZE

import fenics_micromorph as fm
from fenics_micromorph.solvers.critical import CriticalSearch


def critical_strains(model, specimen, runs=((0.15, 1), (0.05, 7))):
    return [fm.solve(model, specimen, fm.compression(end), n).critical_strain for end, n in runs]


def out_of_round(by):
    holes = [
        fm.holes.ellipse(8.5 + by * i * j, 8.5 - by * i * j, centre=(5 * i, 5 * j))
        for i in (1, -1)
        for j in (1, -1)
    ]
    return fm.lattice_cell(20 * np.eye(2), holes, mesh_size=3, modes="square")


@pytest.mark.thorough
@pytest.mark.parametrize("diameter", [9.7, 9.5])
@pytest.mark.parametrize(
    "make",
    [
        fm.Micromorphic,
        fm.FirstOrder,
        fm.DNS,
        fm.ClosedForm,
        pytest.param(
            lambda *given: fm.Surrogate(fm.Micromorphic(*given)), marks=pytest.mark.thorough
        ),
        pytest.param(lambda *given: fm.Ensemble(*given, shifts=2), marks=pytest.mark.thorough),
    ],
)
def test_thin_ligaments_buckle_at_one_load(make, diameter):
    model = make(fm.square_cell(10, diameter, mesh_size=2.5), RUBBER)
    long, short = critical_strains(model, fm.strip(40, mesh=4), ((0.04, 1), (0.025, 3)))
    assert long == pytest.approx(short, rel=0.01)
    assert long < 0.02


@pytest.mark.thorough
def test_the_resolved_strip_with_thin_ligaments():
    model = fm.DNS(fm.square_cell(10, 9.5), RUBBER)
    found = critical_strains(model, fm.strip(80), ((0.15, 3), (0.075, 1), (0.02, 4)))
    finer = fm.DNS(fm.square_cell(10, 9.5, mesh_size=0.22), RUBBER)
    assert found == pytest.approx(3 * critical_strains(finer, fm.strip(80), [(0.008, 1)]), rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("by", [0.003, 0.03, 0.1])
@pytest.mark.parametrize("make", [fm.Micromorphic, fm.FirstOrder])
def test_an_imperfect_cell_has_a_critical_strain(make, by):
    few, many = critical_strains(make(out_of_round(by), RUBBER), fm.strip(120, mesh=4))
    assert few == pytest.approx(many, rel=0.01)
    (perfect,) = critical_strains(make(out_of_round(0), RUBBER), fm.strip(120, mesh=4), [(0.05, 1)])
    assert few == pytest.approx(perfect, rel=0.02)


@pytest.mark.thorough
@pytest.mark.parametrize("diameters", [(9.2, 8.2), (10, 7)])
def test_a_medium_with_two_hole_sizes_has_the_critical_strain_of_its_cell(diameters):
    holes = [fm.holes.circle(d, centre=(x, 0)) for d, x in zip(diameters, (5, -5), strict=True)]
    cell = fm.lattice_cell([(10, 10), (10, -10)], holes, mesh_size=2, modes="none")
    for steps in (1, 9):
        medium = fm.solve(fm.FirstOrder(cell, RUBBER), fm.infinite(), fm.uniform(H22=-0.1), steps)
        assert medium.critical_strain == pytest.approx(
            fm.find_modes(cell, RUBBER).critical_strain, rel=0.01
        )


@pytest.mark.parametrize("imperfection", [0, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2])
def test_an_imperfect_pitchfork_has_the_perfect_critical_load(imperfection):
    for stride in (0.013, 0.1, 0.37, 5):
        search, load, length = CriticalSearch(), 0.0, 0.05
        while search.load is None:
            ahead = load + min(length, search.longest_step(1.0))
            a = max(np.roots([1, 0, 1 - ahead, -imperfection]).real) * (imperfection > 0)
            margin = 3 * a**2 + 1 - ahead
            sample = ahead, margin, np.hypot(0.1, a / margin)
            if search.is_hasty(*sample):
                length = (ahead - load) / 2
            else:
                search.add(*sample)
                load, length = ahead, min(stride, 3 * (ahead - load))
        assert search.load == pytest.approx(1, abs=1e-3 if imperfection < 0.01 else 5e-3)


@pytest.mark.thorough
def test_a_column_patterns_and_then_bends(coarse_cell):
    model = fm.Micromorphic(coarse_cell, RUBBER, kinematics="point")
    column = fm.rectangle(6 * SIZE, 24 * SIZE, divisions=(2, 8))
    one, many = (fm.solve(model, column, fm.compression(0.07), n) for n in (1, 35))
    assert one.critical_loads == pytest.approx(many.critical_loads, rel=0.01)
    bent = np.abs(many.displacement[..., 0].mean(axis=1)) > 1e-3 * SIZE
    onsets = [many.strain[started.argmax()] for started in (many.amplitude > 1e-3, bent)]
    assert many.critical_strains == pytest.approx(np.subtract(onsets, 0.001), abs=0.0015)
