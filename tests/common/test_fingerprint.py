"""Marks are stored, so they must stay what their formula says."""

import numpy as np
import pytest

from fenics_micromorph.common.fingerprint import mark


@pytest.mark.parametrize("size", [0, 1, 4, 1000])
def test_a_mark_has_the_size_the_norm_and_two_projections(size):
    values, phases = np.random.default_rng(0).normal(size=size), np.arange(1, size + 1)
    projections = values @ np.sin(phases), values @ np.cos(0.37 * phases)
    assert mark(values) == pytest.approx([size, np.linalg.norm(values), *projections], rel=1e-11)
