"""Halving edges at random, on every kind of element."""

from dataclasses import replace

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.facet_rules import facet_rule
from fenics_micromorph.geometry.specimens.specimen import periodic_classes
from fenics_micromorph.geometry.subdivision import closed, edge_lengths, halved

DISC = {"disc": fm.shapes.circle(17, centre=(21, 14))}
SLAB = {"slab": fm.shapes.box(y=(5, 12))}
SPECIMENS = {
    "triangles": fm.rectangle(40, 30, divisions=(2, 3), periodic=True, order=1),
    "curved triangles": fm.rectangle(40, 30, periodic=True, regions=DISC),
    "quadrilaterals": fm.rectangle(40, 30, element="quadrilateral", periodic=True, regions=SLAB),
    "tetrahedra": fm.box(40, 30, 20, divisions=(2, 2, 2), element="tetrahedron", periodic=True),
    "linear hexahedra": fm.box(40, 30, 20, divisions=(2, 2, 1), order=1, periodic=True),
    "hexahedra": fm.box(40, 30, 20, divisions=(3, 2, 2), regions=SLAB),
}


def plain_cell(dimension):
    return (fm.square_cell, fm.cubic_cell)[dimension - 2](10, 0, mesh_size=10, modes="none")


def measures(mesh):
    """Each region's size and each boundary's, and the size of all that is free."""
    sizes = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))
    rims = [elements.rim(mesh)[0], *mesh.boundaries.values()]
    return [*sizes, *(elements.norm(facet_rule(mesh, rows, 1)[2]).sum() for rows in rims)]


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_mesh_stays_conforming_periodic_and_named(name):
    specimen, rng = SPECIMENS[name], np.random.default_rng(1)
    first = mesh = specimen.mesh(plain_cell(len(specimen.lengths)))
    for _ in range(3):
        marked = rng.random(edge_lengths(mesh).shape) < 2 / len(mesh.elements)
        marked[0, 0] = True
        finer = halved(mesh, closed(mesh, marked, periodic_classes(mesh, specimen.periodic)))
        assert np.bincount(finer.parents)[marked.any(axis=1)].min() > 1
        np.testing.assert_array_equal(finer.mesh.points[: len(mesh.points)], mesh.points)
        mesh = finer.mesh
    # A hanging node would leave free facets inside, and an unmatched side is refused.
    np.testing.assert_allclose(measures(mesh), measures(first), rtol=1e-12)
    assert (len(np.unique(periodic_classes(mesh, specimen.periodic))) < len(mesh.points)) == (
        specimen.periodic
    )
    assert elements.jacobians(mesh).min() > 0
    assert len(np.unique(mesh.points.round(9), axis=0)) == len(mesh.points)
    assert len(np.unique(mesh.elements)) == len(mesh.points)


@pytest.mark.parametrize("name", ["triangles", "tetrahedra"])
def test_a_corner_is_refined_far_on_few_elements_of_good_shape(name):
    specimen = replace(SPECIMENS[name], periodic=False)
    first = mesh = specimen.mesh(plain_cell(d := len(specimen.lengths)))

    def quality(mesh):
        return (
            elements.quadrature(mesh)[1].sum(axis=1) / edge_lengths(mesh).max(axis=1) ** d
        ).min()

    for _ in range(8):
        marked = (
            np.ones(edge_lengths(mesh).shape, dtype=bool) & (mesh.elements == 0).any(1)[:, None]
        )
        mesh = halved(mesh, closed(mesh, marked, np.arange(len(mesh.points)))).mesh
    assert edge_lengths(mesh).min() < edge_lengths(first).min() / 200
    assert len(mesh.elements) < 40 * len(first.elements)
    assert quality(mesh) > quality(first) / 6


def test_fields_of_the_elements_degree_are_carried_exactly():
    mesh = SPECIMENS["quadrilaterals"].mesh(plain_cell(2))
    finer = halved(mesh)
    field, carried = ((m.points**2).prod(axis=1) for m in (mesh, finer.mesh))
    assert len(finer.mesh.elements) == 4 * len(mesh.elements)
    np.testing.assert_allclose(finer.interpolation @ field, carried, rtol=1e-12, atol=1e-9)


def test_a_finer_cell_keeps_its_symmetries():
    points = fm.square_cell(10, 8.7, mesh_size=3).finer().mesh.points
    for image in (points * [1, -1], points[:, ::-1]):
        assert np.abs(points[elements.nearest(points, image)] - image).max() < 1e-9
