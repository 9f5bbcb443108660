import numpy as np
import pytest
import ufl
from support import RUBBER, SIZE, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.element.law import Law

H = np.array([[0.08, -0.11], [0.05, -0.06]])


def invariants(F):
    C = np.pad(F.T @ F, (0, 1)) + np.diag([0, 0, 1])
    return np.trace(C), (np.trace(C) ** 2 - np.trace(C @ C)) / 2, np.linalg.det(F)


def unusual(F):
    """Powers, exponentials, roots, branches and a constant offset."""
    I1, J = ufl.inner(F, F) + 1, ufl.det(F)
    shape = I1 * J ** (-2 / 3) - 3
    squeeze = ufl.conditional(ufl.And(ufl.lt(J, 1), ufl.Not(ufl.le(J, 0.1))), (1 - J) ** 3, 0)
    fibre = ufl.max_value(ufl.sqrt(F[0, 0] ** 2 + F[1, 0] ** 2) - 1.01, 0) ** 3
    return ufl.exp(0.5 * shape) + 10 * (ufl.cosh(J - 1) + squeeze) + fibre + ufl.ln(7 * J) ** 0


def closed_forms():
    def paper(I1, I2, J):
        return 0.55 * (I1 - 3) + 0.3 * (I1 - 3) ** 2 - 1.1 * np.log(J) + 27.5 * (J - 1) ** 2

    def neo_hookean(I1, I2, J):
        return 1.5 * (I1 - 3) - 3 * np.log(J) + 10 * (J - 1) ** 2

    def mooney_rivlin(I1, I2, J):
        return 0.4 * (I1 - 3) + 0.1 * (I2 - 3) - 1.2 * np.log(J) + 15 * (J - 1) ** 2

    return [
        (RUBBER, paper),
        (fm.materials.neo_hookean(shear=3, bulk=20), neo_hookean),
        (fm.materials.mooney_rivlin(c1=0.4, c2=0.1, bulk=30), mooney_rivlin),
    ]


@pytest.mark.parametrize(("material", "psi"), closed_forms())
def test_a_cell_with_no_holes_returns_its_materials_stress(material, psi):
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE / 2)

    def energy(h):
        return psi(*invariants(np.eye(2) + h.reshape(2, 2)))

    stress = differentiate(energy, H.ravel(), [1e-6] * 4)
    for model in (fm.FirstOrder(solid, material), fm.Micromorphic(solid, material)):
        response = model.response(np.pad(H.ravel(), (0, 3 * len(model.cell.modes))))
        assert response.energy == pytest.approx(energy(H), rel=1e-12)
        assert mismatch(response.P1.ravel(), stress) < 1e-8


def test_generated_derivatives_match_finite_differences():
    program = Law(unusual, "the material").program
    for F in np.eye(2).ravel() + np.random.default_rng(1).uniform(-0.2, 0.2, (10, 4)):
        for order in (0, 1):
            slopes = differentiate(lambda x, i=order: program(x[None])[i][0], F, [1e-6] * 4)
            assert mismatch(program(F[None])[order + 1][0], slopes) < 1e-7


def test_a_users_material_takes_the_fast_path(coarse_cell):
    q = [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015]
    fast, plain = (
        fm.Micromorphic(coarse_cell, unusual, backend=backend).response(q)
        for backend in ("batched", "petsc")
    )
    assert fast.energy == pytest.approx(plain.energy, rel=1e-9)
    assert mismatch(fast.tangent, plain.tangent) < 1e-9


@pytest.mark.parametrize("stretch", [1e-3, 0.3, 0.7071, 0.99999, 1.4143, 2.0, 900.0])
def test_the_kernels_logarithm_is_exact(stretch):
    solid = fm.square_cell(1.0, 0.0, mesh_size=1.0, modes="none")
    model = fm.ClosedForm(solid, lambda F: ufl.inner(F, F) / 2 - 1 - ufl.ln(ufl.det(F)))
    expected = (stretch**2 - 1) / 2 - np.log(stretch)
    assert model.response([stretch - 1, 0, 0, 0]).energy == pytest.approx(expected, 1e-13, 1e-15)


@pytest.mark.parametrize(
    ("material", "cause"),
    [
        (lambda F: ufl.inner(F, F), "stress at rest"),
        (lambda F: (ufl.det(F) - 1) ** 2, "not stable at rest"),
        (lambda F: F, "must return a scalar"),
        (lambda F: np.log(F), "fails on a 2×2 UFL tensor"),
        (lambda F: ufl.ln(ufl.det(F) - 1), "no finite energy"),
        (lambda F: RUBBER(F) + F[2, 2], "2×2 UFL tensor.*\n.*3×3 F.*stress at rest"),
        (lambda F: 0.0, "not stable at rest"),
        ({"steel": RUBBER}, "groups are"),
        (3.0, "must be a function"),
    ],
)
def test_a_bad_material_is_named(coarse_cell, material, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.Micromorphic(coarse_cell, material)


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf, "soft"])
def test_a_bad_modulus_is_named(value):
    with pytest.raises(fm.InputError, match="c1 = "):
        fm.materials.bertoldi(c1=value, c2=0.3, bulk=55.0)
    with pytest.raises(fm.InputError, match="bulk = "):
        fm.materials.neo_hookean(shear=1.0, bulk=value)


def test_a_law_knows_its_symmetries():
    def fibres(a):
        return lambda F: (
            RUBBER(F) + (ufl.inner(F * ufl.as_vector(a), F * ufl.as_vector(a)) - 1) ** 2
        )

    def linear(F):
        strain = ufl.sym(F) - ufl.Identity(2)
        return ufl.inner(strain, strain)

    changes = [np.diag([-1, 1]), np.array([[0, -1], [1, 0]]), -np.eye(2)]
    for material, invariant, objective in [
        (RUBBER, [True, True, True], True),
        (fibres([0, 1]), [True, False, True], True),
        (fibres([0.6, 0.8]), [False, False, True], True),
        (linear, [True, False, False], False),
    ]:
        law = Law(material, "the material")
        assert [law.invariant_under(Q) for Q in changes] == invariant
        assert law.objective == objective
