"""The [cell] and [material] tables."""

# Pydantic copies mutable defaults.
# ruff: noqa: RUF012

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, TypeAdapter

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.schema import Number, Positive, Table
from fenics_micromorph.fem.solid import Materials
from fenics_micromorph.geometry.cell import Cell
from fenics_micromorph.geometry.custom import Shape
from fenics_micromorph.geometry.modes import PATTERNS

Modes = Annotated[str, schema.one_of(*PATTERNS, "auto", "none")]


class _Hole(Table):
    shape: str
    group: schema.Text | None = None

    def build(self) -> Shape:
        """The shape. Its keys are the arguments of the function that it names."""
        return getattr(fm.holes, self.shape)(**self.model_dump(exclude={"shape"}))


class _Circle(_Hole):
    diameter: Positive
    centre: schema.Pair = [0.0, 0.0]


class _Ellipse(_Hole):
    width: Positive
    height: Positive
    angle: Number = 0.0
    centre: schema.Pair = [0.0, 0.0]


class _Polygon(_Hole):
    vertices: schema.Pairs


class CellTable(Table):
    """What all kinds of cells share."""

    kind: str
    mesh_size: Positive | None = None
    modes: Modes = "auto"
    direction: schema.Matrix = [[0.0, 0.0], [0.0, -1.0]]

    @abstractmethod
    def build(self) -> Cell:
        """Mesh or read the cell."""


class _Square(CellTable):
    size: Positive = 9.97
    diameter: Number = 8.67
    modes: Modes = "square"

    def build(self) -> Cell:
        make = fm.square_cell if self.kind == "square" else fm.hexagonal_cell
        return make(self.size, self.diameter, mesh_size=self.mesh_size, modes=self.modes)


class _Hexagonal(_Square):
    size: Positive = 1.386
    diameter: Number = 1.28
    modes: Modes = "hexagonal"


_SHAPES = schema.variants("shape", {"circle": _Circle, "ellipse": _Ellipse, "polygon": _Polygon})


class _Lattice(CellTable):
    lattice: schema.Matrix
    repeat: schema.CountPair = [1, 1]
    holes: list[Annotated[SerializeAsAny[_Hole], _SHAPES]]

    def build(self) -> Cell:
        holes, (n1, n2) = [hole.build() for hole in self.holes], self.repeat
        return fm.lattice_cell(
            self.lattice, holes, repeat=(n1, n2), mesh_size=self.mesh_size, modes=self.modes
        )


class _File(CellTable):
    file: schema.File
    lattice: schema.Matrix | None = None

    def build(self) -> Cell:
        return fm.read_cell(self.file, self.lattice, self.modes)


class MaterialTable(Table):
    """One law, or one for each group."""

    def build(self) -> Materials:
        """The material. Its keys are the arguments of the function that `law` names."""
        keys = self.model_dump()
        return getattr(fm.materials, keys.pop("law").replace("-", "_"))(**keys)


class _TwoTerms(MaterialTable):
    law: str
    c1: Positive = 0.55
    c2: Number = 0.3
    bulk: Positive = 55.0


class _NeoHookean(MaterialTable):
    law: str
    shear: Positive = 1.1
    bulk: Positive = 55.0


_LAWS = schema.variants(
    "law", {"bertoldi": _TwoTerms, "neo-hookean": _NeoHookean, "mooney-rivlin": _TwoTerms}
)
_Law = Annotated[SerializeAsAny[MaterialTable], _LAWS]


class _Groups(MaterialTable):
    groups: Annotated[dict[str, _Law], BeforeValidator(schema.folded)]

    def build(self) -> Any:
        return {name: law.build() for name, law in self.groups.items()}


def _material(data: Any) -> MaterialTable:
    by_group = "groups" in schema.folded(data)
    return _Groups.model_validate(data) if by_group else TypeAdapter(_Law).validate_python(data)


_KINDS = {"square": _Square, "hexagonal": _Hexagonal, "lattice": _Lattice, "file": _File}
AnyCell = Annotated[SerializeAsAny[CellTable], schema.variants("kind", _KINDS)]
AnyMaterial = Annotated[SerializeAsAny[MaterialTable], BeforeValidator(_material)]
