"""Given entries of q: numbers that a cell's energy depends on, and that the load sets.

Each says in UFL what it does to the energy. The back ends, the macro problem, the surrogate and the
output take any number of them, and know nothing of what they mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl

from fenics_micromorph.common.aliases import Expr


def growth(F: Expr) -> Expr:
    """The relative change of volume."""
    return ufl.det(F) - 1


@dataclass(frozen=True)
class Given:
    """An entry that does nothing. Override what it does; at zero that must still be nothing.

    Attributes:
        name: What results and stored surrogates know it by.
    """

    name: str

    def labels(self) -> tuple[str, str]:
        """For an axis that shows it, and for one that shows its negative."""
        return self.name, f"−{self.name}"

    def unit(self, modulus: float) -> float:
        """The factor that turns it into a strain, in a cell of this stiffness."""
        return 1.0

    def relaxed(self, value: Expr, dimension: int) -> Expr | None:
        """The deformation gradient at which the solid is free of stress, if that is not I."""
        return None

    def in_solid(self, value: Expr, F: Expr) -> Expr:
        """An energy for each unit of the solid's volume."""
        return 0

    def on_outline(self, value: Expr, F: Expr) -> Expr:
        """An energy for each unit of the whole volume, holes included, at its mean F."""
        return 0


class _Pressure(Given):
    """In the holes. It adds −p times their growth, which is the whole's less the solid's."""

    def labels(self) -> tuple[str, str]:
        return "pressure, $p$", "suction, $-p$"

    def unit(self, modulus: float) -> float:
        return 1 / modulus

    def in_solid(self, value: Expr, F: Expr) -> Expr:
        return value * growth(F)

    def on_outline(self, value: Expr, F: Expr) -> Expr:
        return -value * growth(F)


@dataclass(frozen=True)
class Designed(Given):
    """A value of a design, which moves the cell's mesh or changes its laws.

    The model sets it, and not the load, so the macro field's q does not hold it. Ψ is not
    differentiated by both it and another given entry: cells leave those parts of a tangent zero.

    Attributes:
        graded: Whether it runs from −1 to 1 over the specimen. If not, it is zero.
    """

    graded: bool = False

    def unit(self, modulus: float) -> float:
        """See `Given.unit`."""
        return 0.02


PRESSURE = _Pressure("pressure")
type Entries = tuple[Given, ...]


def designed[T](given: Entries, values: Sequence[T]) -> list[T]:
    """Those of some values that belong to a design's entries."""
    return [x for entry, x in zip(given, values, strict=True) if isinstance(entry, Designed)]


def stored(psi: Callable[[Expr], Expr], F: Expr, given: Entries, values: Sequence[Expr]) -> Expr:
    """A strain energy ψ, measured from the relaxed shape G: det G ψ(F G⁻¹)."""
    volume = 1
    for entry, value in zip(given, values, strict=True):
        if (G := entry.relaxed(value, F.ufl_shape[0])) is not None:
            F, volume = F * ufl.inv(G), volume * ufl.det(G)
    return volume * psi(F)


def in_solid(F: Expr, given: Entries, values: Sequence[Expr]) -> Expr:
    """The sum of `Given.in_solid`."""
    return sum(entry.in_solid(value, F) for entry, value in zip(given, values, strict=True))


def on_outline(F: Expr, given: Entries, values: Sequence[Expr]) -> Expr:
    """The sum of `Given.on_outline`."""
    return sum(entry.on_outline(value, F) for entry, value in zip(given, values, strict=True))
