"""The analytical patterning modes of square and hexagonal stackings of holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any, cast

import numpy as np
import ufl

from fenics_micromorph.common import limits
from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.common.errors import InputError, choice
from fenics_micromorph.geometry.elements import rotation

type Mode = Callable[[Expr], Expr] | np.ndarray
type Modes = str | Sequence[Mode]

PATTERNS = ("square", "hexagonal")


def _shape(pattern: str, x: Any, y: Any, maths: ModuleType) -> tuple[Any, Any]:
    """Return the unscaled mode for a hole spacing of 1, in NumPy or UFL."""
    sin, cos, pi, root3 = maths.sin, maths.cos, np.pi, 3**0.5
    if pattern == "square":
        return -cos(pi * x) * sin(pi * y), sin(pi * x) * cos(pi * y)
    return sin(2 * pi * y / root3), sin(2 * pi * x) / root3


@cache
def _mean_norm(pattern: str) -> float:
    """Return the mean of the unscaled mode's norm, from one patch between its mirror lines."""
    t = (np.arange(200) + 0.5) / 200
    width, height = (0.5, 0.5) if pattern == "square" else (0.25, 3**0.5 / 4)
    return float(np.hypot(*_shape(pattern, width * t[:, None], height * t, np)).mean())


@dataclass(frozen=True)
class AnalyticalMode:
    """The function φ(X) = R φ₀(Rᵀ(X − origin)/size), with a mean norm of 1 over the cell.

    Attributes:
        pattern: "square" or "hexagonal".
        size: The hole spacing.
        angle: The turn R, in radians.
        origin: Midway between four holes (square), or a hole's centre (hexagonal).
    """

    pattern: str
    size: float
    angle: float
    origin: tuple[float, float]

    @property
    def interpolated(self) -> bool:
        """Whether a cell takes the mode's values at its nodes, and not the function itself.

        w cannot cancel what the mesh does not resolve. The flower pattern is so nearly neutral
        that this small false stiffness would lose it.
        """
        return self.pattern == "hexagonal"

    def __call__(self, X: Expr) -> Expr:
        """Return the mode at X as a UFL vector."""
        (c, _), (s, _) = rotation(self.angle).tolist()
        x, y = ((X[i] - self.origin[i]) / self.size for i in range(2))
        u, v = _shape(self.pattern, c * x + s * y, c * y - s * x, ufl)
        return ufl.as_vector([c * u - s * v, s * u + c * v]) / _mean_norm(self.pattern)


def analytical(
    pattern: str, size: float, angle: float = 0.0, origin: tuple[float, float] = (0.0, 0.0)
) -> tuple[Mode, ...]:
    """Return the one mode of the square pattern, or the three of the hexagonal one."""
    turns = [0.0] if pattern == "square" else [0.0, np.pi / 3, -np.pi / 3]
    return tuple(AnalyticalMode(pattern, size, angle + turn, origin) for turn in turns)


def checked(modes: Modes, dimension: int = 2) -> str | tuple[Mode, ...]:
    """Return a `modes` argument as a pattern's name, "auto", or a tuple of modes."""
    if isinstance(modes, str):
        name = choice("modes", modes, (*PATTERNS, "auto", "none"))
        if dimension == 3 and name in PATTERNS:
            raise InputError(
                f"modes = {name!r} is a plane pattern, and the cell has three dimensions: "
                "use modes = 'auto', or give the modes as functions"
            )
        return () if name == "none" else name
    if not isinstance(modes, Sequence) or not all(
        callable(mode) or isinstance(mode, np.ndarray) for mode in modes
    ):
        raise InputError(
            f"modes = {modes!r} must be 'square', 'hexagonal', 'auto', 'none', "
            "or a list of functions X -> UFL vector"
        )
    if len(modes) > limits.MODES:
        raise InputError(f"{len(modes)} modes are past the limit of {limits.MODES}")
    return tuple(cast(Sequence[Mode], modes))
