"""Stress against strain, beside the last step's fields over the height."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.output.pictures.canvas import LINES, caption, save
from fenics_micromorph.output.record import Record
from fenics_micromorph.output.sampling import Sampler

Curves = dict[str, np.ndarray]


def draw_curves(path: Path, record: Record) -> None:
    """See `Result.plot`."""
    geometry, steps = record.geometry, record.steps
    figure = Figure(figsize=(11, 4), layout="constrained")
    history, mean, pattern = figure.subplots(1, 3, width_ratios=[1.7, 1, 1])
    figure.suptitle(f"{record.name}: {caption(steps[-1])}")
    _history(history, steps, record.summary["critical_strain"])
    last, (_, height) = steps[-1], geometry["extent"]
    profile = _centre_line if "v" in last or "deviation" in last else _bands
    heights, *panels = profile(geometry, last)
    titles = ("mean displacement", "pattern amplitude")
    for axes, curves, title in zip((mean, pattern), panels, titles, strict=True):
        for (label, values), colour in zip(curves.items(), itertools.cycle(LINES)):
            axes.plot(values, heights / height, color=colour, label=label)
        # Before buckling, round-off would fill the panel.
        axes.update_datalim([(-1e-4 * geometry["size"], 0), (1e-4 * geometry["size"], 1)])
        axes.autoscale_view()
        axes.set(xlabel=title, ylim=(0, 1))
        axes.locator_params(axis="x", nbins=4)
    mean.set_ylabel("$X_2/L$")
    pattern.tick_params(labelleft=False)
    if not panels[1]:
        pattern.set_visible(False)
        pattern.get_gridspec().set_width_ratios([1.7, 1, 1e-3])
    for axes in (history, mean, pattern):
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)
    save(figure, path)


def _history(axes: Axes, steps: list[Arrays], critical: float | None) -> None:
    strain, stress, spread = (
        np.array([0.0, *(step.get(name, 0.0) for step in steps)])
        for name in ("strain", "stress", "spread")
    )
    axes.plot(100 * strain, -stress, "o-", color=LINES[0], markersize=3.5)
    if "spread" in steps[0]:
        band = (-stress - spread, -stress + spread)
        label = "± one standard deviation"
        axes.fill_between(100 * strain, *band, color=LINES[0], alpha=0.2, lw=0, label=label)
    if critical is not None:
        label = f"critical strain, {100 * critical:.3g} %"
        axes.axvline(100 * critical, color=LINES[1], linestyle="--", label=label)
    axes.set(xlabel="compressive strain (%)", ylabel="compressive stress, $-P_{22}$")


def _centre_line(geometry: Arrays, step: Arrays) -> tuple[np.ndarray, Curves, Curves]:
    width, height = geometry["extent"]
    line, sampler = np.linspace((width / 2, 0), (width / 2, height), 1201), Sampler(geometry)
    at_line, inside = sampler.matrix(line), sampler.depth(line)[:, None] > -1e-9 * height
    u, pattern = (
        np.where(inside, at_line @ field, np.nan).T
        for field in (
            step["displacement"],
            step["v"] if "v" in step else step["deviation"][:, None],
        )
    )
    if "v" not in step:
        return line[:, 1], {r"$\bar u_1$": u[0], r"$\bar u_2$": u[1]}, {r"$\sigma$": pattern[0]}
    amplitudes = {f"$v_{{{k}}}$": v for k, v in enumerate(pattern, 1)}
    return line[:, 1], {"$v_{0,1}$": u[0], "$v_{0,2}$": u[1]}, amplitudes


def _bands(geometry: Arrays, step: Arrays) -> tuple[np.ndarray, Curves, Curves]:
    """A DNS has no smooth fields, so average it over bands that are one hole spacing high."""
    y, u, height = geometry["points"][:, 1], step["displacement"], geometry["extent"][1]
    number = max(round(height / float(geometry["size"])), 2)
    band = np.unique(np.minimum(y / height * number, number - 1).astype(int), return_inverse=True)[
        1
    ]

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(band, values) / np.bincount(band)

    heights, mean = means(y), np.array([means(part) for part in u.T])
    slopes = np.gradient(mean, heights, axis=1)
    smooth = mean[:, band] + slopes[:, band] * (y - heights[band])
    distance = means(np.linalg.norm(u.T - smooth, axis=0))
    curves = {r"$\langle u_1\rangle$": mean[0], r"$\langle u_2\rangle$": mean[1]}
    return heights, curves, {r"$\langle\|u-\langle u\rangle\|\rangle$": distance}
