"""Random valid cases, each solved with default settings and then checked from outside."""

import numpy as np
import pytest

import fenics_micromorph as fm


def random_case(seed):
    draw = np.random.default_rng(seed)
    size, c1 = 10 ** draw.uniform(-3, 2), 10 ** draw.uniform(-2, 7)
    cell = fm.square_cell(size, size * draw.uniform(0.5, 0.95))
    material = fm.materials.bertoldi(
        c1=c1, c2=c1 * draw.uniform(0, 1), bulk=c1 * 10 ** draw.uniform(1, 3)
    )
    strip = fm.strip(size * draw.uniform(4, 24))
    load, steps = fm.compression(draw.uniform(0.005, 0.12)), int(draw.integers(1, 31))
    return fm.Micromorphic(cell, material), strip, load, steps


def residual_and_stiffness(model, heights, nodal):
    """The strip's equations for (u1, u2, v) at its inner nodes, from cells loaded afresh."""
    residual, stiffness = np.zeros(nodal.size), np.zeros((nodal.size,) * 2)
    for element, h in enumerate(np.diff(heights)):
        B = np.zeros((7, 6))
        B[[1, 3, 6]] = np.hstack([-np.eye(3), np.eye(3)]) / h
        B[4, [2, 5]] = 0.5
        own = slice(3 * element, 3 * element + 6)
        response = model.response(B @ nodal.ravel()[own])
        residual[own] += h * B.T @ response.stress
        stiffness[own, own] += h * B.T @ response.tangent @ B
    return residual[3:-3], stiffness[3:-3, 3:-3]


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=() if 1 <= n <= 3 else pytest.mark.slow) for n in range(200)]
)
def test_a_random_case_ends_stable_and_converged(seed, recwarn):
    model, strip, load, steps = random_case(seed)
    result = fm.solve(model, strip, load, steps)
    assert result.strain == pytest.approx(load.loads(steps))
    nodal = np.column_stack([result.displacement[-1], result.v[-1]])
    residual, stiffness = residual_and_stiffness(model, result.points[:, 1], nodal)
    assert np.abs(residual).max() < 1e-6 * abs(result.stress[-1])
    assert np.linalg.eigvalsh(stiffness)[0] > 0
