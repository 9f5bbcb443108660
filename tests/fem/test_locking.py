"""Nearly incompressible rubber on the default mesh."""

import numpy as np
import pytest
import ufl
from support import RUBBER, mismatch

import fenics_micromorph as fm
from fenics_micromorph.fem.solid import Law

pytestmark = pytest.mark.filterwarnings("error:the material")
# At a strain of 6 %, with bulk/shear = 1e4 and mesh_size = 0.25.
CONVERGED = {fm.Micromorphic: -0.0456, fm.DNS: -0.0525}


def rubber(ratio):
    return fm.materials.neo_hookean(shear=1.1, bulk=1.1 * ratio)


def shape(F):
    return 0.55 * (ufl.inner(F, F) - 2) - 1.1 * ufl.ln(ufl.det(F))


def stress(kind, material, mesh_size=None):
    model = kind(fm.square_cell(10, 8.7, mesh_size=mesh_size), material)
    specimen = fm.strip(40) if kind is fm.DNS else fm.strip(60, mesh=3)
    return fm.solve(model, specimen, fm.compression(0.06), 2).stress[-1]


@pytest.mark.thorough
@pytest.mark.parametrize("kind", CONVERGED)
@pytest.mark.parametrize("ratio", [1e3, 1e5])
def test_the_default_mesh_is_within_three_per_cent(kind, ratio):
    assert stress(kind, rubber(ratio)) == pytest.approx(CONVERGED[kind], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CONVERGED)
def test_the_converged_stresses(kind):
    assert stress(kind, rubber(1e4), 0.25) == pytest.approx(CONVERGED[kind], rel=0.005)


@pytest.mark.thorough
@pytest.mark.parametrize("kinematics", ["window", "point"])
def test_the_back_ends_take_the_same_mean(coarse_cell, kinematics):
    q = [-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015]
    fast, plain = (
        fm.Micromorphic(coarse_cell, rubber(1e4), backend=b, kinematics=kinematics).response(q)
        for b in ("batched", "petsc")
    )
    assert fast.energy == pytest.approx(plain.energy, rel=1e-10)
    assert mismatch(fast.tangent, plain.tangent) < 1e-8


@pytest.mark.parametrize("backend", ["batched", "petsc"])
def test_curved_elements_carry_a_high_pressure_exactly(backend):
    cell = fm.lattice_cell([(1, 0), (0, 1)], [fm.holes.circle(0.5, group="core")], mesh_size=0.3)
    H = np.array([[-0.02, 0.03, 0.01, -0.01]])
    response = fm.FirstOrder(cell, rubber(1e4), backend=backend).response(H[0])
    _, (P,), (A,) = Law(rubber(1e4), "rubber").program(H + np.eye(2).ravel())
    assert mismatch(response.stress, P) < 1e-10
    assert mismatch(response.tangent, A) < 1e-10


def test_only_some_groups_may_be_stiff():
    cell = fm.lattice_cell([(1, 0), (0, 1)], [fm.holes.circle(0.5, group="core")], mesh_size=0.3)
    laws, q = {"solid": RUBBER, "core": rubber(1e4)}, [-0.02, 0.03, 0.01, -0.01]
    fast, plain = (fm.FirstOrder(cell, laws, backend=b).response(q) for b in ("batched", "petsc"))
    assert mismatch(fast.tangent, plain.tangent) < 1e-9


def test_the_papers_law_is_taken_at_every_point():
    law = Law(RUBBER, "rubber")
    assert (law.excess_bulk, law.warnings) == (0, {})


@pytest.mark.thorough
def test_a_users_stiff_law_is_told_the_cure():
    with pytest.warns(fm.ValidityWarning, match=r"in bulk than in shear.*with_bulk") as caught:
        law = Law(lambda F: shape(F) + 5500 * (ufl.det(F) - 1) ** 2, "the material")
    assert law.warnings == {"locking": str(caught[0].message)}
    cured = fm.materials.with_bulk(shape, bulk=11000)
    # Checkpoints are told apart by the whole energy, however it is integrated.
    assert mismatch(Law(cured, "the material").signature(), law.signature()) < 1e-13
    assert stress(fm.Micromorphic, cured) == pytest.approx(CONVERGED[fm.Micromorphic], rel=0.03)


def test_stiff_fibres_are_told_to_refine():
    with pytest.warns(fm.ValidityWarning, match="mesh_size"):
        Law(lambda F: RUBBER(F) + 1e4 * (F[0, 0] ** 2 + F[1, 0] ** 2 - 1) ** 2, "the material")
