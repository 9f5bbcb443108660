"""Conditions that are functions of position, with features that few samples would miss."""

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.loads.setup import set_up

pytestmark = pytest.mark.filterwarnings("error")
PLATE, BLOCK = fm.rectangle(100, 40), fm.box(100, 40, 100, element="tetrahedron")


def boundary(specimen, condition, dimension=2):
    cell = (fm.square_cell, fm.cubic_cell)[dimension - 2](10, 0, mesh_size=10)
    held = fm.displacement("bottom", x=0, y=0, z=0 if dimension == 3 else None)
    setup = set_up(specimen, fm.loading(held, condition), cell)
    return Boundary(setup.specimen.mesh(cell), setup)


def patch(centre, width):
    return lambda X, load: load * (abs(X[0] - centre) < width / 2)


@pytest.mark.parametrize("centre", np.random.default_rng(0).uniform(5, 95, 3))
def test_a_narrow_traction_keeps_its_force_and_its_place(centre):
    bell = fm.traction("top", y=lambda X, load: load * np.exp(-(((X[0] - centre) / 0.02) ** 2)))
    for traction, force in ((bell, 0.02 * np.pi**0.5), (fm.traction("top", y=patch(centre, 1)), 1)):
        made = boundary(PLATE, traction)
        forces = made.forces(1.0)[:, 1]
        assert forces.sum() == pytest.approx(force, rel=0.005)
        assert forces @ made.mesh.points[:, 0] / forces.sum() == pytest.approx(centre, abs=0.005)


def test_a_narrow_traction_on_a_face():
    def spot(X, load):
        return load * np.exp(-((X[0] - 31) ** 2) - (X[2] - 57) ** 2)

    forces = boundary(BLOCK, fm.traction("top", y=spot), 3).forces(1.0)
    assert forces[:, 1].sum() == pytest.approx(np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("specimen", "condition", "message"),
    [
        (PLATE, fm.traction("top", y=patch(31.4159, 0.013)), "over 1% off"),
        (PLATE, fm.traction("top", y=patch(31.4159, 1e-6)), "zero wherever"),
        (fm.strip(40), fm.traction("top", y=patch(70, 5)), "zero wherever"),
        (PLATE, fm.displacement("top", y=patch(31.4159, 0.1)), "changes between the mesh's nodes"),
    ],
)
def test_what_the_samples_miss_is_reported(specimen, condition, message):
    with pytest.warns(fm.ValidityWarning, match=message):
        boundary(specimen, condition)


def test_smooth_and_late_functions_raise_no_alarm():
    boundary(PLATE, fm.displacement("top", y=lambda X, load: load * np.sin(X[0] / 16)))
    boundary(PLATE, fm.displacement("top", y=lambda X, load: 0 * X[0]))
    boundary(PLATE, fm.traction("top", x=0, y=lambda X, load: max(0, 0.05 - abs(load - 0.6))))


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_strip_refuses_a_narrow_feature(dimension):
    def notched(X, load):
        return load * (1 + (abs(X[2 * dimension - 4] - 4.321) < 0.01))

    with pytest.raises(fm.InputError, match="varies along"):
        boundary(fm.strip(40), fm.traction("top", y=notched), dimension).check_uniform(np.ones(1))
