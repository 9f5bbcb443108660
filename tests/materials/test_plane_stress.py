"""Thin sheets, against closed forms."""

import numpy as np
import pytest
import scipy.optimize
import ufl
from support import RUBBER, SIZE, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.cli.material_table import _material
from fenics_micromorph.element.law import Law
from fenics_micromorph.materials import plane_stress

GRADIENTS = np.array([[1, 0, 0, 1], [1.1, 0.2, -0.1, 0.85], [2.5, 0, 0, 2.5], [0.5, 0.1, 0, 0.6]])
MU, ALPHA = [0.9, 0.1], [1.3, -2.0]


def neo_hookean_sheet(F, shear, bulk):
    """The thickness stretch t solves shear (t² − 1) + bulk j t (j t − 1) = 0."""
    F = F.reshape(2, 2)
    j = np.linalg.det(F)
    a = shear + bulk * j**2
    t = (bulk * j + np.sqrt((bulk * j) ** 2 + 4 * a * shear)) / (2 * a)
    return shear * (F - t**2 * np.linalg.inv(F).T).ravel()


def assert_follows(material, stress, tolerance=1e-8):
    energies, stresses, tangents = Law(material, "the sheet").program(GRADIENTS)
    assert np.isfinite(energies).all()
    assert mismatch(stresses, [stress(F) for F in GRADIENTS]) < tolerance
    for F, tangent in zip(GRADIENTS, tangents, strict=True):
        assert mismatch(tangent, differentiate(stress, F, [1e-3] * 4)) < 10 * tolerance


@pytest.mark.parametrize("bulk", [0.1, 55, 1e5])
def test_a_compressible_sheet(bulk):
    sheet = plane_stress(fm.materials.neo_hookean(shear=1.1, bulk=bulk))
    assert_follows(sheet, lambda F: neo_hookean_sheet(F, 1.1, bulk))


def test_a_users_incompressible_sheet():
    sheet = plane_stress(lambda F: 0.55 * (ufl.inner(F, F) - 3), incompressible=True)
    assert_follows(sheet, lambda F: neo_hookean_sheet(F, 1.1, 1e14))


@pytest.mark.parametrize(("incompressible", "tolerance"), [(True, 1e-8), (False, 1e-4)])
def test_an_ogden_sheet(incompressible, tolerance):
    def stress(F):
        left, stretches, right = np.linalg.svd(F.reshape(2, 2))
        terms = zip(MU, ALPHA, strict=True)
        kirchhoff = sum(2 * m / a * (stretches**a - stretches.prod() ** -a) for m, a in terms)
        return (left * kirchhoff / stretches @ right).ravel()

    law = fm.materials.ogden(mu=MU, alpha=ALPHA, bulk=1e6)
    assert_follows(plane_stress(law, incompressible=incompressible), stress, tolerance)


@pytest.mark.parametrize(
    "make",
    [
        lambda *both: fm.FirstOrder(*both),
        pytest.param(
            lambda *both: fm.FirstOrder(*both, backend="petsc"), marks=pytest.mark.thorough
        ),
        fm.DNS,
    ],
)
def test_every_method_compresses_a_sheet(make):
    sheet = plane_stress(fm.materials.neo_hookean(shear=1.1, bulk=1e4))
    model = make(fm.square_cell(SIZE, 0.0, mesh_size=SIZE / 2), sheet)
    result = fm.solve(model, fm.strip(2 * SIZE), fm.compression(0.1), 1)
    expected = neo_hookean_sheet(np.diag([1, 0.9]), 1.1, 1e4)[3]
    assert result.stress[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.thorough
def test_the_back_ends_agree_on_a_perforated_sheet(coarse_cell):
    sheet = plane_stress(fm.materials.ogden(mu=MU, alpha=ALPHA, bulk=2e3))
    q = [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015]
    fast, plain = (
        fm.Micromorphic(coarse_cell, sheet, backend=b).response(q) for b in ("batched", "petsc")
    )
    assert mismatch(fast.tangent, plain.tangent) < 1e-8


def test_a_thickness_that_has_not_converged_gives_no_number():
    def energy(x, t, exp=np.exp):
        """The thickness stays near 1, far from the first guess, behind a steep wall."""
        return (x - 1) ** 2 + exp(12 * (t - 1)) / 12 - t + (x - 1) * (t - 1)

    def law(F):
        return energy(F[0, 0], F[2, 2], ufl.exp) + F[0, 1] ** 2 + F[1, 0] ** 2 + (F[1, 1] - 1) ** 2

    sheet = plane_stress(law)
    stretches = np.linspace(0.3, 1.5, 25)
    found = Law(sheet, "the sheet").program(np.array([[x, 0, 0, 1] for x in stretches]))[0]
    least = [
        scipy.optimize.minimize_scalar(lambda t, x=x: energy(x, t), (0.9, 1)) for x in stretches
    ]
    solved = np.isfinite(found)
    assert 5 < solved.sum() < 25
    expected = np.array([minimum.fun for minimum in least]) - energy(1, 1)
    assert mismatch(found[solved], expected[solved]) < 1e-12
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE, modes="none")
    with pytest.raises(fm.ConvergenceError, match="range"):
        fm.ClosedForm(solid, sheet).response([-0.7, 0, 0, 0])


def planar_mooney_rivlin(F):
    """On a 3×3 F it has no stress at rest either, and is another law."""
    I1, J = ufl.inner(F, F) + 1, ufl.det(F)
    return 0.4 * (I1 - 3) + 0.1 * (I1 + J**2 - 4) - 1.2 * ufl.ln(J) + 15 * (J - 1) ** 2


@pytest.mark.parametrize(
    ("law", "incompressible", "cause"),
    [
        (planar_mooney_rivlin, False, "only for a 2×2 F"),
        (lambda F: ufl.exp((ufl.inner(F, F) + 1) / ufl.det(F) ** (2 / 3)), True, "only for a 2×2"),
        (lambda F: ufl.tr(F - ufl.Identity(2)) ** 2, False, "needs a law for a 3×3 F"),
        (lambda F: ufl.inner(F, F) - 3, False, "incompressible=True"),
        (plane_stress(RUBBER), False, "already"),
        (RUBBER, "yes", "True or False"),
        ({"solid": RUBBER}, False, "must be a function"),
    ],
)
def test_what_is_no_3x3_law_is_refused(law, incompressible, cause):
    with pytest.raises(fm.InputError, match=cause):
        plane_stress(law, incompressible=incompressible)


def test_a_case_file_makes_a_sheet():
    table = {"law": "neo-hookean", "bulk": 7.0, "plane_stress": True}
    assert_follows(_material(table).build(), lambda F: neo_hookean_sheet(F, 1.1, 7))
    groups = _material({"groups": {"solid": table | {"incompressible": True}}})
    assert_follows(groups.build()["solid"], lambda F: neo_hookean_sheet(F, 1.1, 1e14))
    with pytest.raises(fm.InputError, match="needs plane_stress"):
        _material({"incompressible": True}).build()
