"""Deformed cells in a row."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import Skin, colours_at
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.colours import ROTATION, Colour
from fenics_micromorph.output.pictures import canvas

_PIXELS, _INCHES = 520, 1.75  # of width, for each cell
# From a slab's face to its back, over the cell's width: an oblique view keeps the face true.
_DEPTH = np.array([0.026, 0.03])
_MODE_DEGREES = 15
_WAVE = 0.08  # a wave's largest swing, in hole spacings


def draw_cells(
    path: Location | None,
    ax: Axes | None,
    title: str,
    frame: Arrays,
    colour: Colour,
    values: np.ndarray | None,
) -> Figure:
    """See `Result.plot_cells`. Any colour but the rotation has values by cell and node."""
    levels = frame["gauss_points"][frame["kept_cells"], 1] / frame["extent"][1]
    order = np.argsort(levels)
    labels = ["$X_2/L$ = " * (ax is None) + f"{level:.2f}" for level in levels[order]]
    shapes = frame["cell_displacements"][order].astype(float)
    values = None if values is None else values[order]
    return _draw_row(path, title, surfaces.cell_of(frame), shapes, labels, ax, colour, values)


def draw_modes(path: Path, title: str, cell: Cell, modes: np.ndarray) -> None:
    """Draw a cell deformed by each of its modes, given at its nodes."""
    skin = Skin(cell.mesh)
    # At this amplitude, rotations are still in proportion to it.
    small = 1e-3 * cell.size / elements.norm(modes).max()
    turns = [surfaces.rotations(skin.points, skin.faces, skin.moved @ u) for u in small * modes]
    largest = np.abs(turns).max()
    labels = [rf"$\varphi_{{{k}}}$" for k in range(1, len(modes) + 1)]
    _draw_row(path, title, cell.mesh, small * _MODE_DEGREES / largest * modes, labels)


def draw_wave(
    path: Location | None,
    ax: Axes | None,
    title: str,
    cell: Cell,
    displacement: np.ndarray,
    wave: np.ndarray,
) -> Figure:
    """Draw a loaded cell at four moments of a complex wave, which is given at its nodes."""
    # The first moment is that of the largest swing.
    wave = wave * np.exp(-0.5j * np.angle((wave**2).sum()))
    wave /= np.linalg.norm(wave.real, axis=1).max()
    moves = np.array([(wave * (-1j) ** quarter).real for quarter in range(4)])
    labels = ["start", "1/4 cycle", "1/2 cycle", "3/4 cycle"]
    shapes = displacement + _WAVE * cell.size * moves
    colour = replace(ROTATION, label="motion, over its largest", signed=False)
    return _draw_row(path, title, cell.mesh, shapes, labels, ax, colour, elements.norm(moves))


def _draw_row(
    path: Location | None,
    title: str,
    mesh: Mesh,
    shapes: np.ndarray,
    labels: list[str],
    ax: Axes | None = None,
    colour: Colour = ROTATION,
    values: np.ndarray | None = None,
) -> Figure:
    given, skin = canvas.given_axes(ax), Skin(mesh)
    X, faces, shapes = skin.points, skin.faces, np.array([skin.moved @ u for u in shapes])
    if values is None:
        values = np.array([surfaces.rotations(X, faces, u) for u in shapes])
    else:
        values = colours_at(skin.moved, values.T).T
    colours = canvas.scale(colour, values)
    points = surfaces.viewed(X + shapes - (X + shapes).mean(axis=1, keepdims=True))
    width, height, *_ = 2 * np.abs(points).max(axis=(0, 1))
    pitch = 1.14 * width
    points[..., 0] += pitch * np.arange(len(points))[:, None]
    aspect = (height + 0.14 * width) / pitch
    points, copies = np.concatenate(points) / pitch, len(X) * np.arange(len(labels))[:, None, None]
    faces, values = np.concatenate(faces + copies), values.ravel()
    inches = _INCHES * max(1, 4 / len(labels)) ** 0.6
    size = (max(inches * len(labels), 5), inches * aspect + 1.35)
    (axes,) = given or [canvas.Picture(figsize=size, layout="constrained").add_subplot()]
    axes.set(title=title, frame_on=False, yticks=[])
    window = np.array([(-0.5, -aspect / 2), (len(labels) - 0.5, aspect / 2)])
    if mesh.dimension == 2:
        points, rim = points - _DEPTH / 2, np.concatenate(skin.lines(rim=True) + copies)
        _walls(axes, points[rim])
        style: Any = {
            "cmap": colours.cmap,
            "norm": colours.norm,
            "rasterized": True,
            "in_layout": False,
        }
        axes.tripcolor(
            Triangulation(points[:, 0], points[:, 1], faces), values, shading="gouraud", **style
        )
    else:
        from fenics_micromorph.output.pictures.scenes import solid_image

        colours.set_array(values)
        image = solid_image(points, faces, colours, window, _PIXELS)
        axes.imshow(image, extent=tuple(window.T.flat), interpolation="lanczos")
    axes.set(xlim=window[:, 0], ylim=window[:, 1], aspect="equal")
    axes.set_xticks(range(len(labels)), labels, fontsize=11)
    axes.tick_params(length=0)
    bar = axes.figure.colorbar(colours, ax=axes, location="bottom", shrink=3.2 / size[0], aspect=32)
    bar.set_label(canvas.label(colour, mesh.dimension))
    bar.outline.set_visible(False)
    return canvas.finished(axes, path)


def _walls(axes: Axes, rim: np.ndarray) -> None:
    """Give plane cells an outline and a thickness, from the points along each of their edges."""
    start, end = rim[:, :-1].reshape(-1, 2), rim[:, 1:].reshape(-1, 2)
    # Walls that face up are the lightest.
    upward = (start - end)[:, :1] / elements.norm(end - start)[:, None]
    shades = (0.8 + 0.3 * upward) * np.array([0.35, 0.38, 0.43])
    seen = elements.cross(_DEPTH, end - start) > 0
    walls = np.stack([start, end, end + _DEPTH, start + _DEPTH], axis=1)
    axes.add_collection(PolyCollection(list(walls[seen]), color=shades[seen], lw=0.3, zorder=0))
    axes.add_collection(LineCollection(list(rim), colors="#22262b", lw=0.5))
