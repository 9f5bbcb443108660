"""`check` estimates a large cell's memory without solving it."""

import re
import subprocess
import sys

import meshio
import numpy as np
import pytest

import fenics_micromorph as fm
from fenics_micromorph.cli import case
from fenics_micromorph.cli.main import main

CELL = '[cell]\nkind = "cubic"\nsize = 10\ndiameter = 11.5\nmesh_size = 10\n'
BOX = '[specimen]\nkind = "box"\nwidth = 80\nheight = 80\ndepth = 80\ndivisions = [2, 2, 2]\n'
FIRST_ORDER = '[method]\nname = "first-order"\n'


@pytest.mark.thorough
def test_a_sketch_has_the_sizes_of_its_model(tmp_path, capsys, monkeypatch):
    def check(text):
        (tmp_path / "case.toml").write_text(text)
        assert main(["check", str(tmp_path / "case.toml")]) == 0
        return capsys.readouterr().out

    built = check(CELL + BOX + FIRST_ORDER)
    monkeypatch.setattr(case, "_LARGE", 0)
    for name in ("FirstOrder", "Micromorphic", "find_modes"):
        monkeypatch.setattr(fm, name, None)
    assert check(CELL + BOX + FIRST_ORDER) == built
    assert "not sought" in check(CELL + BOX)


def megabytes(folder):
    """What `check` estimates for a folder's case, and the peaks of checking and of running it."""

    def peak(*words):
        script = "import sys; from fenics_micromorph.cli.main import main; main(sys.argv[1:]); "
        script += "print(open('/proc/self/status').read())"
        said = subprocess.check_output([sys.executable, "-c", script, *words], cwd=folder).decode()
        return said, int(re.search(r"VmHWM:\s*(\d+)", said)[1]) / 1000

    said, checking = peak("check", "case.toml")
    estimate = float(re.search(r"about ([\d,]+) MB", said)[1].replace(",", ""))
    said, running = peak("run", "case.toml", "--out", "out")
    assert "The result is in" in said
    return estimate, checking, running


@pytest.mark.thorough
def test_the_estimate_allows_for_large_elements(tmp_path):
    cell = '[cell]\nkind = "cubic"\nsize = 10\ndiameter = 8\n[specimen]\nkind = "infinite"\n'
    (tmp_path / "case.toml").write_text(f"{cell}{FIRST_ORDER}[load]\nH22 = -0.001\nsteps = 1")
    estimate, _, running = megabytes(tmp_path)
    assert 2 / 3 < estimate / running < 2


@pytest.mark.slow
def test_the_estimate_is_near_the_measured_peak(tmp_path):
    n, ring = 16, [(0, 0), (1, 0), (1, 1), (0, 1)]
    x = (np.indices((n, n, n)) + 0.5) * 2 * np.pi / n
    solid = abs(sum(np.sin(x[i]) * np.cos(x[i - 2]) for i in range(3))) < 0.45
    corners = [(*corner, k) for k in (0, 1) for corner in ring]
    rows = (np.argwhere(solid)[:, None] + corners) @ [(n + 1) ** 2, n + 1, 1]
    points = np.indices((n + 1,) * 3, float).reshape(3, -1).T
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, [("hexahedron", rows)]))
    text = f'[cell]\nkind = "file"\nfile = "a.xdmf"\n[specimen]\nkind = "infinite"\n{FIRST_ORDER}'
    (tmp_path / "case.toml").write_text(f"{text}[load]\nH22 = -0.001\nsteps = 1")

    estimate, checking, running = megabytes(tmp_path)
    assert checking < estimate / 3 and 2 / 3 < estimate / running < 2
