"""The keywords of an Abaqus input file, with their options and their lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.abaqus import parameters
from fenics_micromorph.geometry.files.abaqus.keywords import (
    READ,
    keyword_of,
    parameter_of,
    squeezed,
)
from fenics_micromorph.geometry.files.decoding import plain_text

_MOST_FILES = 1000  # that one deck includes
_DEEPEST = 20  # files within files


@dataclass
class Card:
    """A keyword and its options' names as `keywords` spells them, and its data."""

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

    def says(self, option: str, value: str, default: str = "") -> bool:
        """Tell whether an option has a value, which may be shortened."""
        given = key(self.options.get(option) or default)
        return bool(given) and value.startswith(given)


def key(label: str) -> str:
    """Return what a label is known by: case never counts, and blanks only within quotes."""
    parts = label.split('"')
    return "".join(part.lower() if i % 2 else squeezed(part) for i, part in enumerate(parts))


def shown(label: str) -> str:
    """Return a label as the user will call it."""
    return label.replace('"', "")


def is_deck(text: str) -> bool:
    """Tell whether some line starts with a keyword that only such a deck has."""
    words = re.finditer(r"^[ \t]*\*([a-z \t]+)(,|$)", text, re.IGNORECASE | re.MULTILINE)
    return any(
        len(word := squeezed(match[1])) > 2 and name.startswith(word)
        for match in words
        for name in ("node", "element", "include", "heading", "part")
    )


def cards(text: str, folder: Path) -> list[Card]:
    """Return the keywords of a deck, and of the files that it includes from `folder`."""
    found = [Card("", {})]
    for item in _items(text, [folder], []):
        if isinstance(item, Card):
            found.append(item)
        else:
            found[-1].lines.append(item)
    values = parameters.evaluated([card.lines for card in found if card.keyword == "parameter"])
    for card in found:
        if card.keyword in READ and card.keyword not in ("heading", "parameter"):
            card.lines = [parameters.filled(line, values) for line in card.lines]
            card.options = {k: parameters.filled(v, values) for k, v in card.options.items()}
    return found


def _fields(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    fields = [part.strip() for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _card(line: str) -> Card:
    word, *options = _fields(line[1:]) or [""]
    card = Card(keyword_of(word), {})
    for name, _, value in (option.partition("=") for option in options if card.keyword):
        name, value = parameter_of(card.keyword, name) if name else "", value.strip()
        if name and key(card.options.setdefault(name, value)) != key(value):
            raise InputError(f"*{card.keyword.upper()} has two values of {name.upper()}")
    return card


def _continues(line: str, following: str) -> bool:
    """Tell whether a keyword line goes on. Some programs end it with a comma before its data."""
    if not (line.endswith(",") and line.startswith("*") and following[0].isalpha()):
        return False
    keyword = keyword_of(line[1:].partition(",")[0])
    known, first = READ.get(keyword, "tied").split(), squeezed(following.partition(",")[0])
    if keyword in ("heading", "parameter"):
        return False
    return "=" in following or any(name.startswith(first) for name in known)


def _items(text: str, folders: list[Path], opened: list[Path]) -> Iterator[Card | str]:
    """Yield keywords and lines of data. `folders` are those of the deck and of its open files."""
    lines: list[str] = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if line.startswith("**"):
            continue
        if lines and _continues(lines[-1], line):
            lines[-1] += line
        else:
            lines.append(line)
    for line in lines:
        if not line.startswith("*"):
            yield line
            continue
        card = _card(line)
        if card.keyword != "include":
            yield card
        if card.keyword == "include" or (card.keyword in READ and "input" in card.options):
            name = shown(card.needed("input")).replace("\\", "/")
            places = [folders[0] / name, folders[-1] / name]
            if len(opened) > _MOST_FILES or len(folders) > _DEEPEST:
                raise InputError(f"it includes itself, or more than {_MOST_FILES} files")
            try:
                opened.append(next(filter(Path.is_file, places)))
                included = plain_text(opened[-1].read_bytes())
            except (OSError, StopIteration):
                raise InputError(f"it includes {places[0]}, which cannot be read") from None
            yield from _items(included, [*folders, opened[-1].parent], opened)
