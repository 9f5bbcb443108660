import numpy as np
import pytest

from fenics_micromorph.common.blend import NotSmooth, fitted


def smooth(x):
    return np.array([np.exp(0.4 * x[0]) * (2 + np.sin(x[1] + x[2] / 2)), 1 / (3 + x[0] + x[1])])


@pytest.mark.parametrize("sides", [(0, 0, 0), (0, 1, 0), (0, -1, 0)])
def test_it_follows_graded_values_everywhere_and_keeps_the_slopes_of_the_others(sides):
    def guarded(x):
        assert x[1] * sides[1] >= 0
        return smooth(x)

    blend = fitted(guarded, [True, False, True], 1e-7, sides)
    for x in np.random.default_rng(0).uniform(-1, 1, (20, 3)) * [1, 0, 1]:
        value, *slopes = blend.terms(x[None])[0] @ blend.coefficients
        assert value == pytest.approx(smooth(x), abs=2e-6) == blend(x)
        differences = [(smooth(x + h) - smooth(x - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
        assert np.array(slopes) == pytest.approx(np.array(differences), abs=5e-5)
        samples = np.array([smooth(point) for point in blend.points])
        assert np.array(blend.shares(x.tolist())) @ samples == pytest.approx(value)


def test_what_does_not_vary_has_one_term():
    blend = fitted(lambda x: np.array([1.0, 2.0]), [True, False], 1e-9)
    assert not blend.varies and len(blend.points) == 1


def test_a_jump_is_refused():
    with pytest.raises(NotSmooth, match="misses it"):
        fitted(lambda x: 2 + np.sign(x - 0.1), [True], 1e-6)
