"""The [specimen] table."""

# Pydantic copies mutable defaults.
# ruff: noqa: RUF012

from typing import Annotated

from pydantic import SerializeAsAny

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.cell_table import Duplicates
from fenics_micromorph.cli.region_shapes import AnyShape
from fenics_micromorph.cli.schema import Positive, Table
from fenics_micromorph.geometry.specimens.specimen import Specimen

_TWELVE_HOLES = 119.64


class SpecimenTable(Table):
    """What all kinds of specimens share."""

    kind: str

    def build(self) -> Specimen:
        """The specimen. Its keys are the arguments of the function that `kind` names."""
        return getattr(fm, self.kind)(**self.model_dump(exclude={"kind"}))

    def region_names(self) -> list[str]:
        """The regions that the table itself names."""
        return []


class _Strip(SpecimenTable):
    height: Positive = _TWELVE_HOLES
    mesh: (
        Annotated[
            str | int | list[float],
            schema.must_be(
                "'uniform', 'coarse', a number of elements, or a list of nodes' heights"
            ),
        ]
        | None
    ) = None


class _Rectangle(SpecimenTable):
    width: Positive = _TWELVE_HOLES
    height: Positive = _TWELVE_HOLES
    divisions: schema.CountPair | None = None
    element: Annotated[str, schema.one_of("triangle", "quadrilateral")] = "triangle"
    order: schema.Count = 2
    grading: Positive | None = None
    periodic: schema.Switch = False
    regions: list[AnyShape] = []

    def build(self) -> Specimen:
        regions = [(shape.name, shape.build()) for shape in self.regions]
        return getattr(fm, self.kind)(
            **self.model_dump(exclude={"kind", "regions"}), regions=regions
        )

    def region_names(self) -> list[str]:
        return [shape.name for shape in self.regions]


class _Block(_Rectangle):
    depth: Positive = _TWELVE_HOLES
    divisions: schema.CountTriple | None = None
    element: Annotated[str, schema.one_of("hexahedron", "tetrahedron")] = "hexahedron"


class _File(SpecimenTable):
    file: schema.File
    order: schema.Count | None = None
    periodic: schema.Switch = False
    duplicates: Duplicates = "auto"

    def build(self) -> Specimen:
        return fm.read_specimen(self.file, **self.model_dump(exclude={"kind", "file"}))


_KINDS = {
    "strip": _Strip,
    "rectangle": _Rectangle,
    "box": _Block,
    "file": _File,
    "infinite": SpecimenTable,
}
AnySpecimen = Annotated[SerializeAsAny[SpecimenTable], schema.variants("kind", _KINDS)]
