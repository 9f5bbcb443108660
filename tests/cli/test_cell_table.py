import numpy as np
import pytest
from matplotlib.image import imread

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main
from fenics_micromorph.cli.reading import read_case

LATTICE = 'kind = "lattice"\nlattice = [[10, 0], [0, 10]]\nmesh_size = 2\n[[cell.holes]]\n'


def written(folder, text):
    (folder / "case.toml").write_text(f"[cell]\n{text}")
    return folder / "case.toml"


def test_polar_and_spline_holes(tmp_path):
    text = 'shape = "polar"\nradius = 3\ncos = [[4, 0.1]]\nsin = [[2, 0.2]]\n[[cell.holes]]\n'
    text += 'shape = "spline"\npoints = [[4, 5], [5, 4], [6, 5], [5, 6]]'
    polar, spline = read_case(written(tmp_path, LATTICE + text)).cell.build().layout.curves
    theta = np.arctan2(*polar.points.T[::-1])
    radii = 3 * (1 + 0.1 * np.cos(4 * theta) + 0.2 * np.sin(2 * theta))
    assert np.hypot(*polar.points.T) == pytest.approx(radii)
    assert spline.centre == pytest.approx([5, 5])


def test_a_direction_may_be_a_uniform_load(tmp_path):
    case = read_case(written(tmp_path, "direction = {H22 = -0.3, p11 = 0, pressure = -1}"))
    load = case.cell.load()
    assert (load.strains[1, 1](1), list(load.stresses), *load.values(1)) == (-0.3, [(0, 0)], -1)
    assert case.model_dump()["cell"]["direction"] == {"h22": -0.3, "p11": 0, "pressure": -1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("direction = {H44 = 1}", "unknown key h44"),
        ('direction = {H22 = "1"}', "finite number"),
        ("direction = [1, 2]", "two rows"),
        (LATTICE + 'shape = "polar"\nradius = 3\ncos = [[2.5, 0.1]]', "whole n"),
    ],
)
def test_bad_cells_are_refused(tmp_path, text, cause):
    with pytest.raises(fm.InputError, match=cause):
        read_case(written(tmp_path, text)).cell.build()


def test_the_command_draws_the_instability_map(tmp_path, capsys):
    case, picture = written(tmp_path, "mesh_size = 2.5"), tmp_path / "map.png"
    assert main(["instabilities", str(case), "--angles", "2", "--out", str(picture)]) == 0
    rows = capsys.readouterr().out.splitlines()
    assert "pattern, 2×2" in rows[1] and rows[2].split() == ["180", ">", "0.3", "none"]
    assert imread(picture).std() > 0
