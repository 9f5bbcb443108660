"""The paper's result figures. Lengths are in units of the hole spacing ℓ."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import LinearNDInterpolator

from paper.claims import analytical_mode, profile
from paper.runs import SHOWN_RATIOS, SIZE, STRAINS, Runs

BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
# A quadratic triangle as four flat ones.
QUARTERS = [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]
HEIGHT, STRESS = "$X_2/\\ell$", "$-P_{22}$ (MPa)"


def draw_all(runs: Runs, out: Path) -> None:
    """Write the figures as PNG files."""
    drawn = {
        "decomposition": decomposition(runs),
        "dns": dns(runs),
        "ensemble": ensemble(runs),
        "fields_closed_form": fields(runs, "closed-form"),
        "fields_micromorphic": fields(runs, "micromorphic"),
        "size_effect": size_effect(runs),
    }
    for name, figure in drawn.items():
        figure.savefig(out / f"{name}.png", dpi=100)
    for ratio in SHOWN_RATIOS:
        runs.strips["micromorphic", ratio].plot_cells(out / f"cells_{ratio}.png")


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _deformed(axes, resolved, displacement: np.ndarray, largest: float):
    x, y = (resolved.points + displacement).T / SIZE
    faces = resolved.elements[:, QUARTERS].reshape(-1, 3)
    colours = np.linalg.norm(displacement, axis=1) / SIZE
    axes.set_aspect("equal")
    axes.set_axis_off()
    return axes.tripcolor(x, y, faces, colours, shading="gouraud", vmin=0, vmax=largest / SIZE)


def decomposition(runs: Runs) -> Figure:
    """Figure 1: one displacement as the ensemble's mean plus a pattern."""
    figure, resolved, average = _figure(11, 3.6), runs.square_dns, runs.square_ensemble
    u = resolved.displacement[-1]
    inside = np.clip(resolved.points, 1e-9, average.points.max() - 1e-9)
    mean = LinearNDInterpolator(average.points, average.displacement[-1])(inside)
    parts = {"displacement $u$": u, "mean $\\bar u$": mean, "pattern $u - \\bar u$": u - mean}
    for axes, (title, part) in zip(figure.subplots(1, 3), parts.items(), strict=True):
        shown = _deformed(axes, resolved, part, np.linalg.norm(u, axis=1).max())
        axes.set_title(title)
    figure.colorbar(shown, label="length / $\\ell$", shrink=0.8)
    return figure


def dns(runs: Runs) -> Figure:
    """Figure 2: the deformed mesh and the stress of one realisation."""
    figure, result = _figure(8, 4.4), runs.dns
    mesh, curve = figure.subplots(1, 2, width_ratios=[1, 2])
    u = result.displacement[-1]
    _deformed(mesh, result, u, np.linalg.norm(u, axis=1).max())
    mesh.triplot(*(result.points + u).T / SIZE, result.elements[:, :3], color="w", lw=0.15)
    mesh.set_title("$L/\\ell$ = 5 at 7.5 %")
    curve.plot([0, *100 * result.strain], [0, *-result.stress], "o-", color=BLUE, ms=3)
    curve.axvline(100 * result.critical_strain, ls="--", color=ORANGE, label="critical strain")
    curve.set(xlabel="compressive strain (%)", ylabel=STRESS)
    curve.legend()
    return figure


def ensemble(runs: Runs) -> Figure:
    """Figure 3: realisations, ū, σ, and the estimated mode beside the analytical one."""
    figure, result = _figure(11, 4.8), runs.strips["ensemble", 5]
    mean, sigma, *modes = figure.subplots(1, 4, sharey=True)
    x, y = result.points.T / SIZE
    line = np.isclose(x, 0.5)
    for shift, u in zip(result.shifts, result.realisations[-1], strict=True):
        mean.plot(
            u[line, 1] / SIZE, y[line], lw=0.8, label=f"$\\zeta_2$ = {shift[1] / SIZE:g}$\\ell$"
        )
        sigma.plot(
            np.linalg.norm(u - result.displacement[-1], axis=1)[line] / SIZE, y[line], lw=0.8
        )
    mean.plot(result.displacement[-1, line, 1] / SIZE, y[line], "k", lw=2.5, label="$\\bar u_2$")
    sigma.plot(result.deviation[-1, line] / SIZE, y[line], "k", lw=2.5)
    mean.set(xlabel="$u_2/\\ell$", ylabel=HEIGHT, title="realisations and mean")
    mean.legend(fontsize=8, loc="lower left")
    sigma.locator_params(axis="x", nbins=4)
    sigma.set(xlabel="$\\|u - \\bar u\\|/\\ell$", title="deviations and $\\sigma$")
    analytical = analytical_mode(result.points)
    estimated = result.mode[-1] * np.sign(np.vdot(result.mode[-1], analytical))
    some = (np.round(10 * x) % 2 == 0) & (np.round(10 * y) % 2 == 0)
    titles = ("$(u - \\bar u)/\\sigma$", "analytical mode")
    for axes, mode, title in zip(modes, (estimated, analytical), titles, strict=True):
        axes.quiver(
            x[some], y[some], *mode[some].T, color=BLUE, scale=7, scale_units="x", width=0.008
        )
        axes.set(xlabel="$X_1/\\ell$", title=title)
    return figure


def fields(runs: Runs, method: str) -> Figure:
    """Figures 4 and 9: v0 and v1 against ū and σ, on both macro meshes."""
    figure = _figure(11, 4.8)
    cases = [(n, step, e) for n in SHOWN_RATIOS for step, e in zip(runs.at, STRAINS, strict=True)]
    for axes, (ratio, step, strain) in zip(figure.subplots(1, 4), cases, strict=True):
        average = runs.strips["ensemble", ratio]
        resolved = {
            "$\\bar u_2$": average.displacement[step, :, 1],
            "$\\sigma$": average.deviation[step],
        }
        for (label, field), colour in zip(resolved.items(), ("k", "0.6"), strict=True):
            heights, values = profile(average, field)
            axes.plot(values / SIZE, heights / SIZE, color=colour, lw=2.5, label=label)
        for name, style, mesh in (
            (method, "o-", "uniform"),
            (f"{method}, coarse", "s--", "coarse"),
        ):
            result = runs.strips[name, ratio]
            homogenized = {
                "$v_{0,2}$": result.displacement[step, :, 1],
                "$v_1$": abs(result.v[step, :, 0]),
            }
            for (label, field), colour in zip(homogenized.items(), (BLUE, ORANGE), strict=True):
                look = {
                    "color": colour,
                    "lw": 1,
                    "ms": 4,
                    "mfc": "none",
                    "label": f"{label}, {mesh}",
                }
                axes.plot(field / SIZE, result.points[:, 1] / SIZE, style, **look)
        axes.locator_params(axis="x", nbins=4)
        axes.set(xlabel="length / $\\ell$", title=f"$L/\\ell$ = {ratio}, strain {100 * strain:g} %")
    figure.axes[0].set_ylabel(HEIGHT)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(f"{method} against the ensemble")
    return figure


def size_effect(runs: Runs) -> Figure:
    """Figures 5 and 11: stress against L/ℓ, without and with the closed-form model."""
    figure, ratios = _figure(10, 7), runs.settings.ratios
    styles = {
        "ensemble": ("o-", "k"),
        "micromorphic": ("s-", BLUE),
        "micromorphic, coarse": ("^:", GREEN),
        "moments": ("d--", PINK),
        "closed-form": ("v-", ORANGE),
    }
    for column, step, strain in zip(figure.subplots(2, 2).T, runs.at, STRAINS, strict=True):
        for axes, scale in zip(column, ("linear", "log"), strict=True):
            for name, (style, colour) in list(styles.items())[: 4 + (scale == "log")]:
                stress = [-runs.strips[name, n].stress[step] for n in ratios]
                axes.plot(ratios, stress, style, color=colour, ms=4, label=name)
            axes.axhline(-runs.limit.stress[step], color="0.5", ls="-.", label="first-order limit")
            axes.set(yscale=scale, xlabel="$L/\\ell$", ylabel=STRESS, xticks=ratios)
        column[0].set_title(f"strain {100 * strain:g} %")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure
