"""The microstructure that any model lays over its region."""

from collections.abc import Mapping
from typing import Any

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.design.design import resolved_twin
from fenics_micromorph.models.base import Model, Models, core_of, family_of
from fenics_micromorph.models.variant import Variant
from fenics_micromorph.resolved.model import ResolvedModel


def structures_of(models: Models, regional: Regional[Any]) -> Regional[ResolvedModel]:
    """That of each region's DNS, given the models' internal ones."""
    if family_of(models) == "ensemble":
        raise InputError(
            "an ensemble has no one solid: write one of its shifts, as DNS(..., shift=...)"
        )
    listed = models.values() if isinstance(models, Mapping) else [models]
    shared = Variant(regional.main.laws[0].element)
    public = {id(core_of(model, shared)): model for model in listed if isinstance(model, Model)}

    def structure(core: Any) -> ResolvedModel:
        if isinstance(core, ResolvedModel):
            return core
        if core.setting.graded:
            return core_of(resolved_twin(public[id(core)]), shared)
        return ResolvedModel(core.cell, core.laws, core.cell.mesh_size, lambda: None)

    return regional.changed(structure)
