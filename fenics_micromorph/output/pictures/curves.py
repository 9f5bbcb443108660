"""What the load does, beside one step's fields over the height."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.output.overlay import Overlay
from fenics_micromorph.output.pictures.canvas import LINES, Picture, finished, given_axes, tidy
from fenics_micromorph.output.pictures.lettering import plain
from fenics_micromorph.output.record import Record
from fenics_micromorph.output.response import Quantity
from fenics_micromorph.output.sampling import sampler_of

Curves = dict[str, np.ndarray]


def draw_curves(
    path: Location | None, ax: Axes | None, record: Record, step: int, overlay: Overlay
) -> Figure:
    """See `Result.plot`."""
    for axes in given_axes(ax):
        _history(axes, overlay, step)
        tidy(axes)
        return finished(axes, path)
    geometry, steps = record.geometry, record.steps
    figure = Picture(figsize=(11, 4), layout="constrained")
    history, mean, pattern = figure.subplots(1, 3, width_ratios=[1.7, 1, 1])
    figure.suptitle(record.title(step))
    _history(history, overlay, step)
    shown, height = steps[step], geometry["extent"][1]
    profile = _centre_line if "v" in shown or "deviation" in shown else _bands
    heights, *panels = profile(geometry, shown)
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
        tidy(axes)
    return finished(history, path)


def _history(axes: Axes, overlay: Overlay, step: int) -> None:
    (across, up), own = overlay.axes, overlay.responses[0][1]
    several = len(overlay.responses) > 1 or overlay.measured is not None
    # The second colour marks the critical point.
    colours = itertools.cycle([LINES[0], *LINES[2:]])
    for (name, curve), colour in zip(overlay.responses, colours, strict=False):
        x, y = curve.points.T
        dots, label = [0, *curve.steps], plain(name) if several else None
        # No state lies within a jump, so the line breaks there.
        broken = np.insert(curve.points, curve.jumps + 1, np.nan, axis=0)
        dots = [dot + int((curve.jumps < dot).sum()) for dot in dots]
        axes.plot(*broken.T, "o-", color=colour, markersize=3.5, markevery=dots, label=label)
        for start in curve.jumps:
            ends = curve.points[start : start + 2]
            label = "snaps" if curve is own and start == curve.jumps[0] else None
            axes.plot(*ends.T, ":", color=colour, label=label)
            head = {"arrowstyle": "-|>", "color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", tuple(ends[1]), tuple(ends[0]), arrowprops=head)
        if curve.spread is not None:
            band, label = (y - curve.spread, y + curve.spread), "± one standard deviation"
            axes.fill_between(x, *band, color=colour, alpha=0.2, lw=0, label=label)
        edge = LINES[1] if curve is own else colour
        if curve.critical is not None:
            axes.plot(*curve.critical, "D", color=edge, markersize=5, zorder=3)
        if len(curve.later):
            label = "later bifurcations" if curve is own else None
            axes.plot(*curve.later.T, "D", color=edge, markerfacecolor="w", ms=5, label=label)
    if own.critical is not None and np.isfinite(at := own.critical[0]):
        label = f"critical {across.kind}, {at:.3g}{' %' * (across.kind == 'strain')}"
        axes.axvline(at, color=LINES[1], linestyle="--", label=label)
    if overlay.measured is not None:
        label, points = overlay.measured
        axes.plot(
            *points.T, ".-", color="0.25", lw=0.7, markersize=3, label=plain(label), zorder=1.5
        )
    if own.steps[step] != own.steps[-1]:
        marked = own.points[own.steps[step]]
        axes.plot(*marked, "ko", markerfacecolor="none", markersize=9, label="the step shown")
    axes.set(xlabel=_label(across), ylabel=_label(up))
    axes.locator_params(axis="x", nbins=7)


def _label(quantity: Quantity) -> str:
    """An axis's label, in which a boundary's name stands beside symbols."""
    name = f"of {quantity.boundary}"
    return quantity.label.replace(name, plain(name), 1)


def _centre_line(geometry: Arrays, step: Arrays) -> tuple[np.ndarray, Curves, Curves]:
    line, sampler = np.tile(geometry["extent"] / 2, (1201, 1)), sampler_of(geometry)
    line[:, 1] *= np.linspace(0, 2, len(line))
    at_line, inside = sampler.matrix(line), sampler.holds(line)[:, None]
    fields = step["displacement"], step["v"] if "v" in step else step["deviation"][:, None]
    u, pattern = (np.where(inside, at_line @ field, np.nan).T for field in fields)
    if "v" not in step:
        return line[:, 1], {r"$\bar u_1$": u[0], r"$\bar u_2$": u[1]}, {r"$\sigma$": pattern[0]}
    amplitudes = {f"$v_{{{k}}}$": v for k, v in enumerate(pattern, 1)}
    return line[:, 1], {f"$v_{{0,{i}}}$": part for i, part in enumerate(u, 1)}, amplitudes


def _bands(geometry: Arrays, step: Arrays) -> tuple[np.ndarray, Curves, Curves]:
    """A DNS has no smooth fields, so average it over bands that are one hole spacing high."""
    y, u, height = geometry["points"][:, 1], step["displacement"], geometry["extent"][1]
    number = max(round(height / float(geometry["size"])), 2)
    levels = np.minimum(y / height * number, number - 1).astype(int)
    band = np.unique(levels, return_inverse=True)[1]

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(band, values) / np.bincount(band)

    heights, mean = means(y), np.array([means(part) for part in u.T])
    slopes = np.gradient(mean, heights, axis=1)
    smooth = mean[:, band] + slopes[:, band] * (y - heights[band])
    distance = means(np.linalg.norm(u.T - smooth, axis=0))
    curves = {rf"$\langle u_{i}\rangle$": part for i, part in enumerate(mean, 1)}
    return heights, curves, {r"$\langle\|u-\langle u\rangle\|\rangle$": distance}
