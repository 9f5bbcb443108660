"""Files and pictures of results in three dimensions."""

import meshio
import numpy as np
import pytest
from jobs import after_step
from PIL import Image
from spatial import solid_model
from support import mismatch

import fenics_micromorph as fm
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.skins import Skin
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.microstructure import Microstructure
from fenics_micromorph.output.record import read_record
from fenics_micromorph.output.response import axes_of

SHEAR = fm.loading(
    fm.displacement("bottom", x=0, y=0, z=0), fm.displacement("top", x=0, y=0, z=0.1)
)
JOB = fm.strip(2.0, mesh=2), SHEAR, 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("sheared")
    fm.solve(solid_model(), *JOB, out=out)
    return out


def test_the_files_have_the_third_axis(folder):
    result, history = (
        fm.load(folder),
        np.genfromtxt(folder / "history.csv", delimiter=",", names=True),
    )
    assert history["H32"] == pytest.approx([0.025, 0.05])
    assert history["reaction_top_z"] == pytest.approx(result.P[:, 2, 1])
    assert {"moment_top_x", "displacement_top_z"} <= set(history.dtype.names)
    grid = meshio.read(folder / "paraview/000002.vtu")
    assert mismatch(grid.point_data["v0"], result.displacement[1]) < 1e-12
    assert mismatch(grid.cell_data["P1"][0][0], result.P[1].ravel()) < 1e-6
    assert [axis.index for axis in axes_of(read_record(folder))] == [(2, 1), (2, 1)]


def test_an_interrupted_run_resumes(folder, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with after_step(1, interrupt), pytest.raises(KeyboardInterrupt):
        fm.solve(solid_model(), *JOB, out=tmp_path)
    resumed = fm.solve(solid_model(), *JOB, out=tmp_path, resume=True)
    assert mismatch(resumed.P, fm.load(folder).P) < 1e-8


def test_the_rebuilt_solid_follows_a_uniform_shear(folder):
    record = read_record(folder)
    solid = Microstructure(record.geometry)
    inside = np.abs(solid.points[:, 1] - 1) <= 1
    u = solid.displacement(record.steps[1])
    assert np.ptp(solid.points[inside], axis=0).min() > 0.8
    assert mismatch(u[inside], 0.05 * solid.points[inside, 1:2] * [0, 0, 1]) < 1e-5


def test_a_turn_about_the_line_of_sight_is_measured_on_the_skin():
    mesh = bricks([np.array([0.0, 1.0])] * 3, "hexahedron")
    faces, view = Skin(mesh).faces, surfaces.viewed(np.eye(3))
    turn = np.eye(3)
    turn[:2, :2] = elements.rotation(np.radians(20))
    moved = mesh.points @ view @ turn.T @ np.linalg.inv(view)
    assert surfaces.rotations(mesh.points, faces, moved - mesh.points) == pytest.approx(
        20, abs=0.01
    )


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["plot", "plot_fields", "plot_cells", "plot_microstructure"])
def test_pictures_show_something(folder, method, tmp_path):
    getattr(fm.load(folder), method)(tmp_path / "picture.png")
    pixels = np.asarray(Image.open(tmp_path / "picture.png").convert("L"))
    assert (pixels < 240).mean() > (0.01 if method == "plot" else 0.15)
