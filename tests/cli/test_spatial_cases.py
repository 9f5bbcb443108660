"""Case files in three dimensions."""

import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.cli.main import main
from fenics_micromorph.cli.reading import read_case

CELL = """
[cell]
kind = "cubic"
size = 1
diameter = 0
mesh_size = 1
[method]
name = "first-order"
"""
BOX = '[specimen]\nkind = "box"\nwidth = 2\nheight = 4\ndepth = 3\ndivisions = [1, 2, 1]\n'


def written(folder, text):
    (folder / "case.toml").write_text(text)
    return str(folder / "case.toml")


def test_check_gives_the_sizes_of_a_box(tmp_path, capsys):
    load = """
    [[load.displacement]]
    boundary = "bottom"
    x = 0
    y = 0
    z = 0
    [[load.traction]]
    boundary = "front"
    between = [[0, 2], [2, 4]]
    z = 0.1
    """
    assert main(["check", written(tmp_path, CELL + BOX + load)]) == 0
    facts = " ".join(capsys.readouterr().out.split())
    assert "2 × 4 × 3 hole spacings" in facts
    assert "macro unknowns 108 Gauss points 54" in facts


def test_a_region_may_be_a_slab_a_ball_or_a_rod(tmp_path):
    shapes = ["z = [0, 1]", "centre = [0, 0, 0]", "centre = [0, 0]"]
    shapes[1:] = [f'shape = "circle"\ndiameter = 2\n{centre}' for centre in shapes[1:]]
    text = BOX + "".join(f'[[specimen.regions]]\nname = "a"\n{shape}\n' for shape in shapes)
    written(tmp_path, CELL + text)
    X = np.array([[0.5, 0, 0.5], [0.5, 0, 2], [2, 0, 0.5]])
    tables = read_case(tmp_path / "case.toml").specimen.regions
    held = [table.build().holds(X).tolist() for table in tables]
    assert held == [[True, False, True], [True, False, False], [True, True, False]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOX, "[specimen] the specimen has 3 dimensions, and the cell has 2"),
        ('[specimen]\nkind = "infinite"\n[load]\nH33 = -0.1', "[load] the load gives H33"),
        (CELL + BOX.replace("[1, 2, 1]", "[1, 2]"), "must be three whole numbers"),
        (CELL + "[material]\nplane_stress = true\nincompressible = true", "a law for a 2×2 F"),
        (CELL.replace("first-order", "closed-form"), "only for cells in two dimensions"),
    ],
)
def test_a_mix_of_dimensions_is_refused(text, message, tmp_path, capsys):
    assert main(["check", written(tmp_path, text)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.thorough
def test_a_case_runs(tmp_path):
    text = CELL + '[specimen]\nkind = "infinite"\n[load]\nH33 = -0.02\nP11 = 0\nsteps = 1'
    assert main(["run", written(tmp_path, text), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    result = fm.load(tmp_path / "out")
    assert result.H[0, 2, 2] == -0.02
    assert abs(result.P[0, 0, 0]) < 1e-6 * abs(result.P[0, 2, 2])
    assert (tmp_path / "out/fields.png").exists()
