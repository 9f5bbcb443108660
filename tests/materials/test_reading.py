"""How a user's function is read: the size of F, the tangent at rest, and DOLFINx constants."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from support import RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.element.law import Law
from fenics_micromorph.element.pointwise import differentiate
from fenics_micromorph.element.rest_state import samples

pytestmark = pytest.mark.filterwarnings("error:.*the material")


def stresses(material):
    return Law(material, "the material").signature()


def isochoric(I1, J):
    return 0.5 * (I1 * J ** (-2 / 3) - 3) + 10 * (J - 1) ** 2


def stiffening(I1, J):
    """It has no stress at rest whatever is added to I1."""
    x = I1 - 3 - 2 * ufl.ln(J)
    return 0.5 * x + 0.1 * x**2 + 10 * (J - 1) ** 2


def planar(energy):
    return lambda F: energy(ufl.inner(F, F) + 1, ufl.det(F))


def spatial(energy):
    return lambda F: energy(ufl.inner(F, F), ufl.det(F))


def test_a_3x3_law_is_in_plane_strain():
    def with_identity(F):
        return isochoric(3 + ufl.tr(F.T * F - ufl.Identity(3)), ufl.det(F))

    expected = stresses(fm.materials.yeoh(c1=0.5, bulk=20))
    for material in (planar(isochoric), spatial(isochoric), with_identity):
        assert mismatch(stresses(material), expected) < 1e-13


def test_a_law_for_any_dimension_takes_a_2x2_gradient():
    def material(F):
        d, J = F.ufl_shape[0], ufl.det(F)
        return ufl.inner(F, F) * J ** (-2 / d) - d + 5 * (J - 1) ** 2

    expected = differentiate(material)(samples(12, 0.5).reshape(-1, 4))[1]
    assert mismatch(stresses(material), expected) < 1e-13
    assert mismatch(stresses(fm.materials.plane_strain(material)), expected) > 1e-3


def test_a_law_that_fits_both_sizes_is_not_read_silently():
    expected = stresses(planar(stiffening))
    assert mismatch(stresses(fm.materials.plane_strain(spatial(stiffening))), expected) < 1e-13
    with pytest.warns(fm.ValidityWarning, match="read as 3×3.*plane_strain"):
        assert mismatch(stresses(spatial(stiffening)), expected) < 1e-13
    with pytest.warns(fm.ValidityWarning, match="read as 2×2"):
        assert mismatch(stresses(lambda F: planar(stiffening)(F) + 7), expected) < 1e-13


def eigenvalue_law(root, bulk=55):
    def material(F):
        C, J = F.T * F, ufl.det(F)
        mean, half = ufl.tr(C) / 2, root((C[0, 0] - C[1, 1]) ** 2 + 4 * C[0, 1] ** 2) / 2
        powers = (mean + half) ** 2.5 + (mean - half) ** 2.5
        return 0.22 * powers - 1.1 * ufl.ln(J) + bulk / 2 * (J - 1) ** 2

    return material


@pytest.mark.parametrize("bulk", [55, 1e5])
@pytest.mark.parametrize(
    "root",
    [
        ufl.sqrt,
        lambda x: ufl.sqrt(x + 1e-31),
        lambda x: ufl.sqrt(ufl.max_value(x, 1e-12)),
        lambda x: ufl.conditional(ufl.lt(x, 1e-10), 0, ufl.sqrt(x)),
    ],
)
def test_a_wrong_tangent_is_refused_with_the_cure(root, bulk):
    with pytest.raises(fm.InputError, match=r"fm\.materials\.principal"):
        Law(eigenvalue_law(root, bulk), "the material")


def test_the_cure_gives_the_right_tangent():
    shape = fm.materials.principal(
        lambda a, b, c: 0.22 * (a**5 + b**5 + c**5 - 3) - 1.1 * ufl.ln(a * b * c)
    )
    guarded = eigenvalue_law(lambda x: ufl.sqrt(x + 1e-12))
    for material in (fm.materials.with_bulk(shape, bulk=55), guarded):
        (tangent,) = Law(material, "the material").program(np.eye(2).reshape(1, 4))[2]
        assert tangent[[0, 1], [0, 1]] == pytest.approx([55 + 5.5, 2.75], rel=1e-8)


def test_a_law_may_branch_at_rest():
    def material(F):
        fibres = [F * ufl.as_vector(a) for a in ([0.6, 0.8], [0.6, -0.8], [1, 0])]
        return RUBBER(F) + sum(ufl.max_value(ufl.dot(a, a) - 1, 0) ** 2 for a in fibres)

    assert mismatch(stresses(material), stresses(RUBBER)) > 1e-3


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the specimen is only")
def test_constants_are_read_when_the_model_is_made(coarse_cell):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    shear, bulk = dolfinx.fem.Constant(mesh, 1.1), dolfinx.fem.Constant(mesh, [55.0, 0.5])

    def own(F):
        J = ufl.det(F)
        return shear * (ufl.inner(F, F) / 2 - ufl.ln(J)) + bulk[0] * bulk[1] * (J - 1) ** 2

    def stress(model):
        return fm.solve(model, fm.strip(20), fm.compression(0.01), 1).stress[0]

    for kind in (fm.FirstOrder, fm.DNS):
        shear.value = 1.1
        expected = stress(kind(coarse_cell, fm.materials.neo_hookean(shear=1.1, bulk=55)))
        materials = own, fm.materials.neo_hookean(shear=shear, bulk=55)
        models = [kind(coarse_cell, material) for material in materials]
        shear.value = 2.2
        for model, material in zip(models, materials, strict=True):
            with pytest.warns(fm.ValidityWarning, match="now 2.2.*keeps the 1.1"):
                assert stress(model) == pytest.approx(expected, rel=1e-9)
            assert stress(kind(coarse_cell, material)) < 1.9 * expected
