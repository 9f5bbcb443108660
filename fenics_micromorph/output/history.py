"""The lines of `history.csv`."""

from typing import Any

import numpy as np

from fenics_micromorph.output.record import Record


def history_row(record: Record, index: int) -> dict[str, str]:
    """One step's line, by column. New columns go last, since readers may count them."""
    step, names = record.steps[index], ("strain", "stress", "amplitude", "load", "spread")
    supports = record.geometry["supports"]
    row: dict[str, Any] = {"step": index + 1} | {name: step[name] for name in names if name in step}
    for name, (x, y) in zip(supports, step["reactions"], strict=True):
        row |= {f"reaction_{name}_x": x, f"reaction_{name}_y": y}
    for name in ("H", "P"):
        row |= {f"{name}{i + 1}{j + 1}": value for (i, j), value in np.ndenumerate(step[name])}
    row["pressure"] = step["pressure"]
    # The supports come first among the boundaries that move.
    for name, moment, (x, y) in zip(supports, step["moments"], step["moves"], strict=False):
        row |= {f"moment_{name}": moment, f"displacement_{name}_x": x, f"displacement_{name}_y": y}
    return {name: f"{value + 0:.14g}" for name, value in row.items()}
