"""The mixed element: one statement on both back ends, for any way of writing a law."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from support import PAPER, RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.element.law import Law

pytestmark = pytest.mark.filterwarnings("error:the material")
Q = [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015]


def rubber(ratio):
    return fm.materials.neo_hookean(shear=1.1, bulk=1.1 * ratio)


def shape(F):
    return 0.55 * (ufl.inner(F, F) - 2) - 1.1 * ufl.ln(ufl.det(F))


def inclusion():
    return fm.lattice_cell([(1, 0), (0, 1)], [fm.holes.circle(0.5, group="core")], mesh_size=0.3)


@pytest.mark.thorough
@pytest.mark.parametrize("kinematics", ["window", "point"])
def test_the_back_ends_take_the_same_mean(coarse_cell, kinematics):
    fast, plain = (
        fm.Micromorphic(coarse_cell, rubber(1e4), backend=b, kinematics=kinematics).response(Q)
        for b in ("batched", "petsc")
    )
    assert fast.energy == pytest.approx(plain.energy, rel=1e-10)
    assert mismatch(fast.tangent, plain.tangent) < 1e-8


@pytest.mark.parametrize("backend", ["batched", "petsc"])
def test_curved_elements_carry_a_high_pressure_exactly(backend):
    H = np.array([[-0.02, 0.03, 0.01, -0.01]])
    response = fm.FirstOrder(inclusion(), rubber(1e4), backend=backend).response(H[0])
    _, (P,), (A,) = Law(rubber(1e4), "rubber").program(H + np.eye(2).ravel())
    assert mismatch(response.stress, P) < 1e-10
    assert mismatch(response.tangent, A) < 1e-10


@pytest.mark.thorough
def test_only_some_groups_may_be_stiff():
    laws, q = {"solid": rubber(2), "core": rubber(1e4)}, [-0.02, 0.03, 0.01, -0.01]
    fast, plain = (
        fm.FirstOrder(inclusion(), laws, backend=b).response(q) for b in ("batched", "petsc")
    )
    assert mismatch(fast.tangent, plain.tangent) < 1e-9


SPELLINGS = {
    "det": lambda F: shape(F) + 550 * (ufl.det(F) - 1) ** 2,
    "by entries": lambda F: (
        (2 * shape(F) + 1100 * (F[0, 0] * F[1, 1] - F[0, 1] * F[1, 0] - 1) ** 2) / 2
    ),
    "by C": lambda F: 550 * (ufl.sqrt(ufl.det(F.T * F)) - 1) ** 2 + shape(F),
    "expanded": lambda F: shape(F) + 550 * (ufl.det(F) ** 2 - 2 * ufl.det(F) + 1),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_users_function_is_split_as_the_built_in_law_is(spelling):
    own, built_in = Law(SPELLINGS[spelling], "the material"), Law(rubber(1e3), "the material")
    assert own.terms.bulk == pytest.approx(built_in.terms.bulk, rel=1e-9)


@pytest.mark.parametrize("spelling", ["expanded", pytest.param("by C", marks=pytest.mark.thorough)])
def test_and_gives_its_numbers(coarse_cell, spelling):
    own, built_in = (
        fm.Micromorphic(coarse_cell, law).response(Q) for law in (SPELLINGS[spelling], rubber(1e3))
    )
    assert own.energy == pytest.approx(built_in.energy, rel=1e-8)
    assert mismatch(own.tangent, built_in.tangent) < 1e-7


@pytest.mark.thorough
@pytest.mark.parametrize(
    "volumetric", [lambda J: ufl.ln(J) ** 2 / 2, lambda J: (J**2 - 1 - 2 * ufl.ln(J)) / 4]
)
def test_other_volumetric_energies_do_not_lock(volumetric):
    def stress(law):
        model = fm.Micromorphic(fm.square_cell(10, 8.696), law, kinematics="point")
        return fm.solve(model, fm.infinite(), fm.uniform(H22=-0.1, P11=0), 1).stress

    own = stress(lambda F: shape(F) + 11000 * volumetric(ufl.det(F)))
    assert own == pytest.approx(stress(rubber(1e4)), rel=0.003)


def kirchhoff(ratio):
    def energy(F):
        E = (F.T * F - ufl.Identity(2)) / 2
        return ufl.inner(E, E) + ratio / 2 * ufl.tr(E) ** 2

    return energy


def test_a_stiff_term_that_is_no_function_of_j_is_told_the_cure():
    with pytest.warns(fm.ValidityWarning, match=r"in bulk than in shear.*with_bulk") as caught:
        law = Law(kirchhoff(30), "the material")
    assert law.warnings == {"locking": str(caught[0].message)}


@pytest.mark.parametrize("law", [kirchhoff(3), RUBBER, fm.materials.plane_stress(rubber(1e3))])
def test_laws_that_do_not_lock_are_silent(law):
    assert not Law(law, "the material").warnings


def test_the_plain_element_warns_of_a_users_stiff_term():
    with pytest.warns(fm.ValidityWarning, match="Leave out element"):
        law = Law(SPELLINGS["det"], "the material", element="plain")
    # Checkpoints are told apart by the whole energy, however it is integrated.
    assert mismatch(Law(rubber(1e3), "the material").signature(), law.signature()) < 1e-13


def test_stiff_fibres_are_told_to_refine():
    with pytest.warns(fm.ValidityWarning, match="mesh_size"):
        Law(lambda F: RUBBER(F) + 1e4 * (F[0, 0] ** 2 + F[1, 0] ** 2 - 1) ** 2, "the material")


@pytest.mark.thorough
def test_the_plain_element_gives_the_pinned_numbers_of_format_2():
    """These are the changelog's steps."""
    cell, strip, load = (
        fm.square_cell(10, 8.7, mesh_size=1),
        fm.strip(40, mesh=4),
        fm.compression(0.06),
    )
    pinned = {
        -0.050693823501: fm.Micromorphic(cell, RUBBER, element="plain", **PAPER),
        -0.952335526302: fm.ClosedForm(cell, RUBBER, element="plain", turning=False),
    }
    stresses = [fm.solve(model, strip, load, 1).stress[0] for model in pinned.values()]
    assert stresses == pytest.approx(list(pinned), rel=1e-7)


def test_bad_elements_are_named(coarse_cell):
    with pytest.raises(fm.InputError, match=r"element.*mixed"):
        fm.FirstOrder(coarse_cell, RUBBER, element="cubic")
    models = {
        "core": fm.FirstOrder(coarse_cell, RUBBER, element="mixed"),
        "skin": fm.Solid(RUBBER, element="plain"),
    }
    block = fm.rectangle(40, 40, regions=lambda X: np.where(X[0] < 20, "core", "skin"))
    with pytest.raises(fm.InputError, match="must all have element"):
        fm.solve(models, block, fm.compression(0.01), 1)


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_resolved_rubber_in_three_dimensions_is_the_same_on_any_ranks():
    model = fm.DNS(fm.cubic_cell(10, 8, mesh_size=10), rubber(2000))
    job = model, fm.box(10, 10, 10), fm.compression(0.02), 1
    assert fm.solve(*job).stress == pytest.approx(fm.solve(*job, comm=MPI.COMM_SELF).stress, 1e-8)
