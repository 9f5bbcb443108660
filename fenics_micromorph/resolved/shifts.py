"""The shifts of an ensemble's microstructures."""

from dataclasses import replace

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.geometry import lattices
from fenics_micromorph.resolved.model import ResolvedModel


def even_shifts(regional: Regional[ResolvedModel], strip: bool) -> np.ndarray:
    """The shifts by member and by distinct model. Each model's cover its own period evenly."""
    models = regional.distinct()
    if len(counts := {model.shifts for model in models}) > 1:
        raise InputError(f"the regions' ensembles must take the same shifts, not {sorted(counts)}")
    shares = np.arange(regional.main.shifts) / regional.main.shifts
    periods = [model.cell.layout.primitive for model in models]
    # Regions on one lattice move as one, however each of them writes it.
    periods = [next(first for first in periods if _same(first, own)) for own in periods]
    return np.stack([_over(primitive, shares, strip) for primitive in periods], axis=1)


def shifted(regional: Regional[ResolvedModel], shifts: np.ndarray) -> Regional[ResolvedModel]:
    """One member, from its row of `even_shifts`."""
    by_model = dict(zip(map(id, regional.distinct()), shifts.tolist(), strict=True))
    return regional.changed(lambda model: replace(model, shift=tuple(by_model[id(model)])))


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return lattices.are_periods(a, b) and lattices.are_periods(b, a)


def _over(primitive: np.ndarray, shares: np.ndarray, strip: bool) -> np.ndarray:
    if not strip:
        return lattices.grid(shares, shares) @ primitive
    period = lattices.period_along(primitive, 0)
    if not period:
        raise InputError("the microstructure does not repeat along X1, so it cannot fill a strip")
    return np.outer(shares, [0, lattices.area(primitive) / period])
