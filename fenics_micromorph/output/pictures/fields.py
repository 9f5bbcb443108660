"""The deformed mesh of a result, coloured by each of its fields."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry import elements
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.pictures import canvas
from fenics_micromorph.output.record import kinematics_of

_MOST_OUTLINED = 1500  # elements, past which their edges would hide the colours
_TINY = 50_000  # triangles, past which each is a few pixels wide, and its corners draw it


def draw_fields(path: Path, name: str, frame: Arrays) -> None:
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
    figure = Figure(figsize=size, layout="compressed")
    figure.suptitle(f"{name}: {canvas.caption(frame)}")
    for number, (title, (values, style)) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number, title=title)
        colours = canvas.paint(axes, points, faces, values, lines=lines, **style)
        figure.colorbar(colours, ax=axes, aspect=8 * height)
    canvas.save(figure, path)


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
