"""Holes and inclusions for `lattice_cell`.

Each shape is a void, unless `group` names the material that fills it. The matrix is "solid".
"""

from typing import Any

import numpy as np

from fenics_micromorph.errors import InputError, finite, positive
from fenics_micromorph.geometry.cells.from_shapes import Shape
from fenics_micromorph.geometry.curves import Curve, ellipse_curve, polygon_sides
from fenics_micromorph.geometry.elements import cross, norm, rotation
from fenics_micromorph.geometry.lattices import coordinates

__all__ = ["circle", "ellipse", "polygon"]

_MOST_VERTICES = 2000


def circle(diameter: float, *, centre: Any = (0, 0), group: str | None = None) -> Shape:
    """Return a circle."""
    return ellipse(positive("diameter", diameter), diameter, centre=centre, group=group)


def ellipse(
    width: float, height: float, *, angle: float = 0, centre: Any = (0, 0), group: str | None = None
) -> Shape:
    """Return an ellipse with the given full axes, turned anticlockwise by `angle` degrees."""
    points = ellipse_curve(positive("width", width), positive("height", height)).points
    turned = points @ rotation(np.radians(finite("angle", angle))).T
    return Shape((Curve(turned + coordinates("centre", centre, 1)),), group)


def polygon(vertices: Any, *, group: str | None = None) -> Shape:
    """Return the polygon through the vertices, given in either direction."""
    points = coordinates("vertices", vertices, 2)
    spans = norm(np.roll(points, -1, axis=0) - points)
    points = points[spans > 1e-9 * spans.sum()]
    if not 3 <= len(points) <= _MOST_VERTICES:
        raise InputError(f"a polygon needs 3 to {_MOST_VERTICES} distinct vertices")
    steps = np.roll(points, -1, axis=0) - points
    area = cross(points - points[0], steps).sum() / 2
    if abs(area) < 1e-9 * spans.sum() ** 2 or _crosses_itself(points, steps):
        raise InputError("the polygon's sides must enclose an area, and neither cross nor touch")
    return Shape(tuple(polygon_sides(points[:: int(np.sign(area))], spans.sum() / 1000)), group)


def _crosses_itself(points: np.ndarray, steps: np.ndarray) -> bool:
    """Tell whether any two sides that are not neighbours meet."""
    i, j = np.triu_indices(len(points), 2)
    skew = cross(steps[i], steps[j])
    keep = (j - i < len(points) - 1) & (np.abs(skew) > 1e-9 * norm(steps[i]) * norm(steps[j]))
    places = [cross(points[j] - points[i], steps[k])[keep] / skew[keep] for k in (i, j)]
    return bool((np.abs(np.array(places) - 0.5) < 0.5 + 1e-9).all(axis=0).any())
