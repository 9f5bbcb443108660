from mpi4py import MPI

import numpy as np
import pytest
from support import DIAMETER, PAPER, RUBBER, SIZE, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of
from fenics_micromorph.surrogate.polynomial import Polynomials, lowest_terms

pytestmark = pytest.mark.parallel
STRIP, LOAD = fm.strip(12 * SIZE, mesh=200), fm.compression(0.075)
CASES = {
    "strip": (STRIP, LOAD),
    "short": (fm.rectangle(6 * SIZE, 12 * SIZE, divisions=(4, 8)), fm.compression(0.06)),
    "slender": (fm.rectangle(6 * SIZE, 30 * SIZE, divisions=(4, 16)), fm.compression(0.06)),
    "shear": (
        fm.rectangle(4 * SIZE, 4 * SIZE, divisions=(6, 6)),
        fm.compression(0.075, shear=0.05),
    ),
}


def compare(model, specimen, load, tolerance=0.01, steps=6):
    fitted = fm.solve(fm.Surrogate(model, tolerance), specimen, load, steps)
    full = fm.solve(model, specimen, load, steps)
    assert fitted.stress == pytest.approx(full.stress, rel=tolerance)
    assert fitted.critical_strain == pytest.approx(full.critical_strain, rel=tolerance)
    assert fitted.summary["surrogate"]["error"] <= tolerance
    return fitted, full


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:.*(the pattern has a peak|surface creases|lost ellipticity)")
def test_it_follows_full_solves(coarse_model, case):
    fitted, full = compare(coarse_model, *CASES[case])
    assert fitted.summary["surrogate"]["full_gauss_points"] < full.summary["gauss_points"] / 5
    assert fitted.summary["surrogate"]["error"] > 0
    # The checks sample the Gauss points, so the bound holds for all only roughly.
    assert mismatch(fitted.P1, full.P1) < 0.02


@pytest.mark.filterwarnings("ignore:.*lost ellipticity")
@pytest.mark.thorough
def test_it_works_with_turning_modes(coarse_cell):
    compare(fm.Micromorphic(coarse_cell, RUBBER, "moments", turning=True), *CASES["shear"])


@pytest.mark.thorough
@pytest.mark.parametrize("turning", [False, True])
def test_it_works_with_pointwise_kinematics(coarse_cell, turning):
    model = fm.Micromorphic(coarse_cell, RUBBER, kinematics="point", turning=turning)
    fitted, _ = compare(model, *CASES["shear"])
    assert fitted.summary["surrogate"]["symmetries"] == 8


@pytest.mark.thorough
def test_it_works_with_three_modes(coarse_hexagonal_model):
    sheet = fm.rectangle(13.86, 13.86, divisions=(4, 4))
    fitted, _ = compare(coarse_hexagonal_model, sheet, fm.compression(0.05))
    assert fitted.amplitude[-1] > 0.05


def test_a_smaller_tolerance_is_met(coarse_model):
    compare(coarse_model, STRIP, LOAD, tolerance=1e-4)


def test_it_falls_back_where_it_cannot_fit(coarse_model):
    models = fm.Surrogate(coarse_model, 1e-7), coarse_model
    fitted, full = (fm.solve(model, STRIP, LOAD, 6) for model in models)
    assert fitted.stress == pytest.approx(full.stress, rel=1e-7)
    assert fitted.summary["surrogate"]["full_gauss_points"] > 0


def test_it_falls_back_where_the_cell_itself_buckles(coarse_cell):
    fitted, _ = compare(fm.FirstOrder(coarse_cell, RUBBER), fm.strip(40.0, mesh=64), LOAD, steps=2)
    assert fitted.summary["surrogate"]["full_gauss_points"] == 64


@pytest.mark.filterwarnings("ignore:.*lost ellipticity")
def test_it_returns_the_derivatives_of_one_energy(coarse_model):
    surrogate = fm.Surrogate(coarse_model)
    fm.solve(surrogate, *CASES["shear"], 1)

    def at(q):
        return core_of(surrogate).fit.responses(q[None])[0]

    q, steps = np.array([-0.01, 0.03, -0.01, -0.05, 0.4, 0.01, -0.015]), [1e-6] * 7
    assert mismatch(at(q).stress, differentiate(lambda x: at(x).energy, q, steps)) < 1e-7
    assert mismatch(at(q).tangent, differentiate(lambda x: at(x).stress, q, steps)) < 1e-7


def test_symmetries_are_checked_not_assumed(coarse_model):
    window = fm.Micromorphic(coarse_model.cell, RUBBER, **PAPER)
    signs = core_of(fm.Surrogate(window)).fit.symmetries.tolist()
    assert [1, -1, -1, 1, -1, 1, -1] in signs
    # The cell's window breaks the evenness in (v, ∇v).
    assert [1, 1, 1, 1, -1, -1, -1] not in signs
    hole = fm.holes.ellipse(8.9, 8.0, angle=30)
    tilted = fm.lattice_cell(SIZE * np.eye(2), [hole], mesh_size=SIZE / 4)
    model = fm.Micromorphic(tilted, RUBBER)
    assert (core_of(fm.Surrogate(model)).fit.symmetries[:, 1] == 1).all()
    compare(model, STRIP, LOAD)


@pytest.mark.thorough
def test_symmetries_that_follow_from_others_are_those_that_solving_finds(
    coarse_hexagonal_model, monkeypatch
):
    implied = core_of(fm.Surrogate(coarse_hexagonal_model)).fit.symmetries
    monkeypatch.setattr("fenics_micromorph.surrogate.symmetry._AT_ONCE", 100)
    solved = core_of(fm.Surrogate(coarse_hexagonal_model)).fit.symmetries
    assert np.array_equal(implied, solved) and len(solved) > 1


def test_it_is_saved_reused_and_refused_elsewhere(coarse_model, tmp_path):
    path = MPI.COMM_WORLD.bcast(tmp_path) / "cell.npz"
    trained = fm.Surrogate(coarse_model)
    first = fm.solve(trained, STRIP, LOAD, 1)
    trained.save(path)
    reopened = fm.Surrogate(coarse_model, file=path)
    core_of(reopened).fit.refit(np.inf)
    q = np.array([[0, 0, 0, -0.07, 0.7, 0, 0.005]])
    assert (
        mismatch(core_of(reopened).fit.responses(q)[0].stress, coarse_model.response(q[0]).stress)
        < 0.02
    )
    assert fm.solve(reopened, STRIP, LOAD, 1).stress == pytest.approx(first.stress, rel=0.01)

    stiffer = fm.materials.bertoldi(c1=0.551, c2=0.3, bulk=55.0)
    other = fm.square_cell(SIZE, 0.999 * DIAMETER, mesh_size=SIZE / 4)
    for model, part in [
        (fm.Micromorphic(coarse_model.cell, stiffer), "material"),
        (fm.Micromorphic(other, RUBBER), "cell"),
        (fm.Micromorphic(coarse_model.cell, RUBBER, "moments"), "kinematics and orthogonality"),
    ]:
        with pytest.raises(fm.InputError, match=f"made for another {part}"):
            fm.Surrogate(model, file=path)


def test_polynomials_and_their_derivatives():
    terms = lowest_terms(np.array([1, 2]), lambda t: t.sum(axis=1) > 0, 8)
    assert sorted(map(tuple, terms)) == [
        (0, 1),
        (0, 2),
        (1, 0),
        (1, 1),
        (2, 0),
        (2, 1),
        (3, 0),
        (4, 0),
    ]
    space = Polynomials(np.array([[3, 1], [0, 2]]))
    values = space.evaluate(np.array([2.0, 5.0]), np.array([[2.0, 3.0], [0.0, 3.0], [2.0, 0.0]]))
    expected = [[93, 72, 46, 72, 24, 10], [45, 0, 30, 0, 0, 10], [0, 0, 16, 0, 24, 10]]
    assert values == pytest.approx(np.array(expected), rel=1e-14, abs=1e-15)
