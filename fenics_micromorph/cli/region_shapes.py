"""The boxes and circles that divide a case's rectangle or box into regions."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, SerializeAsAny

from fenics_micromorph.cli import schema
from fenics_micromorph.common.errors import InputError

# The region that no shape covers.
_REST = "rest"


class Shape(schema.Table):
    """A part of the plane or of space, and the region that it belongs to."""

    shape: str
    name: Annotated[schema.Text, AfterValidator(lambda name: name.strip().casefold())]

    @abstractmethod
    def holds(self, X: np.ndarray) -> np.ndarray:
        """Mark the points, of shape (d, points), that lie in the shape."""

    def _along(self, X: np.ndarray, axes: int) -> np.ndarray:
        """The points' first coordinates, as rows. Along any others the shape has no end."""
        if axes > len(X):
            raise InputError(f"the region {self.name!r} has three dimensions, and a rectangle two")
        return X[:axes].T


class _Box(Shape):
    x: schema.Pair | None = None
    y: schema.Pair | None = None
    z: schema.Pair | None = None

    def holds(self, X: np.ndarray) -> np.ndarray:
        spans = [self.x, self.y, *filter(None, [self.z])]
        low, high = np.sort([span or (-np.inf, np.inf) for span in spans]).T
        points = self._along(X, len(spans))
        return ((low <= points) & (high >= points)).all(axis=1)


class _Circle(Shape):
    centre: schema.Vector
    diameter: schema.Positive

    def holds(self, X: np.ndarray) -> np.ndarray:
        return (
            np.linalg.norm(self._along(X, len(self.centre)) - self.centre, axis=1)
            <= self.diameter / 2
        )


AnyShape = Annotated[
    SerializeAsAny[Shape], schema.variants("shape", {"box": _Box, "circle": _Circle})
]


def names_at(shapes: list[Shape], X: np.ndarray) -> np.ndarray:
    """The region of each point. Later shapes cover earlier ones."""
    return np.select([s.holds(X) for s in shapes[::-1]], [s.name for s in shapes[::-1]], _REST)
