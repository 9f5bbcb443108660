"""The ParaView files, as VTK reads them."""

import os
from unittest import mock

import numpy as np
import pytest
import pyvista

import fenics_micromorph as fm
from fenics_micromorph.output.paraview import write_paraview


def read(folder, step):
    reader = pyvista.get_reader(folder / "paraview" / "result.pvd")
    assert reader.time_values == [1, 2, 3]
    reader.set_active_time_point(step)
    return reader.read()[0]


@pytest.mark.parametrize("name", ["strip", "triangles", "quadrilaterals"])
def test_homogenized_fields(stored, name):
    result, grid = fm.load(stored(name)), read(stored(name), 1)
    assert set(grid.array_names) == {"v0", "v1", "P1", "P2", "P3", "energy"}
    np.testing.assert_array_equal(grid["v0"][:, :2], result.displacement[1])
    np.testing.assert_array_equal(grid["v1"], result.v[1, :, 0])
    # Nodes in the wrong order would give other sizes.
    sizes = grid.compute_cell_sizes()["Length" if name == "strip" else "Area"]
    assert sizes.sum() == pytest.approx(9.97 * (8 if name == "strip" else 20 * 9.97))
    assert np.average(grid["P1"][:, 3], weights=sizes) == pytest.approx(result.stress[1])


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("first-order", ["v0", "P1", "energy"]),
        ("dns", ["u", "group"]),
        ("ensemble", ["u_mean", "sigma"]),
    ],
)
def test_other_methods(stored, name, arrays):
    grid = read(stored(name), 2)
    assert set(grid.array_names) == set(arrays)
    np.testing.assert_array_equal(grid[arrays[0]][:, :2], fm.load(stored(name)).displacement[2])


def test_only_missing_steps_are_written(stored, tmp_path):
    result = fm.load(stored("strip"))
    write_paraview(result._record, tmp_path)
    index = (tmp_path / "result.pvd").read_text()
    assert index == (stored("strip") / "paraview" / "result.pvd").read_text()
    (tmp_path / "000001.vtu").write_text("kept")
    (tmp_path / "000002.vtu").unlink()
    write_paraview(result._record, tmp_path)
    assert (tmp_path / "000001.vtu").read_text() == "kept"
    assert pyvista.read(tmp_path / "000002.vtu").n_points == len(result.points)


def test_a_step_costs_the_same_however_many_came_before(tmp_path):
    cell = fm.square_cell(1.0, 0.8, mesh_size=0.25)
    model = fm.ClosedForm(cell, fm.materials.neo_hookean(shear=1.0, bulk=10.0))

    def file_operations(steps):
        with mock.patch("os.stat", wraps=os.stat) as stat, mock.patch("os.fsync") as sync:
            fm.solve(model, fm.strip(4.0), fm.compression(1e-3), steps, out=tmp_path / str(steps))
        return stat.call_count + sync.call_count

    _, few, more, most = map(file_operations, (1, 5, 15, 25))
    assert most - more <= more - few
