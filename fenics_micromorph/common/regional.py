"""A model for each region of a specimen, or one for all of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fenics_micromorph.common.errors import InputError

# Where a function tells the regions: its probes along each side of a grid, by dimension, and along
# each of a few lines.
PROBES, LINE_PROBES = {2: 301, 3: 61}, 10_000
_NOT_FOUND = (
    ". Nothing of {} was found. A shape may lie outside the specimen, or under later ones. Of a "
    f"function's regions, a layer under 1/{LINE_PROBES:,} of the side can be missed, and a spot "
    f"under 1/{PROBES[2] - 1}, or 1/{PROBES[3] - 1} in 3D: state those with fm.shapes"
)


@dataclass(frozen=True)
class Regional[Core]:
    """Internal models by the names of their regions.

    Attributes:
        main: The model whose cell sets the mesh. With no names, it fills the specimen.
    """

    main: Core
    by_name: Mapping[str, Core] = field(default_factory=dict)

    def for_groups(self, names: Sequence[str]) -> Sequence[Core]:
        """The model of each of a mesh's groups."""
        if not self.by_name:
            return [self.main] * len(names)
        given = {name.casefold(): core for name, core in self.by_name.items()}
        if sorted(given) != sorted(name.casefold() for name in names):
            missing = sorted(given.keys() - {name.casefold() for name in names})
            hint = _NOT_FOUND.format(" or ".join(map(repr, missing))) if missing else ""
            raise InputError(
                f"models are given for {sorted(self.by_name)}, "
                f"but the specimen's regions are {sorted(names)}{hint}"
            )
        return [given[name.casefold()] for name in names]

    def distinct(self) -> Sequence[Core]:
        """Each model once, the main one first."""
        return list({id(core): core for core in (self.main, *self.by_name.values())}.values())

    def changed[New](self, change: Callable[[Core], New]) -> "Regional[New]":
        """The same regions, with each model changed once."""
        new = {id(core): change(core) for core in self.distinct()}
        by_name = {name: new[id(core)] for name, core in self.by_name.items()}
        return Regional(new[id(self.main)], by_name)
