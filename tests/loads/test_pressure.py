"""Pressure and suction in the holes."""

import numpy as np
import pytest
from support import DIAMETER, RUBBER, SIZE, differentiate, mismatch, reference, responses

import fenics_micromorph as fm
from fenics_micromorph.kinematics.given import PRESSURE
from fenics_micromorph.models.base import core_of

SUCTION = fm.uniform(P11=0, P22=0, pressure=-0.022)


@pytest.mark.thorough
def test_the_reference_under_suction(reference_cell):
    expected = reference("uniaxial")["suction"]
    result = fm.solve(
        fm.FirstOrder(reference_cell, RUBBER, element="plain"), fm.infinite(), SUCTION, 11
    )
    assert result.pressure == pytest.approx(expected["pressure"])
    for i, name in enumerate(("H11", "H22")):
        assert result.H[:, i, i] == pytest.approx(expected[name], rel=0.005)


@pytest.mark.thorough
def test_quoted_values_under_suction():
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 20)
    model = fm.Micromorphic(cell, RUBBER, kinematics="point", element="plain")
    result = fm.solve(model, fm.infinite(), SUCTION, 11)
    assert result.H[[4, 10], 1, 1] == pytest.approx([-0.00742848, -0.2212293], rel=0.01)
    assert 0.022 * result.critical_load == pytest.approx(0.0155, rel=0.02)


@pytest.mark.thorough
@pytest.mark.parametrize("bulk", [55.0, 5500.0])
def test_stress_and_tangent_by_the_pressure(coarse_cell, bulk):
    rubber = fm.materials.neo_hookean(shear=1.1, bulk=bulk)
    fast, plain = (
        core_of(fm.Micromorphic(coarse_cell, rubber, backend=backend)).under((PRESSURE,))
        for backend in ("batched", "petsc")
    )
    q, steps = np.array([-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015, -0.01]), [1e-5] * 8
    state = responses(fast, q)
    assert mismatch(state.tangent, responses(plain, q).tangent) < 1e-8
    assert (
        mismatch(state.stress, differentiate(lambda x: responses(fast, x).energy, q, steps)) < 1e-6
    )
    assert (
        mismatch(state.tangent, differentiate(lambda x: responses(fast, x).stress, q, steps)) < 1e-6
    )


def test_pressure_inside_and_out_is_hydrostatic(coarse_cell):
    # The solid then shrinks uniformly, whatever its holes, and so does the medium.
    law, p = fm.materials.neo_hookean(shear=1.0, bulk=4.0), 1e-5
    load = fm.uniform(P11=-p, P22=-p, pressure=p)
    for model in (fm.FirstOrder(coarse_cell, law), fm.ClosedForm(coarse_cell, law)):
        result = fm.solve(model, fm.infinite(), load, 1)
        assert mismatch(result.H[0], -p / 10 * np.eye(2)) < 1e-4


@pytest.mark.parallel
def test_the_same_holds_in_a_dns(coarse_cell):
    law, p = fm.materials.neo_hookean(shear=1.0, bulk=4.0), 1e-5
    load = fm.loading(
        fm.displacement("bottom", x=lambda X, t: -t * p / 10 * X[0], y=0),
        fm.traction("top", y=-p),
        fm.traction("left", x=p),
        fm.traction("right", x=-p),
        fm.pressure(p),
    )
    result = fm.solve(fm.DNS(coarse_cell, law), fm.rectangle(2 * SIZE, 2 * SIZE), load, 1)
    assert mismatch(result.H[0], -p / 10 * np.eye(2)) < 1e-4


@pytest.mark.parallel
def test_holes_across_periodic_sides_are_closed(paper_model):
    whole, cut = (
        fm.solve(
            fm.DNS(paper_model.cell, RUBBER, shift=(x, 0)),
            fm.strip(2 * SIZE),
            fm.loading(fm.pressure(-0.002)),
            1,
        )
        for x in (0, 3)
    )
    # The two meshes differ. An open hole would cost half of the strain.
    assert cut.strain == pytest.approx(whole.strain, rel=0.02)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*surface creases", "ignore:a hole has closed")
@pytest.mark.thorough
def test_a_surrogate_learns_the_pressure_and_keeps_it(coarse_cell, tmp_path):
    model = fm.Micromorphic(coarse_cell, RUBBER, kinematics="point")
    load = fm.loading(fm.displacement("bottom", x=0, y=0), fm.pressure(lambda t: -0.03 * t**2))
    job, surrogate = (
        (fm.rectangle(4 * SIZE, 6 * SIZE, divisions=(2, 3)), load, 3),
        fm.Surrogate(model),
    )
    full, fitted = fm.solve(model, *job), fm.solve(surrogate, *job)
    assert fitted.critical_load == pytest.approx(full.critical_load, rel=0.01)
    assert fitted.strain == pytest.approx(full.strain, rel=0.03)
    assert full.amplitude[-1] > 0.3
    surrogate.save(tmp_path / "fit.npz")
    if (tmp_path / "fit.npz").exists():
        assert (
            len(core_of(fm.Surrogate(model, file=tmp_path / "fit.npz")).under((PRESSURE,)).fit.q)
            > 5
        )


@pytest.mark.slow
def test_a_free_sheet_buckles_between_its_two_kinds_of_dns(paper_model):
    job = fm.rectangle(16 * SIZE, 16 * SIZE), fm.loading(fm.pressure(-1), path=0.0185), 1
    homogenized = fm.solve(fm.Micromorphic(paper_model.cell, RUBBER, kinematics="point"), *job)
    # Half ligaments along the edges buckle early, and edges through open holes late.
    early, late = (
        fm.solve(fm.DNS(paper_model.cell, RUBBER, shift=(x, x)), *job).critical_load
        for x in (0, SIZE / 2)
    )
    assert early < homogenized.critical_load < late
    assert homogenized.critical_load == pytest.approx((early + late) / 2, rel=0.05)


def test_a_pressure_needs_closed_holes():
    solid = fm.DNS(fm.square_cell(1, 0, mesh_size=1), RUBBER)
    with pytest.raises(fm.InputError, match="no closed holes"):
        fm.solve(solid, fm.rectangle(2, 2), fm.loading(fm.pressure(0.1)))
