"""The curves of one plot: a result's own, other results', and a measured one."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import InputError, choice
from fenics_micromorph.output.measured import read_measured
from fenics_micromorph.output.record import Record
from fenics_micromorph.output.response import Axes, Response, axes_of, quantities_of, response_of


@dataclass(frozen=True)
class Overlay:
    """Curves with their labels. The first response sets the axes."""

    axes: Axes
    responses: list[tuple[str, Response]]
    measured: tuple[str, np.ndarray] | None


def overlay(
    records: list[tuple[str, Record]],
    measured: Location | None,
    columns: Sequence[str | int] | None,
    x: str | None = None,
    y: str | None = None,
) -> Overlay:
    """See `Result.plot`."""
    (across, up), known = axes_of(records[0][1]), quantities_of(records[0][1])
    axes = (
        across if x is None else known[choice("x", x, known)],
        up if y is None else known[choice("y", y, known)],
    )
    responses = [(label, response_of(record, axes)) for label, record in records]
    if measured is None:
        if columns is not None:
            raise InputError("columns are those of a measured curve: give its file too")
        return Overlay(axes, responses, None)
    if not isinstance(measured, str | PathLike):
        raise InputError(f"measured = {measured!r} must be the path of a CSV file")
    curve = read_measured(Path(measured), columns, axes, responses[0][1].points)
    return Overlay(axes, responses, curve)
