"""The seam itself, in two and three dimensions."""

import basix.ufl
import numpy as np
import pytest
import scipy
import ufl
from support import differentiate, mismatch

from fenics_micromorph.kinematics import THEORIES


@pytest.fixture(params=[(name, d) for name in THEORIES for d in (2, 3)], ids=str)
def kinematics(request):
    name, dimension = request.param
    return THEORIES[name](dimension, 2, 5.0)


def test_q_is_h_by_rows_then_each_amplitude_with_its_gradient(kinematics):
    d, q = kinematics.dimension, np.arange(kinematics.size, dtype=float)
    H, v, slopes = kinematics.split(q)
    assert [*H.ravel(), v[0], *slopes[0], v[1], *slopes[1]] == q.tolist()
    assert kinematics.join(H[None], v, slopes).tolist() == [q.tolist()]
    assert kinematics.units.tolist() == [1] * d**2 + 2 * [0.2, *[1] * d]


def test_f_is_the_gradient_of_the_displacement(kinematics):
    d, draw = kinematics.dimension, np.random.default_rng(0)
    q, at, waves = (
        draw.normal(size=kinematics.size),
        draw.normal(size=d),
        draw.normal(size=(3, d, d)),
    )
    X = ufl.SpatialCoordinate(ufl.Mesh(ufl_element(d)))
    *modes, w = (ufl.as_vector([ufl.sin(ufl.dot(ufl.as_vector(k), X)) for k in m]) for m in waves)
    F = kinematics.deformation_gradient(ufl.as_vector(q), X, modes, w)
    values = np.array([[F[i, j](tuple(at)) for j in range(d)] for i in range(d)])

    def displacement(x):
        *modes, w = np.sin(waves @ x)[:, None]
        return kinematics.displacement(q[None], x[None], np.array(modes), w)[0, 0]

    slope = np.eye(d) + differentiate(displacement, at, [1e-4] * d)
    if not kinematics.windowed:
        # The amplitudes vary from one macro point to the next, not within the cell.
        slope += np.sin(waves[:2] @ at).T @ kinematics.split(q)[2]
    assert mismatch(values, slope) < 1e-9


def test_turning_modes_move_rigidly_with_the_cell(kinematics):
    d, draw = kinematics.dimension, np.random.default_rng(1)
    turning = type(kinematics)(d, 2, 5.0, turning=True)
    H, v, slopes = turning.split(0.1 * draw.normal(size=(1, turning.size)))
    X, w, *modes = draw.normal(size=(4, 7, d))
    R = scipy.stats.special_ortho_group.rvs(d, random_state=2)
    before, after = (
        X + turning.displacement(turning.join(strain, v, slopes), X, np.array(modes), w)
        for strain in (H, R @ (np.eye(d) + H) - np.eye(d))
    )
    assert mismatch(after, before @ R.T) < 1e-12


def ufl_element(dimension):
    shape = {2: "triangle", 3: "tetrahedron"}[dimension]
    return basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))
