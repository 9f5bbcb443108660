"""What is released cannot be taken back. surface.txt only ever gains lines."""

import inspect
from pathlib import Path

from mpi4py import MPI

from support import ROOT

import fenics_micromorph as fm
from fenics_micromorph.bloch.buckling import Buckling
from fenics_micromorph.cli import main, schema
from fenics_micromorph.models.homogenized import Response
from fenics_micromorph.output.snaps import Snap


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )
    return f"{name}{bare}".replace(repr(MPI.COMM_WORLD), "COMM_WORLD")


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
            for member in (member for member in dir(value) if not member.startswith("_")):
                attribute, path = getattr(value, member), f"{name}.{member}"
                yield signature(path, attribute) if callable(attribute) else path
    for returned in (Buckling, Response, Snap):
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


def test_the_manual_gives_every_signature():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    documented = {line.strip() for line in lines if line.startswith("    ")}
    actual = {line for line in python_surface() if "(" in line}
    inherited = {f"{model}.response(q)" for model in ("ClosedForm", "FirstOrder", "Surrogate")}
    assert documented == actual - inherited
