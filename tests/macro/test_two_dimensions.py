import numpy as np
import pytest
from support import DIAMETER, PAPER, RUBBER, SIZE, mismatch

import fenics_micromorph as fm

pytestmark = pytest.mark.parallel
ELEMENTS = [("triangle", 1), ("triangle", 2), ("quadrilateral", 1), ("quadrilateral", 2)]
BASE = fm.displacement("bottom", x=0, y=0)


def rollers(*conditions, **options):
    return fm.loading(
        fm.displacement("bottom", y=0), fm.displacement("left", x=0), *conditions, **options
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("element", "order", "rows", "tolerance"),
    [("triangle", 2, 12, 1e-3), ("quadrilateral", 2, 8, 1e-3), ("quadrilateral", 1, 24, 5e-3)],
)
def test_periodic_sides_reproduce_the_strip(coarse_model, element, order, rows, tolerance):
    load, height = fm.compression(0.075), 5 * SIZE
    strip = fm.solve(coarse_model, fm.strip(height, mesh=64), load, 2)
    specimen = fm.rectangle(
        2 * SIZE, height, divisions=(2, rows), element=element, order=order, periodic=True
    )
    sheet = fm.solve(coarse_model, specimen, load, 2)
    assert sheet.stress == pytest.approx(strip.stress, rel=tolerance)
    assert sheet.critical_strain == pytest.approx(strip.critical_strain, rel=tolerance)
    assert mismatch(sheet.reactions["top"], strip.reactions["top"]) < 2 * tolerance


@pytest.mark.parametrize(("element", "order"), ELEMENTS)
def test_the_patch_test(coarse_model, element, order):
    H = np.array([[0.004, 0.01], [-0.003, -0.012]])
    affine = {"x": lambda X, load: load * H[0] @ X, "y": lambda X, load: load * H[1] @ X}
    sides = [fm.displacement(name, **affine) for name in ("bottom", "top", "left", "right")]
    specimen = fm.rectangle(30, 40, divisions=(2, 3), element=element, order=order, grading=2)
    result = fm.solve(coarse_model, specimen, fm.loading(*sides), 1)
    exact = coarse_model.response([*H.ravel(), 0, 0, 0])
    assert mismatch(result.displacement[0], result.points @ H.T) < 1e-8
    assert mismatch(result.P1[0], exact.P1) < 1e-8
    assert mismatch(result.energy_density[0], exact.energy) < 1e-8
    assert result.stress[0] == pytest.approx(exact.P1[1, 1], rel=1e-8)
    assert np.abs(sum(result.reactions.values())).max() < 1e-10


@pytest.mark.parametrize(("element", "order"), ELEMENTS)
def test_a_traction_gives_its_stress_and_reaction(coarse_model, element, order):
    specimen = fm.rectangle(30, 40, divisions=(2, 2), element=element, order=order)
    result = fm.solve(coarse_model, specimen, rollers(fm.traction("top", y=-0.01)), 2)
    assert result.stress == pytest.approx([-0.005, -0.01], rel=1e-8)
    assert mismatch(result.P1[-1], [[0, 0], [0, -0.01]]) < 1e-8
    assert mismatch(result.reactions["bottom"][-1], [0, 0.3]) < 1e-8


def test_a_varying_traction_is_balanced(coarse_model):
    wedge = fm.traction("right", x=lambda X, load: 1e-5 * load**2 * X[1])
    specimen = fm.rectangle(30, 40, divisions=(2, 2))
    result = fm.solve(coarse_model, specimen, fm.loading(BASE, wedge, path=0.5), 1)
    assert mismatch(result.reactions["bottom"][0], [-1e-5 * 0.25 * 40**2 / 2, 0]) < 1e-8


def test_force_control_passes_the_bifurcation(coarse_model):
    strip = fm.strip(8 * SIZE)
    moved = fm.solve(coarse_model, strip, fm.compression(0.06), 1)
    push = fm.traction("top", y=moved.stress[0])
    guide = fm.displacement("top", x=0, pattern="clamped")
    pushed = fm.solve(coarse_model, strip, fm.loading(BASE, guide, push), 1)
    assert pushed.strain[0] == pytest.approx(0.06, rel=1e-7)
    assert pushed.critical_strain == pytest.approx(moved.critical_strain, rel=1e-3)


def test_a_free_pattern_has_no_boundary_layer(coarse_model):
    load = fm.compression(0.06, pattern="free")
    short, tall = (fm.solve(coarse_model, fm.strip(n * SIZE), load, 1) for n in (4, 9))
    assert np.ptp(short.v) < 1e-7 * short.amplitude[0]
    assert short.stress == pytest.approx(tall.stress, rel=1e-8)


@pytest.mark.filterwarnings("ignore:.*lost ellipticity")
def test_the_reaction_is_the_slope_of_the_energy(coarse_model):
    # All Gauss points of this mesh weigh the same.
    specimen = fm.rectangle(4 * SIZE, 4 * SIZE, divisions=(2, 4), grading=1)
    path = fm.compression([0.0699, 0.07, 0.0701], shear=0.0701)
    result = fm.solve(coarse_model, specimen, path, 1)
    assert result.amplitude.min() > 0.1
    slope = np.diff(result.energy_density.mean(axis=1)[[0, 2]]) / 0.0002
    assert slope == pytest.approx(result.reactions["top"][1] @ [1, -1] / (4 * SIZE), rel=1e-5)


@pytest.mark.thorough
def test_a_coarse_mesh_grows_no_false_domains(coarse_model):
    specimen = fm.rectangle(1000 * SIZE, 1000 * SIZE, divisions=(8, 12), grading=4)
    result = fm.solve(fm.Surrogate(coarse_model), specimen, fm.compression(0.045), 1)
    v = result._record.series("q")[0, :, 4]
    assert min(v.max(), -v.min()) < 0.2 * np.abs(v).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("holes", "rows", "orthogonality", "expected"),
    [
        (12, 12, "mode", [-0.01987, -0.03375, -0.03513]),
        (12, 12, "moments", [-0.01987, -0.03414, -0.03626]),
        (30, 20, "moments", [-0.01982, -0.03172, -0.03044]),
    ],
)
def test_the_reference_columns(holes, rows, orthogonality, expected):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 10)
    model = fm.Micromorphic(cell, RUBBER, orthogonality, element="plain", **PAPER)
    column = fm.rectangle(6 * SIZE, holes * SIZE, divisions=(4, rows))
    result = fm.solve(model, column, fm.compression(0.06), 12)
    assert result.stress[[3, 7, 11]] == pytest.approx(expected, rel=0.03)
    bent = np.abs(result.displacement[..., 0].mean(axis=1)) > 0.05 * SIZE
    assert bent.tolist() == [holes == 30 and strain > 0.047 for strain in result.strain]
