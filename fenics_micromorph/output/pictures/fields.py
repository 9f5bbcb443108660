"""The deformed mesh of a result, coloured by each of its fields."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.colours import Colour
from fenics_micromorph.output.pictures import canvas
from fenics_micromorph.output.record import kinematics_of

_MOST_OUTLINED = 1500  # elements, past which their edges would hide the colours
_TINY = 50_000  # triangles, past which each is a few pixels wide, and its corners draw it


def draw_fields(path: Location | None, ax: Any, heading: str, frame: Arrays) -> Figure:
    """See `Result.plot_fields`."""
    mesh, nodes = surfaces.widened(frame)
    seen, owners = surfaces.skin(mesh)
    points = surfaces.viewed(mesh.points + frame["displacement"][nodes])
    faces = surfaces.triangles(seen[:, :3] if seen.shape[1] == 6 and len(seen) > _TINY else seen)
    panels = _panels(frame, nodes, faces, owners.repeat(len(faces) // len(seen)))
    lines = surfaces.outlines(mesh) if "v" in frame and len(seen) <= _MOST_OUTLINED else None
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
        colours = canvas.paint(axes, points, faces, values, lines=lines, **style)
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
    faces, points = surfaces.triangles(surfaces.skin(mesh)[0]), surfaces.viewed(mesh.points + u)
    values = surfaces.rotations(mesh.points, faces, u) if values is None else values
    width, height = canvas.panel_size(points, 4.5)
    size, colours = (max(width, 3.6) + 1.3, max(height + 0.9, 3)), canvas.scale(colour, values)
    (axes,) = canvas.given_axes(ax) or [canvas.Picture(size, layout="compressed").add_subplot()]
    canvas.paint(axes, points, faces, values, colours.cmap, colours.norm)
    if ring is not None:
        moved = ring + u[elements.norm(mesh.points - ring).argmin()]
        axes.plot(*surfaces.viewed(moved)[:2], "o", color="r", mfc="none", ms=12, clip_on=False)
    axes.set_title(title, fontsize=10)
    axes.figure.colorbar(colours, ax=axes, label=canvas.label(colour, mesh.dimension))
    return canvas.finished(axes, path)


def _panels(
    frame: Arrays, nodes: np.ndarray, faces: np.ndarray, owners: np.ndarray
) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """By title, the values to paint and their style."""
    u, plain = frame["displacement"][nodes], {"cmap": "viridis"}
    if "deviation" in frame:
        return {
            r"$\|\bar u\|$": (elements.norm(u), plain),
            r"$\sigma$": (frame["deviation"], plain),
        }
    if "v" not in frame:
        angles = surfaces.rotations(frame["points"], faces, u)
        turned = {"cmap": canvas.SIGNED, "norm": canvas.symmetric(np.abs(angles).max(), 1)}
        return {"‖u‖": (elements.norm(u), plain), "rotation (degrees)": (angles, turned)}

    scale = canvas.symmetric(np.abs(frame["v"]).max(initial=0), 1e-4 * float(frame["size"]))
    panels: dict[str, Any] = {r"$\|v_0\|$": (elements.norm(u), plain)}
    for k, v in enumerate(frame["v"][nodes].T, 1):
        panels[f"$v_{{{k}}}$"] = (v, {"cmap": canvas.SIGNED, "norm": scale})
    P1 = kinematics_of(frame).split(frame["stresses"])[0]
    by_point = {"$P_{22}$": P1[:, 1, 1], r"energy $\Psi$": frame["energy_density"]}
    for title, values in by_point.items():
        means = surfaces.element_means(surfaces.mesh_of(frame), values)
        # A margin keeps a uniform field from showing its round-off.
        margin = 0.02 * np.abs(means).max()
        limits = Normalize(means.min() - margin, means.max() + margin)
        panels[title] = (means[owners], {**plain, "norm": limits, "flat": True})
    return panels
