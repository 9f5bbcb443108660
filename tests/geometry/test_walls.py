"""Walls that cross."""

import numpy as np
import pytest

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.geometry.walls import outline_of


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("turns", "crosses"), [(1e-6, False), (0.9, False), (1.1, True)])
def test_a_flat_side_may_curl_through_itself(order, turns, crosses):
    mesh = grids.grid(np.array([0, 0.01]), np.linspace(0, 1, 40), "triangle")
    mesh = elements.quadratic(mesh) if order == 2 else mesh
    (x, y), angle = mesh.points.T, 2 * np.pi * turns
    curled = (1 / angle + x + 0.002 * y) * np.array([np.cos(angle * y), np.sin(angle * y)])
    assert outline_of(mesh).crossing(curled.T - [1 / angle, 0] - mesh.points) == crosses
