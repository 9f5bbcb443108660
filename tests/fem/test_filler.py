"""A filler of low degree in the hole of a solid of high degree."""

from dataclasses import replace

import numpy as np
import pytest

from fenics_micromorph.fem.filler import Filler, filled
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.specimens import grids


@pytest.mark.parametrize("degree", [3, 4])
def test_an_affine_field_is_continued_exactly(degree):
    grid = grids.grid(*[np.linspace(-2, 2, 5)] * 2, "triangle")
    hole = np.abs(grid.points[grid.elements].mean(axis=1)).max(axis=1) < 1
    solid = raised(elements.select(grid, ~hole), degree).mesh
    # The walls bulge between their vertices, which the filler knows nothing of.
    solid = replace(solid, points=solid.points + 0.05 * np.sin(np.pi * solid.points[:, ::-1]))
    whole = filled(solid, elements.select(grid, hole))
    assert len(whole.points) == (4 * degree + 1) ** 2
    nodes, H = np.arange(len(whole.points)), np.array([[0.1, 0.2], [-0.3, 0.4]])
    known = (nodes < len(solid.points))[:, None].repeat(2, axis=1)
    samples = np.random.default_rng(0).uniform(-1.9, 1.9, (200, 2))
    found = Filler(whole, known, nodes, samples).sample(known * (whole.points @ H))
    assert found == pytest.approx(samples @ H, abs=1e-8)
