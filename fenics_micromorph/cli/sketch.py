"""What stands in for a homogenized model whose cell is too large to solve just for a check."""

from dataclasses import dataclass
from typing import Any

from fenics_micromorph.bloch.buckling import cell_for
from fenics_micromorph.common.errors import plane_only
from fenics_micromorph.fem.solid import Materials, laws_by_group
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.kinematics import THEORIES, Kinematics
from fenics_micromorph.models.base import Model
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
        for option in ("contact", "turning"):
            if getattr(method, option):
                plane_only(f"{option}=True", cell.dimension)

        def make(element: str) -> Sizes:
            own, modal = cell_for(cell, element), method.name != "first-order"
            laws_by_group(material, own.mesh.group_names, own.dimension, element)
            guessed = modal and isinstance(own.modes, str)
            modes = _MODES if guessed else modal * len(own.modes)
            kinematics = THEORIES[method.kinematics](own.dimension, modes, own.size)
            return Sizes(method.name, own, kinematics, guessed)

        super().__init__(make, method.element)
