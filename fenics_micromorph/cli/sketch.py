"""What stands in for a homogenized model whose cell is too large to solve just for a check."""

from dataclasses import dataclass
from typing import Any

from fenics_micromorph.element.law import MIXED
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.kinematics import Kinematics, Point
from fenics_micromorph.models.base import Model
from fenics_micromorph.models.variant import Variant
from fenics_micromorph.surrogate.fitted_points import is_worth_fitting

_MODES = 3  # that are allowed for, where they have not been sought


@dataclass(frozen=True)
class Sizes:
    """What a check asks of a `CellModel`.

    Attributes:
        guessed: Whether the number of modes is a guess.
    """

    method: str
    cell: Cell
    kinematics: Kinematics
    guessed: bool

    def keeps_cells(self, points: int) -> bool:
        """See `CellModel.keeps_cells`."""
        fitted = self.method == "surrogate" and is_worth_fitting(points)
        return not fitted and self.method != "closed-form"


class Sketch(Model[Any]):
    """A model that knows its sizes, and cannot be solved. It takes a case's [method] table."""

    _family = "homogenized"

    def __init__(self, cell: Cell, material: Materials, method: Any) -> None:
        def make(variant: Variant) -> Sizes:
            variant.has_contact(cell.dimension)
            laws_by_group(material, cell.mesh.group_names, cell.dimension, variant.element or MIXED)
            modal = method.name != "first-order"
            guessed = modal and isinstance(cell.modes, str)
            modes = _MODES if guessed else modal * len(cell.modes)
            return Sizes(method.name, cell, Point(cell.dimension, modes, cell.size), guessed)

        super().__init__(make, Variant.of(vars(method)))

    def _under(self, others: Variant) -> Sizes:
        return self._core
