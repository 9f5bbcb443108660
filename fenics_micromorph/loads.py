"""What is done to a specimen: conditions on named boundaries, and the path of the load."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenics_micromorph import limits
from fenics_micromorph.errors import InputError, choice, count, finite

Value = float | Callable[[np.ndarray, float], Any] | None
_SAMPLES = 100


@dataclass(frozen=True)
class Condition:
    """A displacement or a traction on one boundary, by component.

    Attributes:
        holds_pattern: Whether every v_k is zero there.
        pattern_given: Whether the user has said so.
    """

    kind: str
    boundary: str
    components: tuple[Value, Value]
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
class Loading:
    """Conditions, and the loads at which each leg of the path ends.

    Attributes:
        conditions: The conditions, for a specimen of a given height.
        path: The ends of the legs. The first leg starts at zero.
    """

    conditions: Callable[[float], list[Condition]]
    path: tuple[float, ...]

    def loads(self, steps: int | Sequence[int]) -> np.ndarray:
        """The requested loads, with `steps` equal steps in each leg, or a count for each leg."""
        counts = list(steps) if isinstance(steps, list | tuple) else [steps] * len(self.path)
        if len(counts) != len(self.path):
            raise InputError(f"steps = {steps!r} must give one count for each of the path's legs")
        checked = [count("steps", n, limits.STEPS) for n in counts]
        count("the total of steps", sum(checked), limits.STEPS)
        legs = zip((0.0, *self.path), self.path, checked, strict=False)
        return np.concatenate([np.linspace(start, end, n + 1)[1:] for start, end, n in legs])

    def samples(self, requested: np.ndarray) -> np.ndarray:
        """Loads on the path at which to judge the conditions: the requested, and many between."""
        low, high = min(0.0, *self.path), max(0.0, *self.path)
        # Multiples of the golden ratio miss the zeros of any cycle.
        shares = np.arange(1, _SAMPLES + 1) * (5**0.5 - 1) / 2 % 1
        return np.unique([*requested, *(low + (high - low) * shares)])


def _path(name: str, ends: Any) -> tuple[float, ...]:
    several = isinstance(ends, list | tuple | np.ndarray)
    if several and not len(ends):
        raise InputError(f"{name} is empty: give the load at the end of each leg")
    return tuple(finite(name, end) for end in (ends if several else [ends]))


def _components(kind: str, x: Value, y: Value) -> tuple[Value, Value]:
    if x is None and y is None:
        raise InputError(f"a {kind} needs x, y or both")
    for name, value in (("x", x), ("y", y)):
        if value is not None and not callable(value):
            finite(f"the {kind}'s {name}", value)
    return x, y


def displacement(
    boundary: str, *, x: Value = None, y: Value = None, pattern: str | None = None
) -> Condition:
    """Prescribe components of the displacement on a named boundary.

    Args:
        boundary: The boundary's name.
        x: A number, which the load multiplies, or a function of (X, load), where X has the shape
            (2, points). None leaves the component free.
        y: Likewise.
        pattern: "clamped" holds every v_k at zero there, and "free" does not. By default the
            pattern is clamped where both components are prescribed.
    """
    given = pattern is not None
    if pattern is None:
        pattern = "free" if x is None or y is None else "clamped"
    holds = choice("pattern", pattern, ("clamped", "free")) == "clamped"
    return Condition("displacement", str(boundary), _components("displacement", x, y), holds, given)


def traction(boundary: str, *, x: Value = None, y: Value = None) -> Condition:
    """Apply a dead force for each unit of a boundary's undeformed length. See `displacement`."""
    return Condition("traction", str(boundary), _components("traction", x, y))


def loading(*conditions: Condition, path: float | Sequence[float] = 1.0) -> Loading:
    """Apply conditions while the load goes from zero to each value of `path` in turn.

    Where two boundaries share a node, the later displacement holds.
    """
    for condition in conditions:
        if not isinstance(condition, Condition):
            raise InputError(f"{condition!r} must be a displacement(...) or a traction(...)")
    return Loading(lambda _: list(conditions), _path("path", path))


def compression(
    strain: float | Sequence[float], *, shear: float = 0.0, pattern: str = "clamped"
) -> Loading:
    """Clamp the boundaries "bottom" and "top", and move the top down. The load is the strain.

    Args:
        strain: The nominal compressive strain, or its value at the end of each leg. A negative
            strain is tension.
        shear: How far the top has moved along X1, over the height, at the largest strain.
        pattern: "clamped" holds every v_k at zero on both edges, and "free" does not.
    """
    path, shear = _path("strain", strain), finite("shear", shear)
    if max(path) >= 1:
        raise InputError(f"strain = {max(path)!r} must be below 1: write 7.5 % as 0.075")
    peak = max(path, key=abs)
    if shear and not peak:
        raise InputError("shear grows with the strain, which is zero: use loading(...) for shear")
    bottom = displacement("bottom", x=0.0, y=0.0, pattern=pattern)

    def conditions(height: float) -> list[Condition]:
        sideways = height * shear / peak if shear else 0.0
        return [bottom, displacement("top", x=sideways, y=-height, pattern=pattern)]

    return Loading(conditions, path)
