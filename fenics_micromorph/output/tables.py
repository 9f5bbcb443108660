"""Tell a test's curve from the tables of results that its machine saves in the same file."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import groupby

type Row = tuple[int, list[str]]  # the number of a line, and its cells

_TITLE = re.compile(r"result|statisti|summary|parameter|ergebnis|résultat", re.IGNORECASE)
_FIGURE = re.compile(
    r"\b(max\w*|min|minimum|mean|peak|ultimate|at|break|yield|modulus|strength|width|thickness)\b",
    re.IGNORECASE,
)
_MOST_SPECIMENS = 100  # rows of a table of results
_SHORTER = 10  # times, for a table that shows no other sign of being no curve


@dataclass
class Table:
    """Rows of data, below their titles and headers."""

    above: list[Row]
    data: list[Row] = field(default_factory=list)

    @property
    def headers(self) -> list[str]:
        """The names just above the data, or above their units."""
        rows = [_words(row) for _, row in self.above[-2:]]
        return max(rows, key=len, default=[])

    @property
    def filled(self) -> set[int]:
        """The columns that hold anything."""
        return {c for _, row in self.data for c, cell in enumerate(row) if cell}


def curves(rows: list[Row], is_data: Callable[[list[str]], bool]) -> list[Table]:
    """Return the tables that may be the curve. Each starts at a row of headers."""
    tables: list[Table] = []
    runs = [(data, list(run)) for data, run in groupby(rows, lambda row: is_data(row[1]))]
    for number, (data, run) in enumerate(runs):
        headed = not data and number + 1 < len(runs) and any(_words(row) for _, row in run)
        if headed or not tables:
            tables.append(Table([] if data else run))
        if data or (number and not headed):
            tables[-1].data += run
    kept = [table for table in tables if not _is_results(table)] or tables
    while len(kept) > 1 and _is_preamble(*kept[:2]):
        kept.pop(0)
    # Tables with the same headers are parts of one curve, or the curves of several specimens.
    return [table for table in tables if any(table.headers == own.headers for own in kept)]


def _words(row: list[str]) -> list[str]:
    """A row's names, if it has several. Units are none, and nor are the marks of lost values."""
    words = [cell for cell in row if re.match(r"[^\W\d]", cell)]
    return words if len(set(words)) > 1 and not row[0].startswith("#") else []


def _is_results(table: Table) -> bool:
    titles = [" ".join(row) for _, row in table.above if not _words(row)]
    figures = sum(bool(_FIGURE.search(header)) for header in table.headers)
    named = any(map(_TITLE.search, titles)) or 2 * figures > len(table.headers)
    return named and len(table.data) <= _MOST_SPECIMENS


def _is_preamble(table: Table, following: Table) -> bool:
    own, other = len(table.data), len(following.data)
    unlike = own == 1 or table.filled != following.filled or _SHORTER * own <= other
    return unlike and own < other and own <= _MOST_SPECIMENS
