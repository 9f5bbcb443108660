"""Specimens whose regions have different cells, or none."""

from mpi4py import MPI

import numpy as np
import pytest
from support import RUBBER, SIZE, mismatch

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements

pytestmark = pytest.mark.parallel
LOAD = fm.compression(0.06)
STEEL = fm.materials.neo_hookean(shear=1e4, bulk=1e4)


def layered(names, heights, **options):
    def regions(X):
        return np.array(names)[np.searchsorted(np.cumsum(heights)[:-1] * SIZE, X[1])]

    return fm.rectangle(2 * SIZE, sum(heights) * SIZE, periodic=True, regions=regions, **options)


def pointwise(diameter, **options):
    cell = fm.square_cell(SIZE, diameter, mesh_size=SIZE / 4, **options)
    return fm.Micromorphic(cell, RUBBER, kinematics="point")


def test_solid_layers_are_springs_in_series(coarse_cell):
    soft = fm.materials.neo_hookean(shear=0.1, bulk=0.3)
    models = {"holes": fm.FirstOrder(coarse_cell, RUBBER), "foam": fm.Solid(soft)}
    result = fm.solve(models, layered(["holes", "foam"], [3.3, 1.7]), fm.compression(1e-6), 1)
    modulus = models["holes"].response([0] * 4).tangent[3, 3]
    assert result.stress[0] == pytest.approx(-5e-6 / (3.3 / modulus + 1.7 / 0.5), rel=1e-4)


def test_a_stiff_plate_clamps_the_pattern():
    model, rows = pointwise(8.67), {"divisions": (1, 10), "grading": 1}
    sandwich = layered(["plate", "core", "plate"], [1, 8, 1], **rows)
    between = fm.solve(
        {"core": model, "plate": fm.Solid(STEEL)}, sandwich, fm.compression(0.048), 1
    )
    alone = fm.solve(model, layered(["core"], [8], divisions=(1, 8), grading=1), LOAD, 1)
    assert between.stress == pytest.approx(alone.stress, rel=1e-3)
    assert not between.v[0, np.abs(between.points[:, 1] - 5 * SIZE) > 3.99 * SIZE].any()


@pytest.mark.parametrize("factor", [1, -1, 3])
def test_a_pattern_runs_on_across_a_border_whatever_its_modes_sign(coarse_cell, factor):
    first = pointwise(8.67)
    second = pointwise(8.67, modes=[lambda X: factor * coarse_cell.modes[0](X)])
    specimen = layered(["a", "b"], [4, 4], divisions=(1, 6))
    two, one = (fm.solve(m, specimen, LOAD, 2) for m in ({"a": first, "b": second}, first))
    assert two.stress == pytest.approx(one.stress, rel=1e-7)
    assert mismatch(two.v, one.v) < 0.01


def test_a_border_between_different_patterns_clamps_both():
    finer = fm.square_cell(SIZE / 2, 8.67 / 2, mesh_size=SIZE / 8)
    models = {"a": pointwise(8.67), "b": fm.Micromorphic(finer, RUBBER, kinematics="point")}
    result = fm.solve(models, layered(["a", "b"], [6, 6], divisions=(1, 8)), LOAD, 1)
    v, level = np.abs(result.v[0, :, 0]), result.points[:, 1] / SIZE
    assert not v[np.isclose(level, 6)].any()
    assert min(v[level < 6].max(), 2 * v[level > 6].max()) > 0.3


@pytest.mark.thorough
def test_regions_resume_and_are_drawn(tmp_path):
    out = MPI.COMM_WORLD.bcast(tmp_path)
    models = {"a": fm.Surrogate(pointwise(8.67)), "b": pointwise(8.3), "c": fm.Solid(RUBBER)}
    specimen = layered(["a", "b", "c"], [4, 4, 1], divisions=(1, 6))
    fm.solve(models, specimen, fm.compression(0.04), 1, out=out)
    with pytest.raises(fm.InputError, match="cannot resume"):
        fm.solve(
            models | {"b": pointwise(8.2)}, specimen, fm.compression(0.04), 1, out=out, resume=True
        )
    load = fm.compression([0.04, 0.06])
    resumed = fm.solve(models, specimen, load, 1, out=out, resume=True)
    assert resumed.stress == pytest.approx(fm.solve(models, specimen, load, 1).stress, rel=0.01)
    fm.load(out).plot_microstructure(out / "regions.png")
    fm.load(out).plot_cells(out / "cells.png")


def test_the_mesh_follows_a_round_insert(coarse_cell, recwarn):
    def regions(X):
        return np.where(np.hypot(X[0] - 93, X[1] - 101) < 47, "insert", "sheet")

    mesh = fm.rectangle(200, 200, regions=regions).mesh(coarse_cell)
    areas = np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))
    assert areas == pytest.approx([np.pi * 47**2, 200**2 - np.pi * 47**2], rel=0.02)
    assert elements.jacobians(mesh).min() > 0 and not recwarn
    fm.rectangle(200, 200, divisions=(4, 4), order=1, regions=regions).mesh(coarse_cell)
    assert MPI.COMM_WORLD.rank or "misplaces" in str(recwarn[0].message)


def test_bad_regions_are_named(coarse_model):
    specimen, resolved = layered(["a", "b"], [2, 2]), fm.DNS(coarse_model.cell, RUBBER)
    for models, cause in [
        ({"a": coarse_model}, "regions are"),
        ({"a": coarse_model, "b": resolved}, "all be homogenized"),
        ({}, "must be a model"),
    ]:
        with pytest.raises(fm.InputError, match=cause):
            fm.solve(models, specimen, LOAD)
