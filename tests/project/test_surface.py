"""The public names. A change of surface.txt that breaks a program needs a step in the changelog."""

import html
import inspect
import re
from pathlib import Path

from mpi4py import MPI

import pytest
from support import ROOT

import fenics_micromorph as fm
from fenics_micromorph.bloch.buckling import Buckling
from fenics_micromorph.cli import main, schema
from fenics_micromorph.design.optimize import Optimum
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.local.fields import LocalFields, Peaks
from fenics_micromorph.models.homogenized import Response
from fenics_micromorph.output.snaps import Snap
from fenics_micromorph.run.bands import Bands, Sweep


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )
    return f"{name}{bare}".replace(repr(MPI.COMM_WORLD), "COMM_WORLD")


def members(kind):
    for member in (member for member in dir(kind) if not member.startswith("_")):
        attribute, path = getattr(kind, member), f"{kind.__name__}.{member}"
        yield signature(path, attribute) if callable(attribute) else path


def python_surface():
    for name in fm.__all__:
        value = getattr(fm, name)
        if inspect.ismodule(value):
            yield from (signature(f"{name}.{f}", getattr(value, f)) for f in value.__all__)
        elif name == "Result" or not callable(value) or name.endswith(("Error", "Warning")):
            yield name
        else:
            yield signature(name, value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            yield from members(value)
    yield from (*members(LocalFields), *members(Peaks), *members(Bands))
    yield from (
        signature(f"{shown.__name__}.plot", shown.plot) for shown in (Cell, Specimen, Sweep)
    )
    for returned in (Buckling, Optimum, Response, Snap):
        yield from (f"{returned.__name__}.{name}" for name in returned.__dataclass_fields__)


def case_keys(table=schema.Table):
    for model in table.__subclasses__():
        for key, field in model.model_fields.items():
            plain = field.default_factory is None and not field.is_required()
            yield f"[{model.__name__}] {key}" + f" = {field.default!r}" * plain
        yield from case_keys(model)


def flags():
    commands = main._parser()._subparsers._group_actions[0].choices
    for name, command in commands.items():
        words = [max(a.option_strings, key=len, default=a.dest) for a in command._actions]
        yield from (f"micromorph {name} {word}" for word in words)


def surface():
    return sorted({*python_surface(), *case_keys(), *flags()})


def test_the_public_surface_is_pinned():
    assert surface() == Path(__file__).with_name("surface.txt").read_text().splitlines()


def signatures():
    inherited = {f"{model}.response(q)" for model in ("ClosedForm", "FirstOrder", "Surrogate")}
    return {line for line in python_surface() if "(" in line} - inherited


def test_the_manual_gives_every_signature():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    documented = {line.strip() for line in lines if line.startswith("    ") and "(" in line}
    assert documented == signatures()


@pytest.mark.thorough
def test_the_built_page_gives_every_signature_with_its_docstring(site):
    page = (site / "api.html").read_text()
    entries = re.findall(r'<code class="language-text">(.*)\n</code></pre>\n<p>', page)
    assert set(map(html.unescape, entries)) == signatures()
    text = " ".join(html.unescape(re.sub("<[^>]+>", "", page)).split())
    for function in (fm.solve, fm.DNS, fm.materials.gent, fm.Result.stress):
        assert function.__doc__.splitlines()[0] in text
    assert "comm: The ranks that share the work." in text


@pytest.mark.thorough
def test_the_built_manual_typesets_its_equations(site):
    page = (site / "theory.html").read_text().partition('role="main"')[2].partition("<footer")[0]
    displayed = (ROOT / "docs/theory.md").read_text().count("$$") / 2
    assert page.count('display="block"') == displayed > 0
    assert not re.findall(r"[$\\].{0,20}", page)


@pytest.mark.thorough
def test_the_built_manual_loads_nothing_from_the_network(site):
    loading = {
        "html": r"<(?!a\b)\w+[^>]*\b(?:src|href|srcset|data)=[\"']?([^\"' >]+)",
        "css": r"(?:url\(|@import\s+)[\"']?([^\"')]+)",
        "js": r"[\"']([^\"'\s]+\.(?:js|json|css))[\"']",
    }
    for ending, pattern in loading.items():
        texts = [path.read_text() for path in site.rglob(f"*.{ending}")]
        addresses = {address for text in texts for address in re.findall(pattern, text)}
        assert addresses
        assert not {address for address in addresses if re.match(r"(\w+:)?//", address)}
