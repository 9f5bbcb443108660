"""A medium without end, under mixed control."""

from mpi4py import MPI

import numpy as np
import pytest
from support import DIAMETER, RUBBER, SIZE, mismatch, reference

import fenics_micromorph as fm

pytestmark = pytest.mark.parallel
MEDIUM = fm.infinite()


@pytest.mark.thorough
def test_the_reference_under_uniaxial_stress(reference_cell):
    expected = reference("uniaxial")["no_contact"]
    load = fm.uniform(H22=-0.35, P11=0)
    result = fm.solve(
        fm.FirstOrder(reference_cell, RUBBER, contact=False, element="plain"), MEDIUM, load, 14
    )
    assert result.stress == pytest.approx(expected["P22"], rel=0.005)
    assert result.H[:, 0, 0] == pytest.approx(expected["H11"], rel=0.005)


def test_quoted_values_under_uniaxial_stress():
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 20)
    model = fm.Micromorphic(cell, RUBBER, kinematics="point", element="plain")
    result = fm.solve(model, MEDIUM, fm.uniform(H22=-0.2, P11=0), 2)
    assert result.stress == pytest.approx([-0.03108489, -0.03258076], rel=0.005)
    assert result.poisson_ratio == pytest.approx([-0.5539927, -0.721677], rel=0.005)


def test_a_solid_has_the_moduli_of_plane_strain():
    shear, bulk = 1.0, 3.0
    solid = fm.square_cell(1, 0, mesh_size=1)
    model = fm.FirstOrder(solid, fm.materials.neo_hookean(shear=shear, bulk=bulk))
    result = fm.solve(model, MEDIUM, fm.uniform(P11=1e-6, P22=0, P12=2e-6), 1)
    ratio = bulk / (bulk + 2 * shear)
    assert result.poisson_ratio == pytest.approx(ratio, rel=1e-4)
    assert result.H[0, 0] == pytest.approx([1e-6 / (2 * shear * (1 + ratio)), 2e-6], rel=1e-4)
    assert result.H[0, 1, 0] == 0


@pytest.mark.thorough
@pytest.mark.parametrize(
    "make",
    [
        fm.FirstOrder,
        fm.DNS,
        fm.Ensemble,
        lambda *given: fm.Micromorphic(*given, kinematics="point", turning=True),
        lambda *given: fm.Surrogate(fm.Micromorphic(*given), 0.002),
    ],
)
def test_every_method_gives_the_same_medium(make):
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 4, modes="auto")
    load = fm.uniform(H22=-0.08, P11=0)
    expected = fm.solve(fm.Micromorphic(cell, RUBBER), MEDIUM, load, 4)
    result = fm.solve(make(cell, RUBBER), MEDIUM, load, 4)
    assert result.stress == pytest.approx(expected.stress, rel=0.002)
    assert result.critical_strain == pytest.approx(expected.critical_strain, rel=0.005)
    assert result.poisson_ratio[0] > 0.2 and result.poisson_ratio[-1] < -0.2
    assert np.abs(result.P[:, 0, 0]).max() < 1e-9


def test_stress_control_retraces_strain_control(coarse_model):
    moved = fm.solve(coarse_model, MEDIUM, fm.uniform(H22=-0.06, H12=0.02), 1)
    load = fm.uniform(P22=moved.P[0, 1, 1], P11=moved.P[0, 0, 0], H12=0.02, path=[1, 0])
    pushed = fm.solve(coarse_model, MEDIUM, load, 1)
    assert mismatch(pushed.H[0], moved.H[0]) < 1e-6
    assert np.abs(pushed.H[1]).max() < 1e-9


def test_a_medium_is_stored_resumed_and_drawn(coarse_model, tmp_path):
    out, load = MPI.COMM_WORLD.bcast(tmp_path), {"H22": -0.03, "P11": 0}
    fm.solve(coarse_model, MEDIUM, fm.uniform(**load), 1, out=out)
    with pytest.raises(fm.InputError, match="load changed"):
        fm.solve(coarse_model, MEDIUM, fm.uniform(H22=-0.04, P11=0), 1, out=out, resume=True)
    longer = fm.uniform(**load, path=2)
    resumed = fm.solve(coarse_model, MEDIUM, longer, 2, out=out, resume=True)
    assert mismatch(resumed.H, fm.solve(coarse_model, MEDIUM, longer, 2).H) < 1e-8
    for name in ("plot", "plot_fields", "plot_cells", "plot_microstructure"):
        getattr(fm.load(out), name)(out / f"{name}.png")
    assert resumed.reactions == {}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: fm.uniform(H11=0.1, P11=0), "either H11 or P11"),
        (lambda m: fm.uniform(P12=0, P21=0), "free to turn"),
        (lambda m: fm.uniform(H22=-30), "write 7.5 %"),
        (lambda m: fm.uniform(H22=lambda t: 1 + t), "zero at load 0"),
        (lambda m: fm.solve(m, MEDIUM, fm.compression(0.1)), "load it with uniform"),
        (lambda m: fm.solve(m, fm.strip(100), fm.uniform(H22=-0.1)), "loads infinite"),
    ],
)
def test_bad_uniform_loads_are_named(coarse_model, call, cause):
    with pytest.raises(fm.InputError, match=cause):
        call(coarse_model)
