"""Derivatives against the reference and differences of whole runs, and where there are none."""

import pickle

import designs
import numpy as np
import pytest
from designs import BLOCK, SQUEEZE, VALUES, design, misses, rubber, sloping
from support import mismatch

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of

CREASES = "ignore:by load .* its surface creases"


@pytest.fixture(scope="module")
def squeezed():
    return fm.solve(design()(**VALUES), fm.infinite(), SQUEEZE, 2)


def test_the_converged_values_of_the_reference():
    model = design(mesh_size=None)(diameter=8.696, c1=0.55)
    result = fm.solve(model, fm.infinite(), fm.uniform(H11=-0.12, H22=-0.12), 1)
    found = result.derivative("stress")
    assert result.stress[0] == pytest.approx(-0.016124, rel=0.01)
    assert found["diameter"][0] == pytest.approx(0.03317, rel=0.015)
    assert found["c1"][0] == pytest.approx(-0.02649, rel=0.015)


@pytest.mark.parallel
def test_a_medium_against_differences():
    names = "stress", "H", "v", "displacement", "critical_load"
    assert max(misses(design(), VALUES, (fm.infinite(), SQUEEZE, 2), names).values()) < 1e-4


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_graded_block_against_differences():
    names = "stress", "reactions", "H", "P", "displacement", "v", "critical_load"
    job = BLOCK, fm.compression(0.06, shear=0.01), 1
    assert max(misses(design(), VALUES | {"diameter": sloping}, job, names).values()) < 1e-4


@pytest.mark.thorough
@pytest.mark.filterwarnings(CREASES)
def test_walls_in_contact_against_differences():
    job = fm.infinite(), fm.uniform(H22=-1, P11=0, path=0.33), 1
    assert fm.solve(design(contact=True)(**VALUES), *job).local().contact_pressure.max() > 0
    assert max(misses(design(contact=True), VALUES, job, ["stress", "H"]).values()) < 1e-4


@pytest.mark.thorough
def test_suction_against_differences():
    job = fm.infinite(), fm.uniform(P11=0, P22=0, pressure=-1, path=0.025), 1
    assert max(misses(design(), VALUES, job, ["H", "strain", "critical_load"]).values()) < 1e-4


STRIP = fm.strip(40, mesh=4), fm.compression(0.08), 2
PUSHED = fm.loading(
    fm.displacement("bottom", x=0, y=0), fm.displacement("top", x=0), fm.traction("top", y=-0.045)
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
@pytest.mark.parametrize(
    ("options", "job", "names"),
    [
        ({"kinematics": "point"}, (BLOCK, PUSHED, 2), ["support_displacements", "critical_load"]),
        ({"orthogonality": "moments", "turning": True}, STRIP, ["stress", "v"]),
        ({"element": "plain"}, STRIP, ["stress", "v"]),
        ({"backend": "petsc", "kinematics": "window"}, STRIP, ["stress", "v"]),
        ({"kind": fm.ClosedForm}, STRIP, ["stress"]),
        ({"kind": fm.FirstOrder}, (fm.infinite(), SQUEEZE, 2), ["stress", "H"]),
    ],
)
def test_other_models_against_differences(options, job, names):
    assert max(misses(design(**options), VALUES, job, names).values()) < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
def test_a_strip_in_contact_against_differences():
    # Walls stiffen within a short way, so the differences must be narrow.
    job = fm.strip(40, mesh=4), fm.compression(0.3), 1
    assert max(misses(design(contact=True), VALUES, job, ["stress", "v"], 3e-5).values()) < 1e-4


@pytest.mark.slow
def test_a_cell_that_buckles_on_its_own_has_the_critical_load_of_its_mode(squeezed):
    found = fm.solve(design(kind=fm.FirstOrder)(**VALUES), fm.infinite(), SQUEEZE, 2)
    assert found.critical_load == pytest.approx(squeezed.critical_load, rel=1e-6)
    slopes = [result.derivative("critical_load")["diameter"] for result in (found, squeezed)]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


@pytest.mark.slow
def test_two_graded_values_against_differences():
    values = {"diameter": sloping, "c1": lambda X: 0.5 + X[0] / 600}
    job = BLOCK, fm.compression(0.08), 1
    assert max(misses(design(), values, job, ["stress", "displacement"]).values()) < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cell's mesh is too coarse")
def test_a_cubic_cell_keeps_its_two_modes_together():
    def family(diameter):
        return fm.Micromorphic(fm.cubic_cell(10, diameter, 10), rubber(), kinematics="point")

    job = fm.infinite(), fm.uniform(H22=-1, path=0.13), 2
    cubic = fm.Design(family, diameter=(11, 12.4))
    assert max(misses(cubic, {"diameter": 11.9}, job, ["stress", "critical_load"]).values()) < 1e-4


@pytest.mark.slow
def test_a_region_beside_a_solid_against_differences():
    def family(diameter, c1):
        plate = fm.Solid(fm.materials.neo_hookean(shear=2.0, bulk=200.0))
        return {"rest": designs.family(diameter, c1), "plate": plate}

    block = fm.rectangle(60, 70, divisions=(2, 3), regions={"plate": fm.shapes.box(y=(60, 70))})
    job, both = (block, fm.compression(0.07), 1), fm.Design(family, **designs.BOUNDS)
    assert max(misses(both, VALUES, job, ["reactions", "displacement"]).values()) < 1e-4


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("diameter", "holes", "surely_fitted"),
    [
        (8.5, 8, True),
        pytest.param(lambda X: 8.4 + X[0] / 1200, 24, True, marks=pytest.mark.slow),
        # At the polynomial's limit, round-off decides whether the points get cells of their own.
        pytest.param(lambda X: 8.4 + X[0] / 600, 24, False, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_the_surrogate_has_the_derivatives_of_full_cells(diameter, holes, surely_fitted):
    model = design()(diameter=diameter, c1=0.52)
    job = fm.rectangle(10 * holes, 10 * holes, divisions=(holes // 2,) * 2), fm.compression(0.06), 2
    full, fitted = (fm.solve(own, *job) for own in (model, fm.Surrogate(model)))
    if surely_fitted:
        assert fitted.summary["surrogate"]["full_gauss_points"] < len(full.gauss_points)
    for name in ("stress", "H", "critical_load"):
        found, exact = (result.derivative(name)["diameter"] for result in (fitted, full))
        if callable(diameter):
            # The polynomial's errors at single points cancel in a smooth change of the grading.
            assert mismatch(found, exact) < 0.05, name
            change = 1 + np.sin(full.gauss_points[:, 1] / 17 + 0.3)
            found, exact = found @ change, exact @ change
        # A grading tilts the sides, which hardly resist that, so errors of the tangent grow in H.
        assert mismatch(found, exact) < (0.05 if name == "H" and callable(diameter) else 0.02), name
    assert mismatch(*(result.derivative("stress")["c1"] for result in (fitted, full))) < 0.02


@pytest.mark.thorough
def test_both_back_ends_condense_a_moved_cell_alike():
    """The kernel takes the chain rule, and the plain back end takes differences of its forms."""
    values = VALUES | {"diameter": sloping}
    fast, plain = (core_of(design(backend=name)(**values)) for name in ("batched", "petsc"))
    rng = np.random.default_rng(0)
    q = rng.uniform(-0.01, 0.01, (3, fast.kinematics.size)) / fast.kinematics.units
    q[:, -1] = 0
    w = fast.solver.reach(fast.solver.rest[np.zeros(3, int)], q, 1e-20)[0].w
    found, exact = (model.solver.backend.linearise(q, w).condensed for model in (fast, plain))
    assert mismatch(found[:, -3:-1], exact[:, -3:-1]) < 1e-4


def test_a_law_that_is_scaled_scales_the_stress_and_nothing_else():
    def family(scale):
        law = fm.materials.bertoldi(c1=0.55 * scale, c2=0.3 * scale, bulk=55 * scale)
        return fm.Micromorphic(fm.square_cell(10, 8.5, mesh_size=2.5), law)

    # At its bound, a value may change one way only.
    result = fm.solve(fm.Design(family, scale=(1.3, 2))(scale=1.3), fm.infinite(), SQUEEZE, 2)
    assert result.derivative("stress")["scale"] == pytest.approx(result.stress / 1.3, rel=1e-6)
    assert np.abs(result.derivative("H")["scale"]).max() < 1e-7
    assert abs(result.derivative("critical_load")["scale"]) < 1e-7


def test_weights_give_the_derivative_of_a_sum(squeezed):
    weights = np.random.default_rng(0).standard_normal(squeezed.displacement.shape)
    each = squeezed.derivative("displacement")["c1"]
    summed = squeezed.derivative("displacement", weights=weights)["c1"]
    assert summed == pytest.approx((weights * each).sum(), rel=1e-10)
    with pytest.raises(fm.InputError, match="in the result's shape"):
        squeezed.derivative("stress", weights=[1, 2, 3])


def test_they_outlast_storing_resuming_and_pickling(squeezed, tmp_path):
    model = design()(**VALUES)
    fm.solve(model, fm.infinite(), fm.uniform(H22=-1, P11=0, path=0.04), 1, out=tmp_path)
    fm.solve(model, fm.infinite(), SQUEEZE, 2, out=tmp_path, resume=True)
    for result in (fm.load(tmp_path), pickle.loads(pickle.dumps(squeezed))):
        for name in ("stress", "critical_load"):
            found, exact = (own.derivative(name)["diameter"] for own in (result, squeezed))
            assert found == pytest.approx(exact, rel=1e-5)
    with pytest.raises(fm.InputError, match="changed"):
        other = design()(diameter=8.5, c1=0.53)
        fm.solve(other, fm.infinite(), SQUEEZE, 2, out=tmp_path, resume=True)


def test_a_step_at_the_critical_load_has_none(squeezed):
    load = fm.uniform(H22=-1, P11=0, path=[squeezed.critical_load * (1 + 1e-4), 0.08])
    result = fm.solve(design()(**VALUES), fm.infinite(), load, 1)
    with pytest.warns(fm.ValidityWarning, match="ends where the specimen buckles"):
        found = result.derivative("stress")["c1"]
    assert np.isnan(found[0]) and found[1] == pytest.approx(squeezed.derivative("stress")["c1"][1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:by load")
def test_a_snap_has_none():
    import bistable_cell

    def family(angle):
        law = fm.materials.neo_hookean(shear=0.32 * angle / 40, bulk=16.0)
        return fm.FirstOrder(bistable_cell.tilted_beams(1.2), law)

    model = fm.Design(family, angle=(35, 45))(angle=40)
    result = fm.solve(model, fm.infinite(), fm.uniform(P22=-0.001, path=3.2), 4)
    assert result.snaps[0].load == result.critical_load
    with pytest.warns(fm.ValidityWarning, match="the specimen snaps there"):
        assert np.isnan(result.derivative("critical_load")["angle"])
    assert np.isfinite(result.derivative("strain")["angle"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:by load .* has lost ellipticity")
def test_a_repeated_critical_load_has_one_only_if_it_stays_repeated():
    def family(size, fibres):
        def law(F):
            return rubber()(F) + fibres * (F[0, 0] ** 2 + F[1, 0] ** 2 - 1) ** 2

        return fm.Micromorphic(fm.hexagonal_cell(10, size, mesh_size=2.5), law)

    hexagonal = fm.Design(family, size=(8.8, 9.4), fibres=(0, 0.1))
    job = fm.infinite(), fm.uniform(H11=-1, H22=-1, path=0.02), 1
    with pytest.warns(fm.ValidityWarning, match="by fibres: it is repeated"):
        found = fm.solve(hexagonal(size=9.1, fibres=0), *job).derivative("critical_load")
    ahead, behind = (fm.solve(hexagonal(size=9.1 + h, fibres=0), *job) for h in (1e-3, -1e-3))
    assert np.isnan(found["fibres"])
    assert found["size"] == pytest.approx((ahead.critical_load - behind.critical_load) / 2e-3, 1e-3)


def test_clear_errors(squeezed, coarse_model):
    with pytest.raises(fm.InputError, match="Did you mean 'stress'"):
        squeezed.derivative("stres")
    gentle = fm.infinite(), fm.uniform(H22=-0.001), 1
    with pytest.raises(fm.InputError, match=r"a model that an fm\.Design has made"):
        fm.solve(coarse_model, *gentle).derivative("stress")
    with pytest.raises(fm.InputError, match="did not buckle"):
        fm.solve(design()(**VALUES), *gentle).derivative("critical_load")
