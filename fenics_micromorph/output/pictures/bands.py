"""Bands along a path of wave vectors, and their gaps over a load."""

from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Location
from fenics_micromorph.output.pictures.canvas import LINES, Picture, finished, given_axes


def draw_bands(
    path: Location | None,
    ax: Any,
    title: str,
    distance: np.ndarray,
    omega: np.ndarray,
    gaps: np.ndarray,
    turns: tuple[np.ndarray, np.ndarray],
) -> Figure:
    """`turns` are the distances at which the path turns, and the wave vectors there."""
    axes = _axes(ax)
    axes.plot(distance, omega, color=LINES[0], lw=1.2)
    for low, high in gaps:
        axes.axhspan(low, high, color=LINES[1], alpha=0.25, lw=0)
    labels = ["\n".join(map(_part, wave)) for wave in turns[1]]
    axes.set_xticks(turns[0], labels)
    axes.set(title=title, xlabel="wave vector", xlim=distance[[0, -1]], ylim=(0, None))
    axes.grid(axis="x", alpha=0.4)
    return finished(axes, path)


def draw_gaps(
    path: Location | None,
    ax: Any,
    label: str,
    x: np.ndarray,
    gaps: list[dict[int, np.ndarray]],
    known: list[float],
) -> Figure:
    """Each step has its gaps by the number of bands below, and is `known` up to a frequency."""
    axes = _axes(ax)
    for k, below in enumerate(sorted({n for step in gaps for n in step})):
        low, high = np.array([step.get(below, (np.nan, np.nan)) for step in gaps]).T
        colour = LINES[k % len(LINES)]
        axes.fill_between(x, low, high, color=colour, alpha=0.3, lw=0, label=f"above {below} bands")
        axes.plot(x, low, ".-", x, high, ".-", color=colour, lw=1, ms=4)
    axes.plot(x, known, ":", color="0.4", label="no gap is sought above")
    axes.set(xlabel=label, ylim=(0, None))
    axes.legend(frameon=False, loc="lower left")
    return finished(axes, path)


def _axes(ax: Any) -> Axes:
    (axes,) = given_axes(ax) or [Picture(figsize=(5.8, 4.4), layout="constrained").add_subplot()]
    axes.set_ylabel(r"angular frequency, $\omega$")
    return axes


def _part(number: float) -> str:
    fraction = Fraction(number).limit_denominator(12)
    return (str(fraction) if abs(fraction - number) < 1e-4 else f"{number:.2f}").replace("-", "−")
