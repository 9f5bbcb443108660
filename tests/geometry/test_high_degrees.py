"""Periodic meshes of high degree: their ties, copies, halves and nodal spaces."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.fem import meshes
from fenics_micromorph.geometry import elements, periodic, voids
from fenics_micromorph.geometry.cells.cell import tile
from fenics_micromorph.geometry.cells.smallest import primitive_part
from fenics_micromorph.geometry.degrees import raised
from fenics_micromorph.geometry.mesh import Mesh

CELLS = {
    "square": lambda: fm.square_cell(1, 0.85, mesh_size=0.3, modes="none"),
    "hexagonal": lambda: fm.hexagonal_cell(1, 0.85, mesh_size=0.3, modes="none"),
    "cubic": lambda: fm.cubic_cell(1, 0.8, mesh_size=1, modes="none"),
}


@pytest.fixture(scope="module", params=[(name, k) for name in CELLS for k in (3, 4)], ids=str)
def cell(request):
    name, degree = request.param
    cell = CELLS[name]()
    return primitive_part(replace(cell, mesh=raised(cell.mesh, degree).mesh))


def size(mesh):
    return elements.quadrature(mesh)[1].sum()


def test_ties_are_periodic(cell):
    wave = np.cos(2 * np.pi * cell.mesh.points @ np.linalg.inv(cell.lattice) + 0.3)
    tie = cell.periodicity
    assert np.allclose(tie @ wave[tie.argmax(axis=0).A1], wave)
    walls = voids.wall_facets(cell.mesh, cell.lattice)
    (void,) = voids.enclosures(cell.mesh, cell.lattice, tie, walls)
    assert not len(void.runs)


def test_copies_and_halves_keep_the_solid(cell):
    double = tile(cell, (2, 1, 1)[: cell.dimension])
    assert double.periodicity.shape[1] == 2 * cell.periodicity.shape[1]
    finer = cell.finer().mesh
    assert finer.degree == cell.mesh.degree
    assert size(finer) == pytest.approx(size(cell.mesh), rel=1e-9)
    assert (elements.coincident(finer.points, 1e-9) == np.arange(len(finer.points))).all()
    assert periodic.holds_together(finer, cell.lattice)


def test_nodal_spaces_have_the_nodes_of_the_mesh(cell):
    domain = meshes.distribute(cell.mesh, MPI.COMM_SELF)
    space, nodes = meshes.nodal_space(domain, cell.dimension)
    found = space.tabulate_dof_coordinates()[:, : cell.dimension]
    assert np.allclose(found, cell.mesh.points[nodes])


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_elements_that_touch_their_own_images(degree):
    points = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
    two = Mesh(points, np.array([[0, 1, 3], [0, 3, 2]]), "triangle", np.zeros(2, dtype=int))
    assert periodic.periodicity(raised(two, degree).mesh, np.eye(2)).shape[1] == degree**2
