"""How far what a specimen's boundaries measure has changed from one mesh to the next."""

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.output.record import Record

# After unloading, an error is relative to this share of the largest value so far.
_FLOOR = 0.25


def measured(record: Record) -> Arrays:
    """By step, the forces as stresses, and the moves that forces cause as strains.

    Signs are dropped, since another mesh may buckle to the other side.
    """
    extent, count = record.geometry["extent"], len(record.steps)
    P, H, moves, reactions, applied, pressure = (
        np.abs(record.series(name)).reshape(count, -1)
        for name in ("P", "H", "moves", "reactions", "applied", "pressure")
    )
    forced = applied.any() or pressure.any()
    return {
        "loads": record.series("load"),
        "stresses": np.hstack([P, pressure, np.hstack([reactions, applied]) / extent[::2].prod()]),
        "strains": np.hstack([H, moves / extent[1]]) * forced,
    }


def change(before: Arrays, after: Arrays) -> float:
    """The largest relative one in the steps that both have, or NaN if they share none."""
    count = min(len(before["loads"]), len(after["loads"]))
    steps = np.flatnonzero(np.isclose(before["loads"][:count], after["loads"][:count], 1e-9, 0))
    largest = np.nan
    for name in ("stresses", "strains") if len(steps) else ():
        sizes = after[name].max(axis=1)
        sizes = np.maximum(sizes, _FLOOR * np.maximum.accumulate(sizes)) + 1e-300
        gaps = np.abs(after[name][steps] - before[name][steps]).max(axis=1)
        largest = np.fmax(largest, (gaps / sizes[steps]).max())
    return float(largest)
