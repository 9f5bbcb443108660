"""Stresses in the solid, against closed forms, the reference and the run's own forces."""

import pickle

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from support import RUBBER, SIZE, mismatch, reference

import fenics_micromorph as fm

SHEAR, BULK = 1.0, 20.0
NEO = fm.materials.neo_hookean(shear=SHEAR, bulk=BULK)
STRIP = fm.strip(4 * SIZE, mesh=4), fm.compression(0.07), 2


def mean(fields, values, area):
    return np.tensordot(fields.weights, values, 1) / area


@pytest.fixture(scope="module")
def strip(coarse_model, tmp_path_factory):
    out = tmp_path_factory.mktemp("strip")
    return fm.solve(coarse_model, *STRIP, out=out), out


def test_the_buckled_cell_matches_the_reference(reference_models):
    expected = reference("waves")[1]
    fields = fm.solve(reference_models["mode"], fm.infinite(), fm.uniform(H22=-0.08), 1).local()
    found = {
        "von_mises_rms": np.average(fields.von_mises**2, weights=fields.weights) ** 0.5,
        "von_mises_max": fields.von_mises.max(),
        "stretch_max": fields.stretches.max(),
        "stretch_min": fields.stretches.min(),
    }
    assert found == pytest.approx({name: expected[name] for name in found}, rel=1e-4)


def test_a_cells_means_are_the_macro_stress_and_energy(strip):
    result, area = strip[0], 4 * SIZE**2
    for point in (0, 2):
        fields = result.local(at=result.gauss_points[point] + [3.0, 1.0])
        assert np.array_equal(fields.at, result.gauss_points[point])
        assert mismatch(mean(fields, fields.P[:, :2, :2], area), result.P1[-1, point]) < 1e-4
        energy = mean(fields, fields.energy, area)
        assert energy == pytest.approx(result.energy_density[-1, point], rel=1e-5)
    peaks = result.peaks()
    assert peaks.stretch[2] == pytest.approx(fields.stretches.max(), rel=1e-8)
    assert peaks.stretch.max() == pytest.approx(result.local(at=peaks.worst).stretches.max())


def test_a_loaded_result_asks_for_its_model_and_checks_it(strip, coarse_model):
    (result, out), at = strip, (5, 15)
    for stored in (fm.load(out), pickle.loads(pickle.dumps(result))):
        with pytest.raises(fm.InputError, match="model="):
            stored.local(at=at)
        with pytest.raises(fm.InputError, match="not the one that was solved"):
            stored.local(at=at, model=fm.Solid(NEO))
        assert (
            mismatch(stored.local(0, at=at, model=coarse_model).P, result.local(0, at=at).P) < 1e-8
        )


def test_a_cell_that_is_not_the_runs_draws_a_warning(strip, coarse_model):
    stored = fm.load(strip[1])
    stored._record.steps[-1]["stresses"] *= 1.05
    with pytest.warns(fm.ValidityWarning, match="% from the run's"):
        stored.local(at=(5, 15), model=coarse_model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "choose one"),
        ({"at": (5, 41)}, "not in the specimen"),
        ({"at": (1, 2, 3)}, "two numbers"),
        ({"at": 3}, "must be a place"),
        ({"at": (1, np.nan)}, "finite"),
        ({"step": 2, "at": (1, 1)}, "2 steps"),
        ({"model": "rubber"}, "must be a model"),
    ],
)
def test_bad_requests_are_refused(strip, options, message):
    with pytest.raises(fm.InputError, match=message):
        strip[0].local(**options)


def test_fields_and_peaks_go_to_paraview(strip, tmp_path):
    fields, peaks = strip[0].local(at=(5, 15)), strip[0].peaks()
    fields.save(tmp_path / "new" / "cell.vtu")
    peaks.save(tmp_path / "peaks.vtu")
    data = meshio.read(tmp_path / "new" / "cell.vtu").point_data
    assert data["cauchy"].shape == (len(fields.nodes), 9)
    assert 0.7 < data["von_mises"].max() / fields.von_mises.max() <= 1
    assert np.array_equal(data["u"][:, :2], fields.displacement)
    assert np.array_equal(
        meshio.read(tmp_path / "peaks.vtu").cell_data["stretch"][0], peaks.stretch
    )
    with pytest.raises(fm.InputError, match="vtu"):
        fields.save(tmp_path / "cell.png")


def pulled(material):
    return fm.solve(fm.Solid(material), fm.infinite(), fm.uniform(H11=0.3, H12=0.1, H22=-0.2), 1)


@pytest.mark.parametrize("plane", ["as it is", "strain", "stress", "incompressible"])
def test_the_third_direction_has_its_closed_form(plane):
    wrap = {
        "as it is": lambda law: law,
        "strain": fm.materials.plane_strain,
        "stress": fm.materials.plane_stress,
        "incompressible": lambda law: fm.materials.plane_stress(law, incompressible=True),
    }
    fields = pickle.loads(pickle.dumps(pulled(wrap[plane](NEO)))).local()
    (F,), J = fields.F, np.linalg.det(fields.F[0])
    expected = SHEAR / J * (F @ F.T - np.eye(3)) + BULK * (J - 1) * np.eye(3)
    if plane == "incompressible":
        assert pytest.approx(1) == J
        expected -= expected[2, 2] * np.eye(3)
    assert (F[2, 2] == 1) == (plane in ("as it is", "strain"))
    assert mismatch(fields.cauchy[0], expected) < 1e-9
    assert mismatch(fields.stretches[0], np.linalg.svd(F)[1]) < 1e-12


def test_a_law_for_the_plane_alone_has_no_third_stress():
    def planar(F):
        I1 = ufl.inner(F, F) + 1
        return (I1 - 3) + (I1 - 3) ** 2 - 2 * ufl.ln(ufl.det(F))

    with pytest.warns(fm.ValidityWarning, match="2×2 F alone"):
        fields = pulled(planar).local()
    assert np.isnan(fields.von_mises).all() and np.isfinite(fields.cauchy[:, :2]).all()


@pytest.mark.thorough
def test_kirschs_hole(tmp_path):
    """Under plane strain, σ33 = ν (σ11 + σ22), which takes the element's pressure."""
    radius, pull = 1.0, 1e-4
    cell = fm.lattice_cell(
        [(40, 0), (0, 40)], [fm.holes.circle(2 * radius)], mesh_size=2, modes="none"
    )
    load = fm.uniform(P11=0, P22=pull)
    fields = fm.solve(fm.FirstOrder(cell, NEO), fm.infinite(), load, 1).local()
    z = (fields.points + 20) % 40 @ [1, 1j] - (20 + 20j)
    s, angle = radius**2 / np.abs(z) ** 2, np.angle(z) - np.pi / 2
    hoop = pull / 2 * (1 + s - (1 + 3 * s**2) * np.cos(2 * angle))
    along = np.column_stack([-z.imag, z.real, 0 * s]) / np.abs(z)[:, None]
    found, near = np.einsum("pi,pij,pj->p", along, fields.cauchy, along), s > 1 / 9
    normal = BULK / (2 * (BULK + SHEAR)) * pull * (1 - 2 * s * np.cos(2 * angle))
    print(
        "KIRSCH",
        mismatch(found[near], hoop[near]),
        found.max() / hoop.max(),
        found.max() / pull,
        mismatch(fields.cauchy[near, 2, 2], normal[near]),
        near.sum(),
    )
    assert mismatch(found[near], hoop[near]) < 0.05
    assert found.max() == pytest.approx(hoop.max(), rel=0.03)
    assert mismatch(fields.cauchy[near, 2, 2], normal[near]) < 0.1


@pytest.mark.thorough
def test_a_stored_dns_needs_no_model_and_balances_its_supports(coarse_cell, tmp_path):
    fm.solve(fm.DNS(coarse_cell, RUBBER), fm.strip(4 * SIZE), *STRIP[1:], out=tmp_path)
    result = fm.load(tmp_path)
    fields = result.local()
    assert mean(fields, fields.P[:, 1, 1], 8 * SIZE**2) == pytest.approx(
        result.stress[-1], rel=1e-5
    )
    assert result.peaks().von_mises.max() == fields.von_mises.max()
    with pytest.raises(fm.InputError, match="another material"):
        result.local(model=fm.DNS(coarse_cell, NEO))
    with pytest.raises(fm.InputError, match="leave out at"):
        result.local(at=(1, 1))


@pytest.mark.thorough
def test_a_pressure_in_the_holes_is_no_stress_of_the_solid(coarse_model):
    """With no load on its outline, the solid's mean stress must balance that in the holes."""
    p, area = 0.01, 4 * SIZE**2
    result = fm.solve(coarse_model, fm.infinite(), fm.uniform(P11=0, P22=0, pressure=p), 1)
    fields = result.local()
    volumes = fields.weights * np.linalg.det(fields.F)
    holes = area * np.linalg.det(np.eye(2) + result.H[-1]) - volumes.sum()
    found = np.tensordot(volumes, fields.cauchy[:, :2, :2], 1)
    assert mismatch(found, p * holes * np.eye(2)) < 1e-4


@pytest.mark.thorough
@pytest.mark.parametrize("degree", [1, 2])
def test_a_solids_stress_is_the_runs(degree):
    block = fm.rectangle(2, 1, divisions=(4, 2), degree=degree)
    result = fm.solve(fm.Solid(RUBBER), block, fm.compression(0.05), 1)
    fields = result.local()
    assert mismatch(fields.P[:, :2, :2], result.P1[-1]) < 1e-9
    assert mean(fields, fields.P[:, 1, 1], 2) == pytest.approx(result.stress[-1], rel=1e-5)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::fenics_micromorph.ValidityWarning")
def test_one_rank_may_ask_alone(coarse_model):
    result = fm.solve(coarse_model, STRIP[0], fm.compression(0.01), 1)
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        fields = result.local(at=result.gauss_points[0])
        assert mismatch(mean(fields, fields.P[:, :2, :2], 4 * SIZE**2), result.P1[0, 0]) < 1e-4
    MPI.COMM_WORLD.Barrier()
