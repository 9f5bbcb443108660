"""The boxes, circles and polygons of a case: a specimen's regions, and boundaries by place."""

from typing import Annotated

from pydantic import AfterValidator, SerializeAsAny

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.geometry.places import Place


class PlaceTable(schema.Table):
    """A part of the plane or of space."""

    shape: str

    def build(self) -> Place:
        """The shape. Its keys are the arguments of the function that `shape` names."""
        return getattr(fm.shapes, self.shape)(**self.model_dump(exclude={"shape", "name"}))


class _BoxPlace(PlaceTable):
    x: schema.Range | None = None
    y: schema.Range | None = None
    z: schema.Range | None = None


class _CirclePlace(PlaceTable):
    centre: schema.Vector
    diameter: schema.Positive


class _PolygonPlace(PlaceTable):
    vertices: schema.Pairs


class Shape(PlaceTable):
    """A place, and the region that it belongs to."""

    name: Annotated[schema.Text, AfterValidator(lambda name: name.strip().casefold())]


class _Box(Shape, _BoxPlace):
    pass


class _Circle(Shape, _CirclePlace):
    pass


class _Polygon(Shape, _PolygonPlace):
    pass


AnyPlace = Annotated[
    SerializeAsAny[PlaceTable],
    schema.variants("shape", {"box": _BoxPlace, "circle": _CirclePlace, "polygon": _PolygonPlace}),
]
AnyShape = Annotated[
    SerializeAsAny[Shape],
    schema.variants("shape", {"box": _Box, "circle": _Circle, "polygon": _Polygon}),
]
