"""Shapes that say exactly where a specimen's region or boundary lies.

Give them to `rectangle` or `box` as `regions`, or to `displacement` or `traction` as the boundary,
which is then the part of the specimen's outline within the shape. A shape includes its border.
"""

import math
import numbers
from typing import Any

import numpy as np

from fenics_micromorph import holes
from fenics_micromorph.common.errors import InputError, finite, positive
from fenics_micromorph.geometry.places import Box, Circle, Place, Polygon

__all__ = ["box", "circle", "polygon"]


def box(*, x: Any = None, y: Any = None, z: Any = None) -> Place:
    """Return all points within a range along each axis.

    Args:
        x: The range (from, to) along X1. None has no bounds, and one number is a line or a plane.
        y: Likewise along X2.
        z: Likewise along X3, in three dimensions.
    """
    return Box((_span("x", x), _span("y", y), *([] if z is None else [_span("z", z)])))


def circle(diameter: float, *, centre: Any) -> Place:
    """Return a disc. In 3D it is a rod along X3, or a ball if `centre` has three coordinates."""
    if np.array(centre, dtype=object).shape not in ((2,), (3,)):
        raise InputError(f"centre = {centre!r} must be two numbers, or three")
    return Circle(positive("diameter", diameter), tuple(finite("centre", x) for x in centre))


def polygon(vertices: Any) -> Place:
    """Return the polygon through points (X1, X2), in either direction. In 3D it runs along X3."""
    sides = holes.polygon(vertices).outline
    return Polygon(tuple(tuple(side.points[0].tolist()) for side in sides))


def _span(name: str, given: Any) -> tuple[float, ...]:
    if given is None:
        return -math.inf, math.inf
    if isinstance(given, numbers.Real):
        return (finite(name, given),) * 2
    ends = np.array(given, dtype=object)
    if ends.shape != (2,):
        raise InputError(f"{name} = {given!r} must be two numbers, such as (0, 10), or one")
    return tuple(sorted(x if x in (-math.inf, math.inf) else finite(name, x) for x in ends))
