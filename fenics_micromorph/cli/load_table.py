"""The [load] table."""

# Pydantic copies mutable defaults.
# ruff: noqa: RUF012

from abc import abstractmethod
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, TypeAdapter, ValidationInfo, WrapValidator

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.region_shapes import AnyPlace, PlaceTable
from fenics_micromorph.cli.schema import Number, Table
from fenics_micromorph.loads.loading import Loading

Pattern = Annotated[str, schema.one_of("clamped", "free")]


class LoadTable(Table):
    """What all forms of the load share."""

    steps: schema.Counts = 15

    @abstractmethod
    def build(self) -> Loading:
        """The conditions and the path."""


class _Compression(LoadTable):
    strain: schema.Numbers = 0.075
    shear: Number = 0.0
    pattern: Pattern = "clamped"
    ends: Annotated[str, schema.one_of("clamped", "frictionless")] = "clamped"

    def build(self) -> Loading:
        return fm.compression(self.strain, shear=self.shear, pattern=self.pattern, ends=self.ends)


_NAME_OR_POINT = schema.must_be(
    "a name in quotes, a point [X1, X2] or [X1, X2, X3], or a shape such as {x = [0, 10], y = 0}"
)


def _boundary(data: Any, handler: Any, info: ValidationInfo) -> Any:
    """A table is a shape, whose own complaints say more than a list of what else it might be."""
    if isinstance(data, dict):
        return TypeAdapter(AnyPlace).validate_python(data)
    return _NAME_OR_POINT.func(data, handler, info)  # type: ignore[call-arg, arg-type]


class _Traction(Table):
    boundary: Annotated[SerializeAsAny[str | list[float] | PlaceTable], WrapValidator(_boundary)]
    between: schema.Spans | None = None
    name: schema.Text | None = None
    x: Number | None = None
    y: Number | None = None
    z: Number | None = None

    def arguments(self) -> dict[str, Any]:
        """Those of `traction` or `displacement`."""
        where = self.boundary
        return dict(self) | {"boundary": where.build() if isinstance(where, PlaceTable) else where}


class _Displacement(_Traction):
    pattern: Pattern | None = None


class _Conditions(LoadTable):
    path: schema.Numbers = 1.0
    displacement: list[_Displacement] = []
    traction: list[_Traction] = []
    pressure: Number | None = None

    def build(self) -> Loading:
        return fm.loading(
            *(fm.displacement(**table.arguments()) for table in self.displacement),
            *(fm.traction(**table.arguments()) for table in self.traction),
            *([] if self.pressure is None else [fm.pressure(self.pressure)]),
            path=self.path,
        )


class _Uniform(LoadTable):
    path: schema.Numbers = 1.0
    pressure: Number | None = None
    h11: Number | None = None
    h12: Number | None = None
    h13: Number | None = None
    h21: Number | None = None
    h22: Number | None = None
    h23: Number | None = None
    h31: Number | None = None
    h32: Number | None = None
    h33: Number | None = None
    p11: Number | None = None
    p12: Number | None = None
    p13: Number | None = None
    p21: Number | None = None
    p22: Number | None = None
    p23: Number | None = None
    p31: Number | None = None
    p32: Number | None = None
    p33: Number | None = None

    def build(self) -> Loading:
        components = self.model_dump(exclude={"steps", "path", "pressure"})
        given = {key.upper(): value for key, value in components.items()}
        return fm.uniform(**given, pressure=self.pressure, path=self.path)


def _load(data: Any) -> LoadTable:
    keys = schema.folded(data).keys()
    if keys & _Uniform.model_fields.keys() - _Conditions.model_fields.keys():
        return _Uniform.model_validate(data)
    general = keys & {"path", "displacement", "traction", "pressure"}
    return (_Conditions if general else _Compression).model_validate(data)


AnyLoad = Annotated[SerializeAsAny[LoadTable], BeforeValidator(_load)]
