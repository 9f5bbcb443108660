"""Case files: their defaults, their faults, and the forms that editors save them in."""

import re
import unicodedata
from pathlib import Path
from unittest import mock

import pytest

from fenics_micromorph.cli.main import main
from fenics_micromorph.cli.reading import read_case

CASES = Path(__file__).parents[2] / "demos" / "cases"
CLEAN = '# café, 7.5 % ± 1\n[cell]\nkind = "hexagonal"\nsize = 2.5\n[method]\nname = "dns"\n'


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "mön cas.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


def test_the_defaults_are_the_papers_problem(saved, tmp_path):
    assert main(["init", str(tmp_path / "new.toml")]) == 0
    defaults = read_case(saved("[cell]"))
    assert read_case(tmp_path / "new.toml") == defaults
    assert read_case(CASES / "compression.toml") == defaults


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN + "\x1a",
        CLEAN.replace(" ", "\xa0"),
        CLEAN.upper(),
        CLEAN.title(),
    ],
    ids=range(11),
)
def test_other_spellings_give_the_same_case(saved, data):
    assert read_case(saved(data)) == read_case(saved(CLEAN))


@pytest.mark.parametrize(
    "typed",
    [
        '"my meshes/né.msh"',
        r'"my meshes\né.msh"',
        r'"my meshes\\né.msh"',
        r"'my meshes\né.msh'",
        r'"my meshes/n\u00e9.msh"',
        unicodedata.normalize("NFD", '"my meshes/né.msh"'),
    ],
)
def test_paths_start_from_the_case_file(saved, tmp_path, typed):
    mesh = tmp_path / "my meshes" / "né.msh"
    mesh.parent.mkdir()
    mesh.touch()
    assert mesh.samefile(read_case(saved(f'[cell]\nkind = "file"\nfile = {typed}')).cell.file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cel]\nsize = 1", "unknown table 'cel'.*Did you mean 'cell'"),
        ("[cell]\ndiametre = 8", r"\[cell\] .*diametre = 8.*'size'.*Did you mean 'diameter'"),
        ("[cell]\nkind = 'sqare'", r"\[cell\] kind = 'sqare' must be one of.*mean 'square'"),
        ("[method]\nname = 'closed_form'", r"\[method\] name = .*Did you mean 'closed-form'"),
        (
            "[cell]\nsize = '9,97'",
            r"\[cell\] size = '9,97' must be a finite number.*without quotes",
        ),
        ("[cell]\nsize = 9,97", "not valid TOML.*line 2.*size = 9,97"),
        ("[cell]\nsize = nan", "size = nan must be a finite number greater than zero"),
        ("[cell]\nsize = 1" + "0" * 400, "size = 1.* must be a finite number"),
        ("[cell]\nsize = 1\nSize = 2", "'size' twice"),
        ("[cell]\ndiameter = 10", r"\[cell\] diameter = 10.0 .*touch or overlap"),
        ("[cell]\nkind = 'file'", r"\[cell\] needs the key 'file'"),
        ("[cell]\nkind = 'file'\nfile = 'none.msh'", "none.msh: there is no such file"),
        ("[cell]\nmodes = '__import__(\"os\")'", "modes = .* must be one of"),
        (
            "[cell]\nkind = 'lattice'\nlattice = [[1, 0], [0, 1]]\n[[cell.holes]]\ndiameter = -1",
            r"\[cell.holes\] number 1 diameter = -1 must be",
        ),
        ("cell = 3", r"\[cell\] must be a table, not 3"),
        ("[material]\nlaw = 'neo-hookean'\nc1 = 1", "c1 = 1.*'shear', 'bulk'"),
        ("[material]\nc2 = -1", r"\[material\] c2 = -1.0 must not be negative"),
        ("[material]\nc1 = '1); abort(); //'", "c1 = .* must be a finite number"),
        ("[material.groups.rubber]\nbulk = 0", r"\[material.groups.rubber\] bulk = 0 must be"),
        ("[specimen]\nwidth = 20", r"\[specimen\] .*width = 20.*'height'"),
        ("[load]\nstrain = 7.5", "write 7.5 % as 0.075"),
        ("[load]\nsteps = true", "steps = True must be a whole number"),
        ("[load]\nstrain = [0.1, 0]\nsteps = [1]", "one count for each"),
        ("[load]\nstrain = 0.1\npath = 1", "strain = 0.1.*'path'"),
        ("[load.traction]\nboundary = 'top'", r"\[load.traction\] must be a list of tables"),
        ("[method]\nshift = [1]", r"shift = \[1\] must be two finite numbers"),
        ("[load]\nsteps = 1000000000", "from 1 to 100,000"),
        ("[cell]\nmesh_size = 1e-6", "limit of 200,000"),
        ("[specimen]\nkind = 'rectangle'\ndivisions = [9999, 9999]", "limit of 5,000,000"),
        ("[method]\nshifts = 100", "from 1 to 64"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (b"\x89PNG\r\n\x1a\n\x00\x01", "not valid TOML"),
        ("", "is empty"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_faults_are_named_before_meshing(saved, tmp_path, capsys, text, message):
    with mock.patch("gmsh.initialize", side_effect=AssertionError("meshing began")):
        assert main(["run", str(saved(text)), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["micromorphic", "dns"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[load.displacement]]\nboundary = 'botom'\nx = 0\ny = 0", "Did you mean 'bottom'"),
        ("[[load.traction]]\nboundary = 'top'\ny = 1", "no supports"),
        ("[material.groups.rubber]", "the cell's groups are"),
        ("[specimen]\nheight = 1e12", "past the limit"),
    ],
)
def test_check_finds_what_needs_the_meshes(saved, capsys, method, text, message):
    path = saved(f"cell.mesh_size = 2.5\nmethod.name = '{method}'\n{text}")
    assert main(["check", str(path)]) == 2
    assert message in capsys.readouterr().err
