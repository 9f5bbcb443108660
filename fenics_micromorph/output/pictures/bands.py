"""Bands along a path of wave vectors, and their gaps over a load."""

from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Location
from fenics_micromorph.output.pictures.canvas import LINES, Picture, finished, given_axes

_PLANE, _COMPLETE = "gap in the plane", "complete gap"
_UNKNOWN = "complete gaps: not known"
_NOTE: dict[str, Any] = {"ha": "center", "fontsize": 8, "color": "0.25"}


def draw_bands(
    path: Location | None,
    ax: Any,
    title: str,
    distance: np.ndarray,
    bands: tuple[np.ndarray, np.ndarray | None],
    gaps: tuple[np.ndarray | None, np.ndarray | None],
    turns: tuple[np.ndarray, np.ndarray],
) -> Figure:
    """Draw the bands and any along X3; and any gaps in the plane, and any complete ones.

    `turns` are the distances at which the path turns, and the wave vectors there.
    """
    axes, (omega, antiplane), (plane, complete) = _axes(ax), bands, gaps
    lines = axes.plot(distance, omega, color=LINES[0], lw=1.1)
    if plane is not None:
        lines[0].set_label("waves in the plane")
    if antiplane is not None:
        axes.plot(distance, antiplane, "--", color=LINES[2], lw=0.9)[0].set_label("waves along X3")
    for name, rows, alpha in ((_PLANE, plane, 0.2), (_COMPLETE, complete, 0.7)):
        for k, (low, high) in enumerate(() if rows is None else rows):
            axes.axhspan(low, high, color=LINES[1], alpha=alpha, lw=0, label="" if k else name)
    if complete is None:
        axes.plot([], [], " ", label=_UNKNOWN)
    axes.set_ylim(0, 1.05 * omega.max())
    labels = ["\n".join(map(_part, wave)) for wave in turns[1]]
    axes.set_xticks(turns[0], labels)
    axes.set(title=title, xlabel="wave vector", xlim=distance[[0, -1]])
    axes.grid(axis="x", alpha=0.4)
    _legend(axes)
    return finished(axes, path)


def draw_gaps(
    path: Location | None,
    ax: Any,
    label: str,
    x: np.ndarray,
    gaps: list[dict[int, np.ndarray]],
    complete: list[np.ndarray | None] | None,
    ceilings: list[float],
) -> Figure:
    """Each step has its gaps by the number of bands below. In space they are the complete ones."""
    axes, name = _axes(ax), _COMPLETE if complete is None else _PLANE
    for k, below in enumerate(sorted({n for step in gaps for n in step})):
        low, high = np.array([step.get(below, (np.nan, np.nan)) for step in gaps]).T
        axes.fill_between(x, low, high, color=LINES[1], alpha=0.2, lw=0, label="" if k else name)
        axes.plot(x, low, ".-", x, high, ".-", color=LINES[1], lw=0.8, ms=3)
        place = x[np.isfinite(low)].mean(), np.nanmax(high)
        axes.annotate(f"above {below} bands", place, (0, 3), textcoords="offset points", **_NOTE)
    steps = () if complete is None else zip(x, complete, strict=True)
    if bars := [(at, *row) for at, rows in steps if rows is not None for row in rows]:
        axes.vlines(*np.transpose(bars), color=LINES[1], alpha=0.7, lw=5, label=_COMPLETE)
    if complete is not None and complete[0] is None:
        axes.plot([], [], " ", label=_UNKNOWN)
    axes.plot(x, ceilings, ":", color="0.4", label="no gap is sought above")
    axes.set(xlabel=label, ylim=(0, None))
    _legend(axes)
    return finished(axes, path)


def _legend(axes: Axes) -> None:
    """Below the axes, since bands leave no room within."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


def _axes(ax: Any) -> Axes:
    (axes,) = given_axes(ax) or [Picture(figsize=(5.8, 4.4), layout="constrained").add_subplot()]
    axes.set_ylabel(r"angular frequency, $\omega$")
    return axes


def _part(number: float) -> str:
    fraction = Fraction(number).limit_denominator(12)
    return (str(fraction) if abs(fraction - number) < 1e-4 else f"{number:.2f}").replace("-", "−")
