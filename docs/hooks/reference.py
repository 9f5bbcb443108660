"""Build the API page: each indented name in api.md gets its signature and its docstring."""

import functools
import inspect
import re
import sys
from typing import Any

from mpi4py import MPI

import docstring_parser

import fenics_micromorph as fm

# What functions return. Users never make these, so the package does not export them.
_RETURNED = {
    name: value
    for path, module in sorted(sys.modules.items())
    if path.startswith("fenics_micromorph.")
    for name, value in vars(module).items()
    if inspect.isclass(value) and value.__module__ == path
}
_TITLES = {"param": "Arguments", "attribute": "Attributes", "raises": "Raises"}


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Expand the page's lines."""
    if page.file.src_uri != "api.md":
        return markdown
    return re.sub(r"^    ([\w.]+)(\(.*\))?$", _entry, markdown, flags=re.MULTILINE)


def _entry(line: re.Match[str]) -> str:
    name, called = line.groups()
    first, *rest = name.split(".")
    value = functools.reduce(getattr, rest, getattr(fm, first, None) or _RETURNED[first])
    parsed = docstring_parser.parse(inspect.getdoc(value) or "", docstring_parser.Style.GOOGLE)
    parts = [f"### `{name}`", f"```text\n{name}{_signature(value)}\n```" if called else ""]
    parts.append(_escaped(parsed.description or ""))
    lists: dict[str, list[str]] = {}
    for item in parsed.meta:
        label = getattr(item, "arg_name", None) or getattr(item, "type_name", None)
        title = _TITLES.get(item.args[0], item.args[0].capitalize())
        lists.setdefault(title, []).append(_item(label, item.description or ""))
    if inspect.isclass(value):
        members = {k: m for kind in reversed(value.__mro__) for k, m in vars(kind).items()}
        for key, member in members.items():
            if isinstance(member, property | functools.cached_property) and key[0] != "_":
                lists.setdefault("Attributes", []).append(_item(key, member.__doc__ or ""))
    for title, items in lists.items():
        parts += [f"**{title}**", "\n".join(items)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare)).replace(repr(MPI.COMM_WORLD), "COMM_WORLD")


def _item(label: str | None, text: str) -> str:
    return f"- {f'`{label}`: ' if label else ''}{_escaped(' '.join(text.split()))}"


def _escaped(text: str) -> str:
    """Docstrings are plain text, but for the code between backticks."""
    return re.sub(r"(`[^`]*`)|([*_\[\]])", lambda found: found[1] or f"\\{found[2]}", text)
