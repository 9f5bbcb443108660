"""A jump on a load path."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Snap:
    """Where a stable branch ends, and the specimen jumps to another at the same load.

    Attributes:
        load: The value of the load path.
        strain: The nominal strain before and after.
        stress: The nominal stress before and after.
        energy: The potential energy that is lost: in the plane for each unit of thickness, and in
            a medium without end for each unit of volume.
    """

    load: float
    strain: tuple[float, float]
    stress: tuple[float, float]
    energy: float

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Snap":
        """From its entry in a summary."""
        before, after = stored["before"], stored["after"]
        strain, stress = ((before[name], after[name]) for name in ("strain", "stress"))
        return cls(before["load"], strain, stress, stored["energy"])
