"""The built-in laws and laws in principal stretches, against FElupe and closed forms."""

import felupe
import numpy as np
import pytest
import tensortrax.math as tm
import ufl
from scipy.spatial.transform import Rotation
from support import SIZE, mismatch

import fenics_micromorph as fm
from fenics_micromorph.cli.material_table import _material
from fenics_micromorph.element.law import Law
from fenics_micromorph.element.pointwise import differentiate

BULK = 40.0
PLANE = [0, 1, 3, 4]
LAWS = {
    "ogden": {"mu": [0.9, 0.15, -0.05], "alpha": [1.3, 5.0, -2.0]},
    "yeoh": {"c1": 0.5, "c2": -0.02, "c3": 0.01},
    "gent": {"shear": 1.2, "jm": 4.0},
    "arruda_boyce": {"mu": 0.8, "limit": 1.6},
}


def built_in(name, bulk=BULK):
    return getattr(fm.materials, name)(**LAWS[name], bulk=bulk)


def felupes(name, F):
    """The stress and tangent at a 3×3 F. FElupe has no Gent law, and differentiates this one."""

    def gent(C, shear, jm):
        return -shear * jm / 2 * tm.log(1 - (tm.linalg.det(C) ** (-1 / 3) * tm.trace(C) - 3) / jm)

    names = {"c1": "C10", "c2": "C20", "c3": "C30"} | ({"mu": "C1"} if name != "ogden" else {})
    numbers = {names.get(key, key): value for key, value in LAWS[name].items()}
    shape = felupe.Hyperelastic(gent if name == "gent" else getattr(felupe, name), **numbers)
    law, state = shape & felupe.Volumetric(bulk=BULK), [F[..., None, None], np.zeros((0, 1, 1))]
    return law.gradient(state)[0].ravel(), law.hessian(state)[0].reshape(9, 9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", LAWS)
def test_a_solid_cell_agrees_with_felupe(name):
    H = np.array([[0.12, -0.11], [0.05, -0.1]])
    stress, tangent = felupes(name, np.eye(3) + np.pad(H, (0, 1)))
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE, modes="none")
    response = fm.FirstOrder(solid, built_in(name)).response(H.ravel())
    # FElupe moves eigenvalues apart by 1e-8.
    assert mismatch(response.stress, stress[PLANE]) < 1e-6
    assert mismatch(response.tangent, tangent[np.ix_(PLANE, PLANE)]) < 1e-6


@pytest.mark.parametrize(
    "name", [pytest.param("ogden", marks=pytest.mark.thorough), "yeoh", "gent", "arruda_boyce"]
)
def test_a_full_3x3_gradient_agrees_with_felupe(name):
    program = differentiate(built_in(name), 3)
    for F in np.eye(3) + np.random.default_rng(0).uniform(-0.25, 0.25, (6, 3, 3)):
        for found, expected in zip(program(F.reshape(1, 9))[1:], felupes(name, F), strict=True):
            assert mismatch(found[0], expected) < 1e-6


@pytest.mark.parametrize(
    "material",
    [
        fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55),
        fm.materials.mooney_rivlin(c1=0.4, c2=0.1, bulk=30),
    ],
)
def test_the_3x3_form_holds_plane_strain(material):
    spatial = fm.materials.plane_strain(material)
    assert mismatch(Law(spatial, "3×3").signature(), Law(material, "2×2").signature()) < 1e-13


@pytest.mark.thorough
@pytest.mark.parametrize("dimension", [2, 3])
def test_tangents_are_exact_at_equal_and_nearly_equal_stretches(dimension):
    def in_stretches(*stretches):
        return sum(stretch**4 + stretch**-2 for stretch in stretches)

    def in_invariants(F):
        C = F.T * F
        return ufl.inner(C, C) + ufl.tr(ufl.inv(C)) + 2 * (3 - dimension)

    gaps = [0, *np.geomspace(1e-15, 0.5, 60)]
    stretches = [[a + gap, a, b] for a, b in [(1, 1), (1.3, 0.7), (0.6, 1.4)] for gap in gaps]
    stretches += [[1.2 + gap, 1.2 - 0.4 * gap, 1.2] for gap in gaps]
    axes = Rotation.from_rotvec([0.3, -0.5, 0.7] if dimension == 3 else [0, 0, 0.7]).as_matrix()
    F = (axes @ axes * np.array(stretches)[:, None] @ axes.T)[:, :dimension, :dimension]
    found, expected = (
        differentiate(law, dimension)(F.reshape(len(F), -1))
        for law in (fm.materials.principal(in_stretches), in_invariants)
    )
    for order, tolerance in enumerate([1e-13, 1e-11, 1e-8]):
        assert max(map(mismatch, found[order], expected[order])) < tolerance


def test_gent_with_a_far_limit_is_neo_hookean():
    gent = Law(fm.materials.gent(shear=1, jm=1e12, bulk=9), "gent").program
    yeoh = Law(fm.materials.yeoh(c1=0.5, bulk=9), "yeoh").program
    F = np.array([[1.01, 0.02, 0, 0.99]])
    assert gent(F)[0] == pytest.approx(yeoh(F)[0], rel=1e-10)


def test_gent_has_no_state_past_its_limit():
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE, modes="none")
    with pytest.raises(fm.ConvergenceError, match="range"):
        fm.ClosedForm(solid, built_in("gent")).response([0, 2.1, 0, 0])


@pytest.mark.thorough
@pytest.mark.parametrize("name", LAWS)
def test_both_back_ends_and_the_dns_agree(name, coarse_cell):
    law, q = built_in(name), [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015]
    fast, plain = (
        fm.Micromorphic(coarse_cell, law, backend=b).response(q) for b in ("batched", "petsc")
    )
    assert mismatch(fast.tangent, plain.tangent) < 1e-8
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE / 2)
    result = fm.solve(fm.DNS(solid, law), fm.strip(2 * SIZE), fm.compression(0.02), 1)
    assert result.stress[0] == pytest.approx(felupes(name, np.diag([1, 0.98, 1]))[0][4], rel=1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_a_case_file_names_each_law(name):
    table = _material({"law": name.replace("_", "-"), "bulk": BULK, **LAWS[name]})
    assert mismatch(Law(table.build(), "").signature(), Law(built_in(name), "").signature()) == 0


@pytest.mark.parametrize(
    ("name", "numbers", "cause"),
    [
        ("ogden", {"mu": [1, 2], "alpha": [2]}, "one of each"),
        ("ogden", {"mu": [], "alpha": []}, "at least one"),
        ("ogden", {"mu": [1], "alpha": [0]}, "zero"),
        ("ogden", {"mu": [1, -2], "alpha": [2, 3]}, "positive sum"),
        ("ogden", {"mu": "1", "alpha": [2]}, "finite number"),
        ("yeoh", {"c1": 0}, "c1 = "),
        ("gent", {"shear": 1, "jm": -3}, "jm = "),
        ("arruda_boyce", {"mu": 1, "limit": 0.5}, "greater than one"),
    ],
)
def test_bad_numbers_are_named(name, numbers, cause):
    with pytest.raises(fm.InputError, match=cause):
        getattr(fm.materials, name)(**numbers, bulk=BULK)


@pytest.mark.parametrize(
    ("energy", "cause"),
    [(lambda a, b, c: a**2 + b**2, "all three alike"), (lambda a, b: a + b, "three UFL stretches")],
)
def test_a_bad_law_in_stretches_is_named(energy, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.materials.principal(energy)


@pytest.mark.parametrize(
    ("law", "shear", "bulk"),
    [
        (fm.materials.neo_hookean(shear=1.2, bulk=2), 1.2, 2 + 2 / 3 * 1.2),
        (fm.materials.bertoldi(c1=0.6, c2=0.3, bulk=2), 1.2, 2 + 4 / 3 * 0.6 + 8 * 0.3),
        (fm.materials.mooney_rivlin(c1=0.6, c2=0.3, bulk=2), 1.8, 2 + 4 / 3 * 0.6 + 16 / 3 * 0.3),
        (fm.materials.yeoh(c1=0.6, c2=0.3, bulk=2), 1.2, 2),
    ],
)
def test_the_moduli_at_rest_are_as_the_manual_says(law, shear, bulk):
    C = differentiate(law, 3)(np.eye(3).reshape(1, 9)).hessian[0]
    assert [C[1, 1], C[0, 4]] == pytest.approx([shear, bulk - 2 / 3 * shear])
