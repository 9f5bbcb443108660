"""The [specimen] and [load] tables."""

# Pydantic copies mutable defaults.
# ruff: noqa: RUF012

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.cell_table import Duplicates
from fenics_micromorph.cli.schema import Number, Positive, Table
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.loads import Loading

_TWELVE_HOLES = 119.64
Pattern = Annotated[str, schema.one_of("clamped", "free")]


class SpecimenTable(Table):
    """What all kinds of specimens share."""

    kind: str

    def build(self) -> Specimen:
        """The specimen. Its keys are the arguments of the function that `kind` names."""
        return getattr(fm, self.kind)(**self.model_dump(exclude={"kind"}))


class _Strip(SpecimenTable):
    height: Positive = _TWELVE_HOLES
    mesh: Annotated[
        str | int | list[float],
        schema.must_be("'uniform', 'coarse', a number of elements, or a list of nodes' heights"),
    ] = "uniform"


class _Rectangle(SpecimenTable):
    width: Positive = _TWELVE_HOLES
    height: Positive = _TWELVE_HOLES
    divisions: schema.CountPair | None = None
    element: Annotated[str, schema.one_of("triangle", "quadrilateral")] = "triangle"
    order: schema.Count = 2
    grading: Positive | None = None
    periodic: schema.Switch = False


class _File(SpecimenTable):
    file: schema.File
    order: schema.Count | None = None
    periodic: schema.Switch = False
    duplicates: Duplicates = "auto"

    def build(self) -> Specimen:
        return fm.read_specimen(self.file, **self.model_dump(exclude={"kind", "file"}))


class LoadTable(Table):
    """What both forms of the load share."""

    steps: schema.Counts = 15

    @abstractmethod
    def build(self) -> Loading:
        """The conditions and the path."""


class _Compression(LoadTable):
    strain: schema.Numbers = 0.075
    shear: Number = 0.0
    pattern: Pattern = "clamped"

    def build(self) -> Loading:
        return fm.compression(self.strain, shear=self.shear, pattern=self.pattern)


class _Traction(Table):
    boundary: schema.Text
    x: Number | None = None
    y: Number | None = None


class _Displacement(_Traction):
    pattern: Pattern | None = None


class _Conditions(LoadTable):
    path: schema.Numbers = 1.0
    displacement: list[_Displacement] = []
    traction: list[_Traction] = []

    def build(self) -> Loading:
        return fm.loading(
            *(fm.displacement(**table.model_dump()) for table in self.displacement),
            *(fm.traction(**table.model_dump()) for table in self.traction),
            path=self.path,
        )


def _load(data: Any) -> LoadTable:
    general = schema.folded(data).keys() & {"path", "displacement", "traction"}
    return (_Conditions if general else _Compression).model_validate(data)


_KINDS = {"strip": _Strip, "rectangle": _Rectangle, "file": _File}
AnySpecimen = Annotated[SerializeAsAny[SpecimenTable], schema.variants("kind", _KINDS)]
AnyLoad = Annotated[SerializeAsAny[LoadTable], BeforeValidator(_load)]
