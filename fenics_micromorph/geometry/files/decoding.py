"""The text in a file's bytes, whatever its encoding and its line ends, and numbers in it."""

import json
import re

from fenics_micromorph.common.errors import InputError


def decoded(data: bytes) -> str:
    """Return text in UTF-8, UTF-16 or UTF-32, or failing those in Windows' Western code page."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding.startswith("utf-8") else encoding, "replace")


def plain_text(data: bytes) -> str:
    """Return a file's text with Unix line ends, ordinary spaces, and nothing around it."""
    text = decoded(data).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.removesuffix("\x1a").strip()


def real(text: str) -> float:
    """Return a number as Fortran reads it: empty for zero, and with D or nothing for E."""
    try:
        value = float(text or 0)
    except ValueError:
        value = float(re.sub(r"(?<=[\d.])([dD]|(?=[+-]))", "e", text.replace(" ", ""), count=1))
    if not abs(value) < 1e100:
        raise InputError("some coordinates are not finite numbers")
    return value
