"""The laws in a cell of three dimensions."""

import numpy as np
import pytest
import ufl
from spatial import brick_cell
from support import RUBBER, differentiate, mismatch

import fenics_micromorph as fm
from fenics_micromorph.element.law import Law

LANGEVIN = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


def isochoric(s):
    return s / s.prod() ** (1 / 3)


def first(s):
    return (isochoric(s) ** 2).sum()


# Each law with a bulk modulus of 20, and the rest of its energy in the principal stretches.
LAWS = {
    "neo_hookean": ({"shear": 1.0}, lambda s: ((s**2).sum() - 3) / 2 - np.log(s.prod())),
    "mooney_rivlin": (
        {"c1": 0.5, "c2": 0.1},
        lambda s: (
            0.5 * ((s**2).sum() - 3)
            + 0.1 * (((s.prod() / s) ** 2).sum() - 3)
            - 1.4 * np.log(s.prod())
        ),
    ),
    "yeoh": ({"c1": 0.5, "c2": 0.1}, lambda s: 0.5 * (first(s) - 3) + 0.1 * (first(s) - 3) ** 2),
    "gent": ({"shear": 1.0, "jm": 10.0}, lambda s: -5 * np.log1p(-(first(s) - 3) / 10)),
    "arruda_boyce": (
        {"mu": 1.0, "limit": 3.0},
        lambda s: sum(a * (first(s) ** i - 3**i) / 9 ** (i - 1) for i, a in enumerate(LANGEVIN, 1)),
    ),
    "ogden": (
        {"mu": [1.0], "alpha": [2.5]},
        lambda s: 2 / 2.5**2 * ((isochoric(s) ** 2.5).sum() - 3),
    ),
}
GENERAL = np.eye(3) + np.random.default_rng(1).uniform(-0.2, 0.2, (3, 3))
# The last ones have stretches that are equal, or nearly so.
STATES = [GENERAL, np.diag([1.2, 0.9, 0.9]), np.diag([0.8, 1.1, 1.1001]), 1.03 * np.eye(3)]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.thorough] * (name == "ogden")) for name in LAWS]
)
def test_a_law_has_its_energy_and_its_derivatives(name):
    parameters, rest = LAWS[name]
    program = Law(getattr(fm.materials, name)(**parameters, bulk=20.0), name, 3).program

    def energy(F):
        stretches = np.linalg.svd(F.reshape(3, 3), compute_uv=False)
        return rest(stretches) + 10 * (stretches.prod() - 1) ** 2

    states, steps = np.reshape(STATES, (-1, 9)), np.full(9, 1e-3)
    for F, value, stress in zip(states, *program(states)[:2], strict=True):
        assert value == pytest.approx(energy(F), rel=1e-8)
        assert mismatch(stress, differentiate(energy, F, steps)) < 1e-6
    near = states[:, None] + np.multiply.outer([1e-5, -1e-5], np.eye(9))[:, None]
    up, down = program(near.reshape(-1, 9))[1].reshape(near.shape)
    assert mismatch(program(states)[2], (up - down) / 2e-5) < 1e-6


@pytest.mark.parametrize(
    "law",
    [
        fm.materials.plane_stress(RUBBER, incompressible=True),
        fm.materials.plane_strain(RUBBER),
        lambda F: (ufl.inner(F, F) - 2) / 2 - ufl.ln(ufl.det(F)),
    ],
)
def test_a_plane_law_is_refused(law):
    with pytest.raises(fm.InputError, match="law for a 2×2 F, and this cell has three dimensions"):
        fm.FirstOrder(brick_cell(), law)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cell's mesh is too coarse")
def test_a_cell_of_ogden_s_law_responds_like_one_of_its_special_case():
    laws = (
        fm.materials.ogden(mu=[1.0], alpha=[2.0], bulk=20.0),
        fm.materials.yeoh(c1=0.5, bulk=20.0),
    )
    cell, load = brick_cell("tetrahedron"), fm.uniform(H22=-0.1, H13=0.05, P33=0)
    ogden, yeoh = (fm.solve(fm.FirstOrder(cell, law), fm.infinite(), load, 1) for law in laws)
    assert mismatch(ogden.P, yeoh.P) < 1e-6
