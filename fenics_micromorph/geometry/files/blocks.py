"""What a mesh file holds, before anything is checked."""

import json
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Block:
    """Elements of one kind in one group. An element in several groups is in several blocks.

    Attributes:
        kind: The element's name in meshio, such as "triangle6".
        nodes: Rows of indices into the file's points, in Gmsh's order.
        group: The group's name, if there is one.
    """

    kind: str
    nodes: np.ndarray
    group: str | None


type Contents = tuple[np.ndarray, list[Block]]


def decoded(data: bytes) -> str:
    """Return text in UTF-8, UTF-16 or UTF-32, or failing those in Windows' Western code page."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding.startswith("utf-8") else encoding, "replace")
