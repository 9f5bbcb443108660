"""A model for each region of a specimen, or one for all of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fenics_micromorph.common.errors import InputError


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
            raise InputError(
                f"models are given for {sorted(self.by_name)}, "
                f"but the specimen's regions are {sorted(names)}"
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
