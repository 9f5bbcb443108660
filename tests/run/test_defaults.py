"""With no options, the answer is the right one, and every way in gives the same warnings."""

import warnings

import numpy as np
import pytest
import scipy
import ufl
from spatial import brick_cell
from support import DIAMETER, RUBBER, SIZE, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main

NEO = fm.materials.neo_hookean(shear=1.0, bulk=50.0)
OPTIONS = "kinematics", "turning", "contact"


def options(model):
    method = fm.solve(model, fm.infinite(), fm.uniform(H22=-1e-3), 1).summary["method"]
    return tuple(method[name] for name in OPTIONS)


def heard(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        value = call(*arguments, **keywords)
    return value, [str(w.message) for w in seen if w.category is fm.ValidityWarning]


def test_each_option_is_on_wherever_it_applies(coarse_cell, coarse_model):
    def fixed_in_space(F):
        return NEO(F) + (F[0, 1] - F[1, 0]) ** 2

    assert options(coarse_model) == options(fm.Surrogate(coarse_model)) == ("point", True, True)
    assert options(fm.Micromorphic(coarse_cell, RUBBER, "moments")) == ("window", True, True)
    assert options(fm.Micromorphic(coarse_cell, fixed_in_space)) == ("point", False, True)
    assert options(fm.ClosedForm(coarse_cell, RUBBER))[1:] == (True, False)
    assert options(fm.FirstOrder(coarse_cell, RUBBER))[2]
    assert options(fm.DNS(coarse_cell, RUBBER))[2]


def test_a_case_file_has_the_same_defaults(case, tmp_path):
    assert main(["run", str(case), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    method = fm.load(tmp_path / "out").summary["method"]
    assert tuple(method[name] for name in OPTIONS) == ("point", True, True)


def test_a_resumed_run_keeps_the_options_that_are_left_open(coarse_model, tmp_path):
    paper = fm.Micromorphic(coarse_model.cell, RUBBER, kinematics="window", contact=False)
    strip, longer = fm.strip(40, mesh=4), fm.compression(0.06)
    fm.solve(paper, strip, fm.compression(0.03), 1, out=tmp_path)
    resumed = fm.solve(coarse_model, strip, longer, 2, out=tmp_path, resume=True)
    assert resumed.stress == pytest.approx(fm.solve(paper, strip, longer, 2).stress, rel=1e-7)


def test_a_rigid_turn_leaves_the_force_as_it_is(coarse_model):
    def force(angle):
        def move(X, load):
            turned = (X[0] + 1j * X[1] * (1 - 0.05 * load)) * np.exp(1j * angle * load)
            return turned - X[0] - 1j * X[1]

        parts = {"x": lambda *at: move(*at).real, "y": lambda *at: move(*at).imag}
        load = fm.loading(*(fm.displacement(end, **parts) for end in ("bottom", "top")))
        result = fm.solve(coarse_model, fm.rectangle(120, 120, divisions=(2, 2)), load, 1)
        assert result.amplitude[0] > 0.1
        return np.linalg.norm(result.reactions["top"][0])

    assert force(1.0) == pytest.approx(force(0.0), rel=1e-7)


@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
def test_modes_turn_in_three_dimensions():
    def mode(X):
        return ufl.as_vector([ufl.sin(2 * np.pi * X[(i + 1) % 3]) for i in range(3)])

    model, random = fm.Micromorphic(brick_cell(modes=(mode,)), RUBBER), np.random.default_rng(0)
    q, R = random.uniform(-0.01, 0.01, 13), scipy.stats.special_ortho_group.rvs(3, random_state=1)
    turned = np.append(R @ (np.eye(3) + q[:9].reshape(3, 3)) - np.eye(3), q[9:])
    before, after = model.response(q), model.response(turned)
    assert after.energy == pytest.approx(before.energy, rel=1e-9)
    assert mismatch(after.P1, R @ before.P1) < 1e-8
    slopes = differentiate(
        lambda x: np.append((at := model.response(x)).stress, at.energy), turned, [1e-4] * 13
    )
    assert mismatch(slopes[-1], after.stress) < 1e-7
    assert mismatch(slopes[:-1], after.tangent) < 1e-6


@pytest.mark.filterwarnings("ignore:.*surface creases")
def test_a_closed_hole_carries_its_force(paper_model):
    """The value is the independent reference's. The default mesh is too stiff in a crease."""
    load, finer = fm.uniform(H22=-0.3, P11=0), paper_model.cell.finer()
    for model, error in ((paper_model, 0.04), (fm.Micromorphic(finer, RUBBER), 0.03)):
        assert fm.solve(model, fm.infinite(), load, 1).stress == pytest.approx(
            [-0.05285], rel=error
        )


def one_hole():
    return fm.lattice_cell(10 * np.eye(2), [fm.holes.circle(8.5)], mesh_size=2)


def wrong_modes():
    def mode(X):
        return ufl.as_vector([ufl.sin(np.pi * X[1] / 10), 0])

    return fm.square_cell(10, 8.5, mesh_size=2.5, modes=[mode])


@pytest.mark.parametrize(
    ("make", "strains", "kind", "words"),
    [
        (lambda: fm.FirstOrder(one_hole(), NEO), (0, -0.06), "cell", "does not fit the cell"),
        (lambda: fm.Micromorphic(wrong_modes(), NEO), (0, -0.06), "cell", "none of its modes"),
        (lambda: fm.Micromorphic(wrong_modes(), NEO, "moments"), (0, -0.06), "modes", "not match"),
        (
            lambda: fm.FirstOrder(fm.square_cell(10, 8.5, mesh_size=2.5), NEO, contact=False),
            (-0.25, -0.25),
            "contact",
            "a hole has closed",
        ),
        (
            lambda: fm.FirstOrder(fm.square_cell(10, 9.6, mesh_size=1), NEO, element="plain"),
            (0, -1e-3),
            "mesh",
            "the ligaments are only",
        ),
    ],
)
def test_every_way_in_warns_alike(make, strains, kind, words, tmp_path):
    model, (a, b) = make(), strains
    result, said = heard(fm.solve, model, fm.infinite(), fm.uniform(H11=a, H22=b), 1, out=tmp_path)
    assert said == list(result.summary["warnings"].values())
    assert next(iter(result.summary["warnings"])) == kind
    q = np.pad([a, 0, 0, b], (0, 3 * len(model.cell.modes)))
    for said in (
        heard(model.response, q)[1],
        heard(fm.load(tmp_path).local, model=model)[1],
        heard(result.peaks)[1],
    ):
        assert words in said[0]


def test_a_graded_design_warns_of_its_narrowest_ligament():
    def family(diameter):
        return fm.FirstOrder(fm.square_cell(10, diameter, mesh_size=1), NEO, element="plain")

    design = fm.Design(family, diameter=(8.8, 9.6))
    for make in (design, design.resolved):
        for top, expected in ((9.1, []), (9.55, ["mesh"])):
            model = make(diameter=lambda X, top=top: 8.9 + (top - 8.9) * X[1] / 60)
            result = heard(fm.solve, model, fm.strip(60), fm.compression(1e-3), 1)[0]
            assert list(result.summary["warnings"]) == expected


@pytest.mark.thorough
def test_a_mesh_that_a_design_squeezes_is_measured_again():
    def family(diameter):
        return fm.FirstOrder(fm.square_cell(10, diameter, mesh_size=1), RUBBER)

    design, job = fm.Design(family, diameter=(8.5, 9.8)), (fm.strip(120), fm.compression(1e-5), 1)
    for top, expected in ((9.3, []), (9.8, ["mesh"])):
        for diameter in top, lambda X, top=top: top - 0.05 * X[1] / 120:
            result = heard(fm.solve, design(diameter=diameter), *job)[0]
            assert list(result.summary["warnings"]) == expected


def test_a_sound_state_draws_no_warning(coarse_model):
    result = fm.solve(coarse_model, fm.infinite(), fm.uniform(H22=-0.06, P11=0), 1)
    q = np.append(result.H[0], [result.v[0, 0, 0], 0, 0])
    assert not heard(coarse_model.response, q)[1] and not heard(result.local)[1]


def test_the_fields_of_a_step_before_the_fault_draw_no_warning():
    model = fm.FirstOrder(one_hole(), NEO)
    result = heard(fm.solve, model, fm.infinite(), fm.uniform(H22=-0.06, path=[0.1, 1]), 1)[0]
    assert [len(heard(result.local, step)[1]) for step in (0, 1)] == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_blocks_and_columns_reach_a_fifth(seed):
    random = np.random.default_rng(seed)
    wide = random.integers(6, 17)
    high = wide * random.uniform(*((1.5, 3) if seed % 2 else (0.7, 1.3)))
    cell = fm.square_cell(SIZE, SIZE * random.uniform(0.82, 0.92))
    shear = random.uniform(0.2, 2)
    law = RUBBER if seed % 3 else fm.materials.neo_hookean(shear=shear, bulk=50 * shear)
    model = fm.Micromorphic(cell, law)
    specimen, steps = fm.rectangle(wide * SIZE, round(high) * SIZE), int(random.integers(1, 9))
    result = fm.solve(
        fm.Surrogate(model) if seed > 5 else model, specimen, fm.compression(0.2), steps
    )
    assert result.strain[-1] == pytest.approx(0.2) and result.summary["complete"]
    assert "contact" not in result.summary["warnings"]


@pytest.mark.slow
def test_the_surrogate_of_a_large_block_goes_past_its_crease():
    model = fm.Surrogate(fm.Micromorphic(fm.square_cell(SIZE, DIAMETER), RUBBER))
    result = fm.solve(model, fm.rectangle(24 * SIZE, 24 * SIZE), fm.compression(0.16), 4)
    assert result.strain[-1] == pytest.approx(0.16)
