import dataclasses
import platform
from functools import partial

import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem
from support import DIAMETER, PAPER, RUBBER, SIZE, differentiate, mismatch, reference, shared

import fenics_micromorph as fm
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.geometry.elements import rotation
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.models.base import core_of

Q = np.array([-0.02, 0.03, -0.01, -0.04, 0.4, 0.02, -0.015])
VARIANTS = {
    "default": fm.Micromorphic,
    "fixed modes": partial(fm.Micromorphic, turning=False),
    "paper": partial(fm.Micromorphic, **PAPER),
    "moments": partial(fm.Micromorphic, orthogonality="moments"),
    "window": partial(fm.Micromorphic, kinematics="window"),
    "closed-form": fm.ClosedForm,
    "first-order": fm.FirstOrder,
}


def state(model):
    return Q[: 4 + 3 * len(model.cell.modes)]


def assert_same(first, second, tolerance):
    assert first.energy == pytest.approx(second.energy, rel=tolerance)
    assert mismatch(first.stress, second.stress) < tolerance
    assert mismatch(first.tangent, second.tangent) < tolerance


def assert_consistent(model, q):
    steps, response = 5e-6 / core_of(model).kinematics.units, model.response(q)
    stress = differentiate(lambda x: model.response(x).energy, q, steps)
    tangent = differentiate(lambda x: model.response(x).stress, q, steps)
    assert mismatch(response.stress, stress) < 1e-6
    assert mismatch(response.tangent, tangent) < 1e-6


@pytest.mark.parametrize("variant", ["mode", "moments", "closed-form"])
def test_the_reference_cell(reference_models, variant):
    for case in reference("cell")[variant]:
        response = reference_models[variant].response(case["q"])
        assert response.energy == pytest.approx(case["energy"], rel=1e-4, abs=1e-15)
        bound = 1e-4 * np.abs(case["stress"]).max() + 1e-15
        assert np.abs(response.stress - case["stress"]).max() < bound
        assert mismatch(response.tangent, case["tangent"]) < 1e-4


@pytest.mark.parametrize(
    ("name", "moduli"),
    [("square", [1.028105, 0.267852, 0.067937]), ("hexagonal", [0.320597, 0.247490, 0.036553])],
)
def test_the_reference_moduli(name, moduli):
    cell = fm.read_cell(shared(f"cells/{name}.msh"), modes="none")
    tangent = fm.FirstOrder(cell, RUBBER, element="plain").response(np.zeros(4)).tangent
    assert tangent[[0, 0, 1], [0, 3, 1]] == pytest.approx(moduli, rel=1e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_stress_and_tangent_match_finite_differences(coarse_cell, variant):
    model = VARIANTS[variant](coarse_cell, RUBBER)
    assert_consistent(model, state(model))


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_back_ends_agree(coarse_cell, variant):
    fast, plain = (VARIANTS[variant](coarse_cell, RUBBER, backend=b) for b in ("batched", "petsc"))
    assert_same(fast.response(state(fast)), plain.response(state(fast)), 1e-9)


@pytest.mark.thorough
def test_three_modes(coarse_hexagonal_model):
    modal = np.random.default_rng(0).uniform(-0.01, 0.01, 9)
    q = np.concatenate([[-0.01, 0.004, 0.0, -0.02], modal])
    assert_consistent(coarse_hexagonal_model, q)
    cell = coarse_hexagonal_model.cell
    fast, plain = (fm.Micromorphic(cell, RUBBER, "moments", b) for b in ("batched", "petsc"))
    assert_same(fast.response(q), plain.response(q), 1e-9)
    assert fast.response(q).P3.shape == (3, 2)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are for x86-64")
@pytest.mark.parametrize(("flags", "lanes"), [("-march=x86-64", 2), ("-mavx", 4)])
def test_the_kernel_builds_for_narrower_processors(coarse_model, monkeypatch, flags, lanes):
    monkeypatch.setenv("MICROMORPH_CFLAGS", flags)
    narrow = fm.Micromorphic(coarse_model.cell, RUBBER, contact=False)
    assert core_of(narrow).solver.backend.lanes == lanes
    assert_same(narrow.response(Q), coarse_model.response(Q), 1e-9)


def test_lanes_do_not_affect_each_other(coarse_model):
    backend, generator = core_of(coarse_model).solver.backend, np.random.default_rng(2)
    q = 0.1 * Q * generator.uniform(-1, 1, (11, 7))
    q[4, 0] = -2.0
    w = np.zeros((11, core_of(coarse_model).space.size))
    together = backend.linearise(q, w).condensed
    alone = np.concatenate([backend.linearise(row[None], w[:1]).condensed for row in q])
    assert np.isnan(together[:, -1, -1]).tolist() == [i == 4 for i in range(11)]
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize("seed", range(4))
def test_the_energy_has_the_cells_symmetries(coarse_model, seed):
    q = Q * np.random.default_rng(seed).uniform(0.2, 1, 7)
    mirrored = q * [1, -1, -1, 1, -1, 1, -1]
    diagonal = q[[3, 2, 1, 0, 4, 6, 5]] * [1, 1, 1, 1, -1, -1, -1]
    energies = [coarse_model.response(image).energy for image in (q, mirrored, diagonal)]
    assert energies[1:] == pytest.approx([energies[0]] * 2, rel=1e-10)


def test_only_turning_modes_are_objective(coarse_model):
    R = rotation(0.5)
    turned = np.concatenate([(R @ (np.eye(2) + Q[:4].reshape(2, 2)) - np.eye(2)).ravel(), Q[4:]])
    before, after = coarse_model.response(Q), coarse_model.response(turned)
    assert after.energy == pytest.approx(before.energy, rel=1e-10)
    assert mismatch(after.P1, R @ before.P1) < 1e-9
    fixed = fm.Micromorphic(coarse_model.cell, RUBBER, **PAPER)
    assert fixed.response(turned).energy > 1.01 * fixed.response(Q).energy


def test_w_meets_its_constraints(coarse_cell):
    model = fm.Micromorphic(coarse_cell, RUBBER, "moments")
    space, X = core_of(model).space, model.cell.mesh.points
    w = core_of(model).solver.reach(core_of(model).solver.rest, Q[None], 1e-20)[0].w
    nodal, phi = space.at_nodes(w), core_of(model).modes
    fields = np.concatenate([phi, phi * X[:, :1] / SIZE, phi * X[:, 1:] / SIZE])
    # The modes are only interpolated here, so the means vanish to the accuracy of the mesh.
    assert np.abs(space.inner(nodal, fields)).max() < 2e-3 * np.sqrt(space.inner(nodal, nodal))


def test_the_periodic_space_assembles_the_constrained_operator(coarse_cell):
    space = CellSpace(coarse_cell)

    def stiffness(V):
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        form = compile_form(ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * space.dx)
        return fem.assemble_matrix(form).to_dense()

    T = scipy.sparse.kron(coarse_cell.periodicity[space.nodes], np.eye(2)).toarray()
    assert mismatch(stiffness(space.periodic), T.T @ stiffness(space.unconstrained) @ T) < 1e-13


def test_edges_that_do_not_match_are_interpolated():
    cell = fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 8)
    points = cell.mesh.points.copy()
    right = points[:, 0] > SIZE * (1 - 1e-9)
    points[right, 1] += 0.02 * np.sin(np.pi * points[right, 1] / SIZE)
    slid = dataclasses.replace(cell, mesh=dataclasses.replace(cell.mesh, points=points))
    assert np.diff(slid.periodicity.indptr).max() == 3
    fast, plain = (fm.Micromorphic(slid, RUBBER, backend=b) for b in ("batched", "petsc"))
    assert_same(fast.response(Q), plain.response(Q), 1e-9)
    assert_same(fast.response(Q), fm.Micromorphic(cell, RUBBER).response(Q), 2e-3)


@pytest.mark.thorough
def test_two_materials_lie_between_their_bounds():
    inclusion = fm.holes.circle(0.6, group="hard")
    cell = fm.lattice_cell(np.eye(2), [inclusion], mesh_size=0.15, modes="none")
    laws = {
        "solid": fm.materials.neo_hookean(shear=1.0, bulk=2.0),
        "hard": fm.materials.mooney_rivlin(c1=0.5, c2=0.0, bulk=40.0),
    }
    fast, plain = (fm.FirstOrder(cell, laws, backend=b) for b in ("batched", "petsc"))
    assert_same(fast.response(Q[:4]), plain.response(Q[:4]), 1e-9)
    # With equal shear moduli, Hill's exact result averages 1 / (λ + 2μ).
    share = np.pi * 0.3**2
    exact = 1 / (share / 42 + (1 - share) / 4)
    tangent = fast.response(np.zeros(4)).tangent
    assert (tangent[0, 0] + tangent[0, 3]) / 2 + 1 == pytest.approx(exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*lost ellipticity")
def test_a_first_order_cell_leaves_its_unstable_branch(paper_model):
    H = [0, 0, 0, -0.06]
    buckled = fm.FirstOrder(paper_model.cell, RUBBER).response(H)
    relaxed = scipy.optimize.minimize_scalar(
        lambda v: paper_model.response([*H, v, 0, 0]).energy, (0.5, 0.7), tol=1e-3
    )
    assert buckled.energy < 0.8 * paper_model.response([*H, 0, 0, 0]).energy
    # The two differ only in that the analytical mode is no finite-element field.
    assert buckled.energy == pytest.approx(relaxed.fun, rel=0.005)


@pytest.mark.thorough
def test_the_cell_converges_at_the_rate_of_quadratic_elements():
    cells = [fm.square_cell(1.0, 0.5, mesh_size=1 / n) for n in (10, 20, 50)]
    foam = fm.materials.neo_hookean(shear=1.0, bulk=2.0)  # rubber locks on the coarser meshes
    coarse, fine, finest = (fm.FirstOrder(c, foam).response([0] * 4).tangent[0, 0] for c in cells)
    refinement = np.sqrt(len(cells[1].mesh.elements) / len(cells[0].mesh.elements))
    assert np.log((coarse - finest) / (fine - finest)) / np.log(refinement) > 3


@pytest.mark.parametrize("q", [[0.0] * 4, [np.nan] * 7, "compression"])
def test_a_bad_q_is_named(coarse_model, q):
    with pytest.raises(fm.InputError, match="must be 7"):
        coarse_model.response(q)


@pytest.mark.parametrize("variant", ["default", "closed-form"])
def test_an_impossible_state_is_no_result(variant):
    solid = fm.square_cell(SIZE, 0.0, mesh_size=SIZE)
    with pytest.raises(fm.ConvergenceError, match="state"):
        VARIANTS[variant](solid, RUBBER).response([-1.5, 0, 0, 0, 0, 0, 0])


@pytest.mark.thorough
def test_a_cell_snaps_where_its_branch_ends():
    # The branch ends only on this coarse, quadratic mesh.
    model = fm.FirstOrder(fm.hexagonal_cell(1.0, 0.92, mesh_size=0.25), RUBBER, element="plain")
    q = np.array([-0.07, -0.0065, -0.077, -0.099])
    solver = core_of(model).solver
    cell, status, switched = solver.reach(solver.rest, q[None], 1e-20)
    assert status == 0 and switched
    assert solver.lowest_mode(cell, np.zeros(1))[1] > 0
    assert solver.backend.linearise(cell.q, cell.w).stable.all()
