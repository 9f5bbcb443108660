"""Columns of numbers from a CSV file, as spreadsheets and testing machines save them."""

import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.geometry.files.decoding import decoded
from fenics_micromorph.output.tables import Row, curves

_MOST_BYTES = 100_000_000
_DELIMITERS = "\t;| ,"
# By decimal mark. Thousands may be grouped.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_UNIT = re.compile(r"|[(\[].*[)\]]|[-%1sN]|[kMG]?Pa|[kmc]N|[mcμn]?m|in|psi|bar|lbf|sec|\w+/\w+")
# What programs write for a value that they lack.
_LOST = re.compile(r"[+-]?(nan|inf(inity)?)|n/?a|n\.a\.|null|none|--+|\?+|#\S+[!?]|#n/a", re.I)
# A separator within a cell, at its end, or between numbers and a remark.
_MISCUT = re.compile(r'[;\t]|.,$|\d,\S+,("|[^\W\d])')
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|min|max", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """A table's rows, as text.

    Attributes:
        headers: Each column's name, which may be empty.
        units: What a row below the names says of each.
        rows: The data, each with the number of its line.
        filled: The columns that hold anything.
    """

    path: Path
    delimiter: str
    headers: list[str]
    units: list[str]
    rows: list[Row]
    filled: list[int]

    def fault(self, line: int, text: str) -> InputError:
        """An error about one line."""
        return InputError(f"{self.path}, line {line}: {text}")

    def numbers(self, columns: list[int]) -> tuple[np.ndarray, list[int], list[bool]]:
        """Some columns' values, the line of each row, and which columns are in per cent."""
        rows = [(n, [row[c] for c in columns]) for n, row in self.rows]
        rows = [(n, row) for n, row in rows if any(row)]
        cells = [(n, cell) for n, row in rows for cell in row]
        for line, cell in cells:
            if not _marks(cell):
                what = f"{cell!r} is no number" if cell else "a value is missing"
                raise self.fault(line, f"{what}: correct it, or delete the line")
        mark = self._decimal_mark(cells)
        digits = [re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", ".") for _, cell in cells]
        values = np.array(digits, dtype=float).reshape(-1, len(columns))
        lines = [line for line, _ in rows]
        if not np.isfinite(values).all():
            raise self.fault(lines[np.isfinite(values).all(1).argmin()], "a number is too large")
        signs = np.array([cell.endswith("%") for _, cell in cells]).reshape(values.shape)
        headed = np.array(["%" in self.headers[c] + self.units[c] for c in columns])
        bare = (signs.any(axis=0) & ~headed & ~signs & (values != 0)).any(axis=1)
        if bare.any():
            raise self.fault(lines[bare.argmax()], "a value lacks the % of the others: add it")
        return values, lines, (headed | signs.any(axis=0)).tolist()

    def _decimal_mark(self, cells: list[tuple[int, str]]) -> str:
        sure = {marks: (n, cell) for n, cell in cells[::-1] if len(marks := _marks(cell)) == 1}
        if len(sure) > 1:
            (first, a), (line, b) = sorted(sure.values())
            raise self.fault(
                line, f"{b!r} has another decimal mark than {a!r} on line {first}: use one for all"
            )
        if sure:
            return next(iter(sure))
        for line, cell in cells:
            if "," in cell or ("." in cell and self.delimiter != ","):
                raise self.fault(
                    line,
                    f"{cell!r} may have decimals or thousands: save the numbers with no "
                    "thousands separator, and with more or fewer than three decimals",
                )
        return "."


def read_sheet(path: Path) -> Sheet:
    """Find the table in a file, among any titles and tables of results."""
    lines = _lines(path)
    splits = {delimiter: _split(lines, delimiter) for delimiter in _DELIMITERS}
    delimiter = max(splits, key=lambda key: sum(_is_data(row) for _, row in splits[key][:500]))
    if not any(_is_data(row) for _, row in splits[delimiter]):
        raise InputError(f"{path} has no line with two numbers: save the curve as a CSV file")
    table, *others = curves(splits[delimiter], _is_data)
    if others:
        raise InputError(
            f"{path}, line {others[0].above[0][0]}: a second table starts here, and either may be "
            "the curve: keep one in the file, with one row of headers"
        )
    rows, first = table.above + table.data, len(table.above)
    data = [(line, row) for line, row in rows[first:] if not _is_comment(row)]
    width = max(len(row) for _, row in rows)
    above = [_padded([row[0].lstrip("# "), *row[1:]], width) for _, row in rows[:first]]
    blank = _padded([], width)
    units = above.pop() if len(above) > 1 and all(map(_UNIT.fullmatch, above[-1])) else blank
    named = bool(above) and sum(map(bool, above[-1])) > 1
    filled = sorted({c for _, row in data for c, cell in enumerate(row) if cell})
    padded = [(line, _padded(row, width)) for line, row in data]
    sheet = Sheet(path, delimiter, above[-1] if named else blank, units, padded, filled)
    if above and any(map(_marks, above[-1])) and _is_broken(above[-1], padded[0][1]):
        raise sheet.fault(rows[len(above) - 1][0], "a value is no number: correct or delete it")
    if delimiter == " " and named and len(rows[len(above) - 1][1]) != len(data[0][1]):
        raise sheet.fault(
            rows[len(above) - 1][0], "its words do not match the columns: separate those by tabs"
        )
    pointed = any("." in cell for _, row in data for cell in row)
    for line, row in data:
        if any(map(_SUMMARY.fullmatch, row)):
            raise sheet.fault(line, "this sums up the table, and is no point: delete the line")
        expected = len(rows[len(above) - 1][1] if named or (above and not pointed) else data[0][1])
        if delimiter == "," and any(row[expected:]):
            raise sheet.fault(
                line,
                "it has more cells than the table has columns: if commas mark decimals, "
                "separate the columns by ; or tabs",
            )
    return sheet


def _lines(path: Path) -> list[str]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is past the limit of {_MOST_BYTES:,} bytes for a curve")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook: save its sheet as a CSV file")
    text = unicodedata.normalize("NFKC", decoded(data)).replace("−", "-")
    return re.split(r"\r*\n|\r", text)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    """The rows that hold anything, with the numbers of their lines."""
    if delimiter == " ":
        lines = [re.sub(r"^#\s+", "#", line.strip()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(line, row) for line, row in rows if any(row)]


def _marks(cell: str) -> str:
    """The decimal marks with which a cell is a number."""
    bare = cell.removesuffix("%").rstrip()
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(bare))


def _is_data(row: list[str]) -> bool:
    """Whether a row has two numbers, and was not cut at decimal commas or after its separators."""
    miscut = any(_MISCUT.search(cell) for cell in row if re.match(r"[-+.\d]", cell))
    numbers = sum(bool(_marks(cell)) for cell in row)
    return (numbers > 1 or _lacks_values(row)) and not miscut


def _lacks_values(row: list[str]) -> bool:
    """Whether a row is data with some values lost, and so no header. A unit may be n/a too."""
    values = [cell for cell in row if _marks(cell) or _LOST.fullmatch(cell)]
    words = [cell for cell in row if cell and cell not in values]
    # Beside a label, one value is a setting, as in "Operator,n/a".
    enough = len(values if words else row) > 1
    return enough and any(map(_LOST.fullmatch, values)) and not any(map(_UNIT.fullmatch, words))


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #N/A, are no comments."""
    return row[0].startswith("#") and not (any(map(_marks, row)) or _LOST.fullmatch(row[0]))


def _is_broken(row: list[str], following: list[str]) -> bool:
    """Whether a row above the data starts as they do, and so is no title."""
    column = next((c for c, cell in enumerate(following) if _marks(cell)), 0)
    return bool(_marks(row[column])) or not row[column] or row[column][0] in "+-#0123456789"


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))
