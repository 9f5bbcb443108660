"""Displacements and tractions on boundaries, and pressure in the holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenics_micromorph.errors import InputError, choice, finite, place
from fenics_micromorph.geometry.specimens.parts import EDGES, Part

Value = float | Callable[[np.ndarray, float], Any] | None
type Where = str | Sequence[float]


@dataclass(frozen=True)
class Condition:
    """A displacement or a traction on one boundary, by component.

    Attributes:
        part: The point or the stretch of an edge that the boundary's name stands for, if any.
        holds_pattern: Whether every v_k is zero there.
        pattern_given: Whether the user has said so.
    """

    kind: str
    boundary: str
    components: tuple[Value, ...]
    part: Part | None = None
    holds_pattern: bool = False
    pattern_given: bool = True

    def values(self, component: int, points: np.ndarray, load: float) -> np.ndarray:
        """One component at the rows of `points`."""
        value = self.components[component]
        if not callable(value):
            return np.full(len(points), (value or 0.0) * load)
        name = f"the {'xy'[component]} {self.kind} on {self.boundary!r}"
        try:
            values = np.broadcast_to(np.asarray(value(points.T, load), dtype=float), len(points))
        except Exception as error:
            raise InputError(f"{name} must map (X, load) to one number a point: {error}") from error
        if not np.isfinite(values).all():
            raise InputError(f"{name} is not finite at load {load:g}")
        return values


@dataclass(frozen=True)
class Level:
    """One number along the path: a multiple of the load, or a function of it."""

    name: str
    value: float | Callable[[float], float]

    def __post_init__(self) -> None:
        if not callable(self.value):
            finite(self.name, self.value)
        elif self(0.0):
            raise InputError(f"{self.name} must be zero at load 0, the rest state")

    def __call__(self, load: float) -> float:
        """The number at a load."""
        if not callable(self.value):
            return float(self.value * load)
        try:
            value = float(self.value(load))
        except Exception as error:
            raise InputError(f"{self.name} must map the load to one number: {error}") from error
        return finite(f"{self.name} at load {load:g}", value)


def displacement(
    boundary: Where,
    *,
    x: Value = None,
    y: Value = None,
    pattern: str | None = None,
    between: Sequence[float] | None = None,
    name: str | None = None,
) -> Condition:
    """Prescribe components of the displacement on a boundary, or at a point.

    Args:
        boundary: The boundary's name, or a point (X1, X2).
        x: A number, which the load multiplies, or a function of (X, load), where X has the shape
            (2, points). None leaves the component free.
        y: Likewise.
        pattern: "clamped" holds every v_k at zero there, and "free" does not. By default the
            pattern is clamped on an edge where both components are prescribed.
        between: Two coordinates along a rectangle's edge, to hold only the stretch between them.
        name: What results call a point or a stretch; by default "(0, 0)" or "top[10:20]".
    """
    label, part = _located(boundary, between, name)
    given = pattern is not None
    if pattern is None:
        pattern = "free" if x is None or y is None or not isinstance(boundary, str) else "clamped"
    holds = choice("pattern", pattern, ("clamped", "free")) == "clamped"
    return Condition("displacement", label, _components("displacement", x, y), part, holds, given)


def traction(
    boundary: Where,
    *,
    x: Value = None,
    y: Value = None,
    between: Sequence[float] | None = None,
    name: str | None = None,
) -> Condition:
    """Apply a dead force for each unit of undeformed length, or at a point. See `displacement`."""
    label, part = _located(boundary, between, name)
    return Condition("traction", label, _components("traction", x, y), part)


def pressure(value: float | Callable[[float], float]) -> Level:
    """Apply a pressure in all closed holes, over that outside. A negative one is suction.

    Args:
        value: A number, which the load multiplies, or a function of the load.
    """
    return Level("the pressure", value)


def _components(kind: str, x: Value, y: Value) -> tuple[Value, Value]:
    if x is None and y is None:
        raise InputError(f"a {kind} needs x, y or both")
    for name, value in (("x", x), ("y", y)):
        if value is not None and not callable(value):
            finite(f"the {kind}'s {name}", value)
    return x, y


def _located(
    boundary: Where, between: Sequence[float] | None, name: str | None
) -> tuple[str, Part | None]:
    """The name of where a condition acts, and what the specimen must provide for it."""
    if isinstance(boundary, tuple | list | np.ndarray):
        if between is not None:
            raise InputError(f"between is for an edge, and {boundary!r} is a point")
        point = _pair("the point", boundary)
        name = str(name or place(point))
        return name, Part(name, None, point)
    if between is None:
        if name is not None:
            raise InputError(f"name = {name!r} is for a point or a stretch, and needs between")
        return str(boundary), None
    edge, (start, end) = choice("the edge", boundary, EDGES), sorted(_pair("between", between))
    if start == end:
        raise InputError(f"between = {between!r} has no length: give a point as the boundary")
    name = str(name or f"{edge}[{start:g}:{end:g}]")
    return name, Part(name, edge, (start, end))


def _pair(name: str, pair: Any) -> tuple[float, float]:
    if np.shape(pair) != (2,):
        raise InputError(f"{name} = {pair!r} must be two numbers")
    return finite(name, pair[0]), finite(name, pair[1])
