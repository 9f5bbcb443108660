"""The deformed mesh of a result, coloured by each of its fields."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import Skin, colours_at
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.colours import Colour
from fenics_micromorph.output.pictures import canvas
from fenics_micromorph.output.record import kinematics_of

_MOST_OUTLINED = 1500  # elements, past which their edges would hide the colours


def draw_fields(path: Location | None, ax: Any, heading: str, frame: Arrays) -> Figure:
    """See `Result.plot_fields`."""
    mesh, nodes = surfaces.widened(frame)
    skin = Skin(mesh)
    points = surfaces.viewed(skin.points + skin.moved @ frame["displacement"][nodes])
    panels, few = _panels(frame, nodes, skin), len(skin.surface.elements) <= _MOST_OUTLINED
    lines = skin.lines() if "v" in frame and few else None
    width, height = canvas.panel_size(
        points, 3.6 if np.ptp(points[:, 0]) > np.ptp(points[:, :2]) / 2 else 5
    )
    rows = math.ceil(len(panels) * (width + 1.1) / 14)
    columns = math.ceil(len(panels) / rows)
    size = (columns * (width + 1.1), rows * (height + 0.4) + 0.4)
    if not (grid := canvas.given_axes(ax, 1, len(panels))):
        figure = canvas.Picture(figsize=size, layout="compressed")
        figure.suptitle(heading)
        grid = [figure.add_subplot(rows, columns, k + 1) for k in range(len(panels))]
    for axes, (title, (values, style)) in zip(grid, panels.items(), strict=False):
        axes.set_title(title)
        colours = canvas.paint(axes, points, skin.faces, values, lines=lines, **style)
        axes.figure.colorbar(colours, ax=axes, aspect=8 * height)
    return canvas.finished(grid[0], path)


def draw_solid(
    path: Location | None,
    ax: Any,
    title: str,
    mesh: Mesh,
    u: np.ndarray,
    colour: Colour,
    values: np.ndarray | None,
    ring: np.ndarray | None = None,
) -> Figure:
    """A deformed mesh with values by node, or its rotation. The ring's place is undeformed."""
    skin = Skin(mesh)
    u = skin.moved @ u
    points = surfaces.viewed(skin.points + u)
    if values is None:
        values = surfaces.rotations(skin.points, skin.faces, u)
    else:
        values = colours_at(skin.moved, values)
    width, height = canvas.panel_size(points, 4.5)
    size, colours = (max(width, 3.6) + 1.3, max(height + 0.9, 3)), canvas.scale(colour, values)
    (axes,) = canvas.given_axes(ax) or [canvas.Picture(size, layout="compressed").add_subplot()]
    canvas.paint(axes, points, skin.faces, values, colours.cmap, colours.norm)
    if ring is not None:
        moved = ring + u[elements.norm(skin.points - ring).argmin()]
        axes.plot(*surfaces.viewed(moved)[:2], "o", color="r", mfc="none", ms=12, clip_on=False)
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(colours, ax=axes, label=canvas.label(colour, mesh.dimension))
    return canvas.finished(axes, path)


def _panels(
    frame: Arrays, nodes: np.ndarray, skin: Skin
) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """By title, the values to paint and their style."""
    u, plain = skin.moved @ frame["displacement"][nodes], {"cmap": "viridis"}
    if "deviation" in frame:
        return {
            r"$\|\bar u\|$": (elements.norm(u), plain),
            r"$\sigma$": (colours_at(skin.moved, frame["deviation"]), plain),
        }
    if "v" not in frame:
        angles = surfaces.rotations(skin.points, skin.faces, u)
        turned = {"cmap": canvas.SIGNED, "norm": canvas.symmetric(np.abs(angles).max(), 1)}
        return {"‖u‖": (elements.norm(u), plain), "rotation (degrees)": (angles, turned)}

    scale = canvas.symmetric(np.abs(frame["v"]).max(initial=0), 1e-4 * float(frame["size"]))
    panels: dict[str, Any] = {r"$\|v_0\|$": (elements.norm(u), plain)}
    for k, v in enumerate((skin.moved @ frame["v"][nodes]).T, 1):
        panels[f"$v_{{{k}}}$"] = (v, {"cmap": canvas.SIGNED, "norm": scale})
    P1 = kinematics_of(frame).split(frame["stresses"])[0]
    by_point = {"$P_{22}$": P1[:, 1, 1], r"energy $\Psi$": frame["energy_density"]}
    for title, values in by_point.items():
        means = surfaces.element_means(surfaces.mesh_of(frame), values)
        # A margin keeps a uniform field from showing its round-off.
        margin = 0.02 * np.abs(means).max()
        limits = Normalize(means.min() - margin, means.max() + margin)
        panels[title] = (means[skin.owners], {**plain, "norm": limits, "flat": True})
    return panels
