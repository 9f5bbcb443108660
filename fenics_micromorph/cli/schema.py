"""The kinds of values in a case file, and tables whose keys may be in any letter case."""

import os
import reprlib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from fenics_micromorph.common.errors import InputError, choice

_BRIEF = reprlib.Repr(maxstring=80, maxlist=8, maxlevel=3)


class Table(BaseModel):
    """A table that takes only its own keys, and no text for a number."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        table = folded(data)
        for key, value in table.items():
            try:
                choice("", key, cls.model_fields)
            except InputError as error:
                allowed = str(error).partition(" must be one of ")[2]
                given = f"table {key!r}" if isinstance(value, dict) else f"key {_pair(key, value)}"
                raise InputError(f"has the unknown {given}. It takes {allowed}") from None
        return table


def folded(data: Any) -> dict[str, Any]:
    """A table with its keys in lower case."""
    if not isinstance(data, dict):
        raise InputError(f"must be a table, not {_BRIEF.repr(data)}")
    table: dict[str, Any] = {}
    for key, value in data.items():
        if (name := key.strip().casefold()) in table:
            raise InputError(f"has {name!r} twice, in different letter case")
        table[name] = value
    return table


def variants(key: str, tables: Mapping[str, type[Table]]) -> BeforeValidator:
    """Validate a table as the variant that one of its keys names, by default the first."""

    def validate(data: Any, info: ValidationInfo) -> Table:
        table = folded(data)
        name = choice(key, table.get(key, next(iter(tables))), tables)
        return tables[name].model_validate(table | {key: name}, context=info.context)

    return BeforeValidator(validate)


def one_of(*names: str) -> BeforeValidator:
    """Take one of these names, in any letter case."""
    return BeforeValidator(lambda value, info: choice(info.field_name, value, names))


def must_be(allowed: str) -> WrapValidator:
    """Say what is allowed once, in place of a complaint for each way of reading the value."""

    def validate(value: Any, handler: Any, info: ValidationInfo) -> Any:
        try:
            return handler(value)
        except ValidationError:
            hint = ", without quotes" * isinstance(value, str)
            pair = _pair(str(info.field_name), value)
            raise InputError(f"{pair} must be {allowed}{hint}") from None

    return WrapValidator(validate)


def complaints(error: ValidationError) -> list[str]:
    """A sentence for each fault, which starts with its table."""
    lines = []
    for fault in error.errors():
        place, text = list(fault["loc"]), str(fault.get("ctx", {}).get("error", ""))
        if fault["type"] == "missing":
            text = f"needs the key {place.pop()!r}"
        elif not text:
            text = f"must be a list of tables, each under a [[...]] heading: {fault['msg']}"
        elif place and text.startswith(f"{place[-1]} = "):
            place.pop()
        names = ".".join(part for part in place if isinstance(part, str))
        numbers = "".join(f" number {part + 1}" for part in place if isinstance(part, int))
        lines.append(f"[{names}]{numbers} {text}" if names else f"the file {text}")
    return lines


def _pair(key: str, value: Any) -> str:
    return f"{key} = {_BRIEF.repr(value)}"


def _located(name: str, info: ValidationInfo) -> str:
    """The path from the case file's folder, with accents composed as on this disk."""
    assert info.context is not None
    name = os.path.expanduser(name.replace("\\", "/"))
    spellings = (name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))
    paths = [str(Path(info.context, spelling)) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


_TWO = Field(min_length=2, max_length=2)
type _Pair = Annotated[list[float], _TWO]
Number = Annotated[float, must_be("a finite number")]
Positive = Annotated[float, Field(gt=0), must_be("a finite number greater than zero")]
Share = Annotated[float, Field(gt=0, lt=1), must_be("a number between 0 and 1")]
Numbers = Annotated[float | list[float], must_be("a finite number, or a list of them")]
Count = Annotated[int, Field(gt=0), must_be("a whole number greater than zero")]
Counts = Annotated[int | list[int], must_be("a whole number, or a list of them")]
CountPair = Annotated[list[int], _TWO, must_be("two whole numbers, such as [2, 2]")]
Pair = Annotated[_Pair, must_be("two finite numbers, such as [0.0, 1.0]")]
Range = Annotated[_Pair | float, must_be("two finite numbers, such as [0.0, 1.0], or one")]
Pairs = Annotated[list[_Pair], must_be("a list of pairs of finite numbers")]
_THREE = Field(min_length=3, max_length=3)
type _Triple = Annotated[list[float], _THREE]
CountTriple = Annotated[list[int], _THREE, must_be("three whole numbers, such as [2, 4, 2]")]
Vector = Annotated[_Pair | _Triple, must_be("two finite numbers, such as [0.0, 1.0], or three")]
Spans = Annotated[
    _Pair | Annotated[list[_Pair], _TWO],
    must_be("two finite numbers, such as [0.0, 1.0], or two such pairs"),
]
Tensor = Annotated[
    Annotated[list[_Pair], _TWO] | Annotated[list[_Triple], _THREE],
    must_be("two rows of two numbers, such as [[1, 0], [0, 1]], or three rows of three"),
]
Matrix = Annotated[list[_Pair], _TWO, must_be("two rows of two numbers, such as [[1, 0], [0, 1]]")]
Switch = Annotated[bool, must_be("true or false")]
Text = Annotated[str, must_be("text in quotes")]
File = Annotated[Text, AfterValidator(_located)]
