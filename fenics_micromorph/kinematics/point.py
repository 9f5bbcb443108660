"""Pointwise kinematics: the mean over all shifts of the microstructure, at one macro point."""

from collections.abc import Sequence
from dataclasses import dataclass

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.kinematics.base import Kinematics


@dataclass(frozen=True)
class Point(Kinematics):
    """a_k = v_k throughout the cell."""

    name = "point"
    windowed = False

    def __post_init__(self) -> None:
        if self.orthogonality != "mode":
            raise InputError(
                f'kinematics="point" cannot be combined with orthogonality="{self.orthogonality}": '
                "moments are taken over the cell's window, and pointwise kinematics has no window. "
                'Use orthogonality="mode"'
            )

    def amplitude(self, v: Expr, gradient: Sequence[Expr], X: Sequence[Expr]) -> Expr:
        """See `Kinematics.amplitude`."""
        return v
