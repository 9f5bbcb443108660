"""Values of an independent NumPy implementation, quoted so that they are checked everywhere.

It used the plain element on another mesh of the same cell, about as fine as ours at ℓ/20.
"""

import numpy as np
import pytest
from support import DIAMETER, PAPER, RUBBER, SIZE

import fenics_micromorph as fm

LOAD = fm.compression([0.02, 0.075])


@pytest.fixture(scope="module")
def cell():
    return fm.square_cell(SIZE, DIAMETER, mesh_size=SIZE / 20)


def test_the_moduli(cell):
    tangent = fm.FirstOrder(cell, RUBBER, element="plain").response(np.zeros(4)).tangent
    assert tangent[[0, 0, 1], [0, 3, 1]] == pytest.approx([1.028105, 0.267852, 0.067937], rel=0.005)


def test_a_pointwise_cell(cell):
    model = fm.Micromorphic(cell, RUBBER, element="plain", turning=False)
    state = model.response([0, 0, 0, -0.05, 0.3, 0, 0.04])
    assert state.energy == pytest.approx(0.001464606, rel=1e-3)
    assert state.stress[[3, 6]] == pytest.approx([-0.04830234, 0.01308441], rel=1e-3)
    assert state.tangent[[5, 6], [5, 6]] == pytest.approx([0.3571604, 0.3300865], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "ratio", "stress"),
    [
        ({}, 4, -0.05546),
        ({}, 12, -0.04630),
        ({"orthogonality": "moments"}, 5, -0.05449),
        ({"kinematics": "point"}, 4, -0.05586347),
        ({"kinematics": "point"}, 12, -0.04638369),
    ],
)
@pytest.mark.thorough
def test_the_strip(cell, options, ratio, stress):
    result = fm.solve(
        fm.Micromorphic(cell, RUBBER, element="plain", **PAPER | options),
        fm.strip(ratio * SIZE),
        LOAD,
        1,
    )
    assert result.stress == pytest.approx([-0.02129, stress], rel=1e-3)


@pytest.mark.thorough
def test_the_ensemble(cell):
    result = fm.solve(
        fm.Ensemble(cell, RUBBER, element="plain", shifts=4), fm.strip(4 * SIZE), LOAD, 1
    )
    assert result.stress == pytest.approx([-0.02165147, -0.06036749], rel=0.01)
