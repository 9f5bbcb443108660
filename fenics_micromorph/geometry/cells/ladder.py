"""The meshes that a cell may be solved on, from the cheapest up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Rung(NamedTuple):
    """One mesh: how many times finer than the coarsest it is, and its degree."""

    fineness: float
    degree: int


# Those of a mesh whose elements are given.
DEGREES = tuple(Rung(1, degree) for degree in (2, 3, 4))


@dataclass(frozen=True, eq=False)
class Ladder[Cell]:
    """A model takes the first rung that a higher degree confirms.

    Attributes:
        rungs: In the order of their cost.
        cell: From a rung to one period with that mesh. Unless the second argument is true, it
            need not keep the outline of the user's cell, and may be cut where there is less solid.
        repeat: How many of those periods make the cell.
        usual: The number of the rung that a cell has until a model chooses.
        start: The mark of the mesh that the user was given. A changed mesh is kept as it is.
    """

    rungs: tuple[Rung, ...]
    cell: Callable[[Rung, bool], Cell]
    repeat: tuple[int, ...] | None = None
    usual: int = 0
    start: int | None = None

    def usual_cell(self) -> Cell:
        """One period on that rung."""
        return self.cell(self.rungs[self.usual], True)
