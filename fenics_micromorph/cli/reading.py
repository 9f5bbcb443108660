"""Read a case file as people and their editors save it."""

import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from fenics_micromorph.cli.case import Case
from fenics_micromorph.cli.schema import complaints
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.decoding import decoded

_MOST_BYTES, _MOST_COMPLAINTS = 10_000_000, 10
_QUOTED_PATH = re.compile(r'\bfile\s*=\s*"[^"\n]*', re.IGNORECASE)
_QUOTED_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[^\S\n]""")
_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4})")


def read_case(path: Path) -> Case:
    """Read and validate a case file. Nothing is meshed."""
    try:
        with path.open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is past the limit of {_MOST_BYTES:,} bytes for a case file")
    text = _tidied(decoded(data))
    if not text.strip():
        raise InputError(f"{path} is empty: `micromorph init` writes a case to start from")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quoted_line(text, error)}") from None
    try:
        return Case.model_validate(tables, context=path.absolute().parent)
    except ValidationError as error:
        lines = complaints(error)[:_MOST_COMPLAINTS]
        raise InputError("\n".join(f"{path}: {line}" for line in lines)) from None


def _tidied(text: str) -> str:
    text = re.sub(r"\r+\n?", "\n", text)
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    # TOML would read the backslash of "meshes\new.msh" as the start of an escape.
    return _QUOTED_PATH.sub(lambda path: _SEPARATOR.sub("/", path[0]), text)


def _quoted_line(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    return f": {line[:100]!r}" if line else ""
