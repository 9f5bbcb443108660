"""The choice of a cell's mesh and degree, and the error that is reported for it."""

from dataclasses import replace

import numpy as np
import pytest
from support import DIAMETER, RUBBER

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements

SQUEEZE = fm.uniform(H22=-0.1, P11=0)


def squeezed(cell, law=RUBBER):
    return fm.solve(fm.FirstOrder(cell, law), fm.infinite(), SQUEEZE, 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_reported_error_covers_that_against_a_finer_mesh(seed):
    random = np.random.default_rng(seed)
    cell = fm.square_cell(1, random.uniform(0.84, 0.94))
    law = fm.materials.neo_hookean(shear=1, bulk=10 ** random.uniform(1, 4))
    found = squeezed(cell, law)
    finer = squeezed(fm.FirstOrder(cell, law).cell.of_degree(5).finer(), law)
    assert abs(found.stress[0] / finer.stress[0] - 1) < found.summary["mesh_error"] <= 0.01


def test_a_given_size_keeps_its_elements(coarse_cell):
    chosen = fm.FirstOrder(coarse_cell, RUBBER).cell
    assert len(chosen.mesh.elements) == len(coarse_cell.mesh.elements)
    assert chosen.mesh.degree > coarse_cell.mesh.degree
    # The new nodes lie on the true circles, so the area is nearer than that of parabolas.
    solid = coarse_cell.area - np.pi * DIAMETER**2
    misses = [abs(elements.quadrature(c.mesh)[1].sum() - solid) for c in (chosen, coarse_cell)]
    assert misses[0] < misses[1] / 2


def test_a_mesh_that_the_user_changed_is_kept():
    cell = fm.square_cell(1, 0.87)
    points = cell.mesh.points + 1e-3 * np.sin(2 * np.pi * cell.mesh.points[:, ::-1])
    changed = replace(cell, mesh=replace(cell.mesh, points=points))
    mesh = fm.FirstOrder(changed, RUBBER).cell.mesh
    assert np.allclose(mesh.points[mesh.elements[:, :3]], points[cell.mesh.elements[:, :3]])


@pytest.mark.thorough
@pytest.mark.parametrize("make", [fm.DNS, fm.Micromorphic])
def test_a_stiff_bulk_takes_hardly_more_iterations(make):
    def iterations(bulk):
        model = make(fm.square_cell(10, 8.696), fm.materials.neo_hookean(shear=1, bulk=bulk))
        return fm.solve(model, fm.strip(80), fm.compression(0.12), 4).summary["counts"][
            "iterations"
        ]

    assert iterations(1e5) <= 1.2 * iterations(50)
