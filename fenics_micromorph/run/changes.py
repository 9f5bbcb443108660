"""How far what a specimen's boundaries measure has changed from one mesh to the next."""

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.output.record import Record

# After unloading, an error is relative to this share of the largest value so far.
_FLOOR = 0.25
# In shear moduli. A smaller stress is round-off, as after a rigid move.
_NOTHING = 1e-10


def is_forced(record: Record) -> bool:
    """Whether any force is given, so that the moves are results too."""
    return bool(record.series("applied").any() or record.series("pressure").any())


def measured(record: Record) -> Arrays:
    """By step, the forces as stresses, and the moves that forces cause as strains.

    Signs are dropped, since another mesh may buckle to the other side.
    """
    extent, count = record.geometry["extent"], len(record.steps)
    P, H, moves, reactions, applied, pressure = (
        np.abs(record.series(name)).reshape(count, -1)
        for name in ("P", "H", "moves", "reactions", "applied", "pressure")
    )
    return {
        "loads": record.series("load"),
        "stresses": np.hstack([P, pressure, np.hstack([reactions, applied]) / extent[::2].prod()]),
        "strains": np.hstack([H, moves / extent[1]]) * is_forced(record),
    }


def change(before: Arrays, after: Arrays, shear: float) -> float:
    """The largest relative one in the steps that both have, or NaN if they share none."""
    count = min(len(before["loads"]), len(after["loads"]))
    steps = np.flatnonzero(np.isclose(before["loads"][:count], after["loads"][:count], 1e-9, 0))
    largest = np.nan
    for name, unit in {"stresses": shear, "strains": 1.0}.items() if len(steps) else ():
        sizes = after[name].max(axis=1)
        sizes = np.maximum(sizes, _FLOOR * np.maximum.accumulate(sizes)) + 1e-300
        gaps = np.fmax.reduce(np.abs(after[name][steps] - before[name][steps]), axis=1)
        largest = np.fmax(largest, ((gaps > _NOTHING * unit) * gaps / sizes[steps]).max())
    return float(largest)
