"""The values of a design over a specimen, as the entries of q that they fill."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fenics_micromorph.common.blend import Blend
from fenics_micromorph.common.errors import InputError, place, sampled
from fenics_micromorph.kinematics.given import Designed

# As a share of the bounds' range.
_SLACK = 1e-9

type Value = float | Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Setting:
    """A model that belongs to no design has none.

    Attributes:
        values: By name, a number or a function of X.
        bounds: Likewise, the lowest and the highest value.
        ligament: The width of the narrowest one, by the entries of q. It is zero if unknown.
    """

    values: dict[str, Value]
    bounds: dict[str, tuple[float, float]]
    ligament: Blend | None = field(default=None, compare=False)

    def __bool__(self) -> bool:
        return bool(self.values)

    @property
    def entries(self) -> tuple[Designed, ...]:
        """Those of q."""
        return tuple(Designed(name, callable(value)) for name, value in self.values.items())

    @property
    def graded(self) -> list[str]:
        """The names of the values that are functions."""
        return [entry.name for entry in self.entries if entry.graded]

    @property
    def origin(self) -> np.ndarray:
        """The values at which the entries are zero: each number, or the middle of the bounds."""
        pairs = self.values.items()
        return np.array([np.mean(self.bounds[name]) if callable(x) else x for name, x in pairs])

    @property
    def scales(self) -> np.ndarray:
        """The change of each value that makes its entry 1."""
        return np.array([np.ptp(self.bounds[name]) / 2 for name in self.values])

    def narrowest(self, X: np.ndarray) -> float:
        """The least ligament that graded values give at rows of X, if that is known."""
        widths = self.ligament(self.at(X)) if self.ligament and self.graded else np.zeros(0)
        return float(widths[widths > 0].min(initial=np.inf))

    def at(self, X: np.ndarray) -> np.ndarray:
        """The entries at rows of X."""
        entries = np.zeros((len(X), len(self.values)))
        for k, (name, value) in enumerate(self.values.items()):
            if callable(value) and len(X):
                entries[:, k] = (self._sampled(name, value, X) - self.origin[k]) / self.scales[k]
        return entries

    def _sampled(self, name: str, value: Callable[[np.ndarray], Any], X: np.ndarray) -> np.ndarray:
        wanted = f"{name} must map X, of shape {X.T.shape}, to one number a point"
        found = sampled(value, X, wanted)
        low, high = self.bounds[name]
        outside = ~(np.abs(found - (low + high) / 2) <= (0.5 + _SLACK) * (high - low))
        if outside.any():
            raise InputError(
                f"{name} is {found[outside][0]:g} at {place(X[outside][0])}, "
                f"outside its bounds of {low:g} to {high:g}"
            )
        return found


UNDESIGNED = Setting({}, {})
