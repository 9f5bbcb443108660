"""What messages call things, in the plane and in space."""

from typing import NamedTuple


class Words(NamedTuple):
    """The words of one dimension."""

    number: str
    vector: str
    size: str
    facet: str
    flat: str
    body: str
    block: str
    frame: str
    force: str


WORDS = {
    2: Words(
        number="two",
        vector="pair",
        size="area",
        facet="edge",
        flat="line",
        body="sheet",
        block="rectangle",
        frame="parallelogram or hexagon",
        force="force per thickness",
    ),
    3: Words(
        number="three",
        vector="triple",
        size="volume",
        facet="face",
        flat="plane",
        body="body",
        block="box",
        frame="parallelepiped",
        force="force",
    ),
}
