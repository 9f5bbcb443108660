"""The critical strains in the plane of biaxial strain, and over its directions."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Location
from fenics_micromorph.output.pictures.canvas import LINES, Picture, finished, given_axes, tidy


def draw_map(
    path: Location | None,
    ax: Any,
    rays: np.ndarray,
    critical: np.ndarray,
    searched: np.ndarray,
    labels: list[str],
) -> Figure:
    """Draw the multiples of rays (−H11, −H22) that buckle. NaN is stable as far as searched."""
    angles = np.degrees(np.arctan2(rays[:, 1], rays[:, 0]))
    # Equal compression lies in the middle, so that the unstable side is not cut in two.
    angles = (angles + 135) % 360 - 135
    order, stable = np.argsort(angles), np.isnan(critical)
    points = 100 * critical[:, None] * rays
    given, figure = given_axes(ax, 1, 2), Picture(figsize=(11, 4.8), layout="constrained")
    plane, unrolled = given + list(figure.subplots(1, 2, width_ratios=[1, 1.25]))[len(given) :]
    plane.plot(*points[order].T, color="0.6", lw=1)
    unrolled.plot(angles[order], 100 * critical[order], color="0.6", lw=1)
    styles = zip(itertools.cycle(LINES), itertools.cycle("osD^v"))
    for label, (colour, marker) in zip(np.unique(np.array(labels)[~stable]), styles, strict=False):
        own = np.array(labels) == label
        plane.plot(*points[own].T, marker, color=colour, label=label)
        unrolled.plot(angles[own], 100 * critical[own], marker, color=colour, label=label)
    if stable.any():
        ends = 100 * searched[stable]
        unrolled.plot(angles[stable], ends, "^", color="0.5", mfc="none", label="stable up to here")
    plane.plot(0, 0, "k+")
    plane.set_aspect("equal", adjustable="datalim")
    plane.set(xlabel="compression along $X_1$, $-H_{11}$ (%)")
    plane.set(ylabel="compression along $X_2$, $-H_{22}$ (%)")
    unrolled.set(xlabel="direction (degrees): 0 compresses along $X_1$, and 90 along $X_2$")
    unrolled.set(ylabel="critical strain (%)", yscale="log", xticks=np.arange(-135, 226, 45))
    unrolled.yaxis.set_major_formatter("{x:g}")
    unrolled.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "235" else "")
    tidy(plane, legend=len(given) == 1)
    tidy(unrolled, legend=len(given) != 1)
    return finished(plane, path)
