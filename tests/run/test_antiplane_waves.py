"""The waves that move along X3, on a cell in plane strain."""

import numpy as np
import pytest
import ufl
from support import DIAMETER, RUBBER, SIZE

import fenics_micromorph as fm

CREASES = "ignore:by load .* its surface creases"


@pytest.mark.parametrize("pressure", [0, 0.3])
def test_waves_along_x3_on_a_prestretched_solid(pressure):
    c1, c2, density, H = 0.3, 0.2, 2.5, np.array([[0.2, 0.15], [0, -0.1]])
    entries = {f"H{i + 1}{j + 1}": x for (i, j), x in np.ndenumerate(H)}
    load = fm.uniform(**entries, **({"pressure": pressure} if pressure else {}))
    cell = fm.square_cell(1, 0, mesh_size=0.25, modes="none")
    law = fm.materials.mooney_rivlin(c1=c1, c2=c2, bulk=50)
    bands = fm.dispersion(cell, law, load, density=density, bands=4)
    # With g the gradient of the motion along X3, I1 gains g·g, and I2 gains |cof(F) g|².
    F = np.eye(2) + H
    moduli = 2 * c1 * np.eye(2) + 2 * c2 * np.linalg.det(F) ** 2 * np.linalg.inv(F.T @ F)
    for wave in np.random.default_rng(0).uniform(-0.15, 0.15, (5, 2)):
        exact = np.pi * np.sqrt(wave @ moduli @ wave / density)
        assert bands.at(wave, antiplane=True)[0] == pytest.approx(exact, rel=2e-4)


def neo_hookean(I1, J):
    return (I1 - 3) / 2 - ufl.ln(J) + (J - 1) ** 2


def mooney_rivlin_in_the_plane(F):
    """It takes a 3×3 F with no stress at rest, but I2 is then wrong."""
    I1, J = ufl.inner(F, F) + 1, ufl.det(F)
    return neo_hookean(I1, J) + (I1 + J**2 - 4) / 2 - 2 * ufl.ln(J)


def with_fibres(*direction):
    def energy(F):
        fibre = F * ufl.as_vector(direction)
        return neo_hookean(ufl.inner(F, F), ufl.det(F)) + (ufl.dot(fibre, fibre) - 1) ** 2

    return energy


@pytest.mark.parametrize(
    "law",
    [
        mooney_rivlin_in_the_plane,
        lambda F: neo_hookean(sum(F[k] ** 2 for k in np.ndindex(2, 2)) + 1, ufl.det(F)),
        lambda F: neo_hookean(ufl.tr(F.T * F - ufl.Identity(2)) + 3, ufl.det(F)),
        fm.materials.plane_stress(RUBBER, incompressible=True),
        with_fibres(0.6, 0, 0.8),
    ],
    ids=["invariants", "entries", "2x2", "plane stress", "tilted fibres"],
)
@pytest.mark.thorough
def test_no_complete_gap_is_claimed_or_denied_without_the_waves_along_x3(law, tmp_path):
    cell = fm.lattice_cell(
        np.eye(2), [fm.holes.circle(DIAMETER / SIZE)], modes="none", mesh_size=0.2
    )
    bands = fm.dispersion(cell, law, bands=4)
    assert bands.complete_gaps is None and bands.antiplane is None
    assert "complete gaps: not known" in str(bands)
    with pytest.raises(fm.InputError, match="only in plane strain"):
        bands.at((0.1, 0), antiplane=True)
    bands.plot(tmp_path / "bands.png")


@pytest.mark.thorough
@pytest.mark.parametrize("wrap", [lambda law: law, fm.materials.plane_strain])
def test_fibres_in_tension_stiffen_the_waves_along_x3(wrap):
    cell, law = fm.square_cell(1, 0, mesh_size=0.25, modes="none"), wrap(with_fibres(1, 0, 0))
    bands = fm.dispersion(cell, law, fm.uniform(H11=0.2, H22=0), bands=4)
    speeds = [bands.at(k, antiplane=True)[0] / (0.1 * np.pi) for k in 0.1 * np.eye(2)]
    assert np.square(speeds) == pytest.approx([1 + 4 * (1.2**2 - 1), 1], rel=2e-4)


@pytest.mark.thorough
def test_a_solid_that_gives_way_along_x3_is_refused():
    def law(F):
        shear = (F.T * F)[0, 2]
        return neo_hookean(ufl.inner(F, F), ufl.det(F)) - 10 * (ufl.det(F) - 1) * shear**2

    cell = fm.square_cell(1, 0, mesh_size=0.5, modes="none")
    assert fm.dispersion(cell, law, fm.uniform(H22=0.04), bands=3).antiplane is not None
    with pytest.raises(fm.ConvergenceError, match="shear along X3"):
        fm.dispersion(cell, law, fm.uniform(H22=0.06), bands=3)


@pytest.mark.slow
@pytest.mark.filterwarnings(CREASES)
@pytest.mark.parametrize(
    "load", [{"H22": -0.29, "P11": 0}, {"P11": 0, "P22": 0, "pressure": -0.025}]
)
def test_neither_contact_nor_suction_moves_a_neo_hookean_wave_along_x3(load):
    # Its stiffness against them is the shear modulus in every state.
    law = fm.materials.neo_hookean(shear=1.1, bulk=55)
    cell = fm.square_cell(10, 8.5, mesh_size=1.5)
    rest, loaded = (fm.dispersion(cell, law, own) for own in (None, fm.uniform(**load)))
    found, exact = (bands.at((0.2, 0.4), antiplane=True)[:8] for bands in (loaded, rest))
    assert found == pytest.approx(exact, rel=1e-4)
