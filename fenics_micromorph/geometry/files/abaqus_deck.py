"""The keywords of an Abaqus input file, with their options and their lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.decoding import plain_text

_MOST_FILES = 100  # that one deck includes


@dataclass
class Card:
    """A keyword in lower case, its options by their names in lower case, and its data."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        """Return the fields of each line."""
        return [_fields(line) for line in self.lines]

    def needed(self, option: str) -> str:
        """Return an option that must be there."""
        if not self.options.get(option):
            raise ValueError(f"*{self.keyword} has no {option}")
        return self.options[option]


def cards(text: str, folder: Path) -> list[Card]:
    """Return the keywords of a deck, and of the files that it includes from `folder`."""
    found = [Card("", {})]
    for line in _lines(text, folder, []):
        if line.startswith("*"):
            found.append(_card(line))
        else:
            found[-1].lines.append(line)
    return found


def _fields(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    fields = [part.strip().replace('"', "") for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _card(line: str) -> Card:
    keyword, *options = _fields(line[1:]) or [""]
    pairs = (option.partition("=") for option in options)
    return Card(
        " ".join(keyword.lower().split()), {k.strip().lower(): v.strip() for k, _, v in pairs}
    )


def _lines(text: str, folder: Path, opened: list[Path]) -> Iterator[str]:
    # A keyword's options may go on after a comma.
    text = re.sub(r",[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=)", ",", text)
    for line in filter(None, map(str.strip, text.splitlines())):
        if line.startswith("**"):
            continue
        card = _card(line) if line.startswith("*") else None
        if not card or card.keyword != "include":
            yield line
        if card and card.keyword in ("include", "node", "element") and "input" in card.options:
            opened.append(folder / card.options["input"].replace("\\", "/"))
            if len(opened) > _MOST_FILES:
                raise InputError(f"it includes itself, or more than {_MOST_FILES} files")
            try:
                if not opened[-1].is_file():
                    raise FileNotFoundError
                included = plain_text(opened[-1].read_bytes())
            except OSError:
                raise InputError(f"it includes {opened[-1]}, which cannot be read") from None
            yield from _lines(included, folder, opened)
