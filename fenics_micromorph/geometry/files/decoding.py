"""The text in a file's bytes, whatever its encoding and its line ends, and numbers in it."""

import re

from fenics_micromorph.common.errors import InputError


def decoded(data: bytes) -> str:
    """Return text in the encoding of its byte-order mark, or else in UTF-8 or Windows-1252."""
    from bs4.dammit import UnicodeDammit

    # Latin-1 takes any bytes, so nothing is guessed: guesses go wrong on short files.
    text = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup
    return re.sub("[\0\x1a\u200b\ufeff]", "", text or "")


def plain_text(data: bytes) -> str:
    """Return a file's text with Unix line ends, ordinary spaces, and nothing around it."""
    text = decoded(data).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.strip()


def real(text: str) -> float:
    """Return a number as Fortran reads it: empty for zero, and with D or nothing for E."""
    try:
        value = float(text or 0)
    except ValueError:
        value = float(re.sub(r"(?<=[\d.])([dD]|(?=[+-]))", "e", text.replace(" ", ""), count=1))
    if not abs(value) < 1e100:
        raise InputError("some coordinates are not finite numbers")
    return value
