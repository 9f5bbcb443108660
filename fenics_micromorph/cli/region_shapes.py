"""The boxes and circles that divide a case's rectangle into regions."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, SerializeAsAny

from fenics_micromorph.cli import schema

# The region that no shape covers.
_REST = "rest"


class Shape(schema.Table):
    """A part of the plane, and the region that it belongs to."""

    shape: str
    name: Annotated[schema.Text, AfterValidator(lambda name: name.strip().casefold())]

    @abstractmethod
    def holds(self, X: np.ndarray) -> np.ndarray:
        """Mark the points, of shape (2, points), that lie in the shape."""


class _Box(Shape):
    x: schema.Pair | None = None
    y: schema.Pair | None = None

    def holds(self, X: np.ndarray) -> np.ndarray:
        low, high = np.sort([span or (-np.inf, np.inf) for span in (self.x, self.y)]).T
        return ((low <= X.T) & (high >= X.T)).all(axis=1)


class _Circle(Shape):
    centre: schema.Pair
    diameter: schema.Positive

    def holds(self, X: np.ndarray) -> np.ndarray:
        return np.linalg.norm(X.T - self.centre, axis=1) <= self.diameter / 2


AnyShape = Annotated[
    SerializeAsAny[Shape], schema.variants("shape", {"box": _Box, "circle": _Circle})
]


def names_at(shapes: list[Shape], X: np.ndarray) -> np.ndarray:
    """The region of each point. Later shapes cover earlier ones."""
    return np.select([s.holds(X) for s in shapes[::-1]], [s.name for s in shapes[::-1]], _REST)
