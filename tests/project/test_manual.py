import re
import sys
from types import SimpleNamespace

import harness
import manual
import meshio
import numpy as np
import pytest
import run as benchmarks
from support import ROOT

from fenics_micromorph.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.thorough
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_examples_run(page, coarse_cell, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mesh = coarse_cell.mesh
    cells = [("triangle6", mesh.elements[:, [0, 1, 2, 5, 3, 4]])]
    meshio.write_points_cells(
        "cell.msh", np.pad(mesh.points, [(0, 0), (0, 1)]), cells, file_format="gmsh"
    )
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert "fm" in names
    if page.name == "tutorial.md":
        assert capsys.readouterr().out == "".join(blocks(page, "text"))
    for picture in re.findall(r'"([\w/]+\.png)"', "".join(blocks(page, "python"))):
        assert (tmp_path / picture).stat().st_size > 5000


@pytest.mark.thorough
@pytest.mark.parametrize("case", [case for page in PAGES for case in blocks(page, "toml")])
def test_the_case_files_are_valid(case, tmp_path):
    (tmp_path / "case.toml").write_text(case)
    assert main(["check", str(tmp_path / "case.toml")]) == 0


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}


def test_every_measured_table_and_picture_comes_from_a_benchmark():
    pages = "".join(page.read_text() for page in PAGES)
    sources = [*(ROOT / "benchmarks").glob("bench_*.py"), ROOT / "demos/paper/figures.py"]
    made = "".join(path.read_text() for path in sources)
    tables = re.findall(r"<!-- measured: (\S+) -->\n\n\|", pages)
    assert len(tables) == len(set(tables)) == pages.count("<!-- measured") > 0
    assert [name for name in tables if f'"{name}"' not in made] == []
    shown = set(re.findall(r"images/([\w.]+)\)", pages))
    assert shown == {path.name for path in (ROOT / "docs/images").iterdir()}
    # The README and the tutorial draw their own.
    made += "".join(blocks(PAGES[0], "python") + blocks(ROOT / "docs/tutorial.md", "python"))
    stems = [re.sub(r"^tutorial_|\d*\.\w+$", "", name) for name in shown]
    assert [stem for stem in stems if not re.search(rf'"{stem}[."{{]', made)] == []


def test_a_measured_table_takes_the_place_of_the_old_one(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- measured: a -->\n\n| 1 |\n| 2 |\n\n<!-- measured: ab -->\n\n| 3 |\n")
    manual.put_table("a", "| \\4 |\n", tmp_path)
    assert page.read_text() == "<!-- measured: a -->\n\n| \\4 |\n\n<!-- measured: ab -->\n\n| 3 |\n"
    with pytest.raises(LookupError, match="0 pages"):
        manual.put_table("b", "| 5 |\n", tmp_path)


def test_the_benchmarks_go_on_after_a_section_that_fails(monkeypatch, capsys):
    def broken():
        harness.table(["a"], [[1]], "first")
        raise RuntimeError("no luck")

    written = []
    reports = {"broken": broken, "sound": lambda: harness.table(["b"], [[2]], "second")}
    for name, report in reports.items():
        monkeypatch.setitem(sys.modules, f"bench_{name}", SimpleNamespace(report=report))
    monkeypatch.setattr(benchmarks, "SECTIONS", list(reports))
    monkeypatch.setattr(manual, "put_table", lambda name, text: written.append(name))
    assert benchmarks.main(["--manual"]) == 1
    assert written == ["first", "second"]
    printed = capsys.readouterr()
    assert "In all" in printed.out
    assert "no luck" in printed.err and printed.err.endswith("failed: broken\n")
    assert benchmarks.main(["sound"]) == 0 and len(written) == 2
