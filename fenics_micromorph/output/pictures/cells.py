"""Deformed cells in a row, rendered by PyVista and lettered by Matplotlib."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_micromorph.common.aliases import Arrays, Location
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.skins import Skin, colours_at
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.colours import ROTATION, Colour
from fenics_micromorph.output.pictures import canvas, scenes

_PIXELS, _INCHES = 520, 1.75  # of width, for each cell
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
    window = np.array([(-0.5, -aspect / 2), (len(labels) - 0.5, aspect / 2)])
    row = (
        np.concatenate(points) / pitch,
        np.vstack([faces + k * len(X) for k in range(len(labels))]),
    )
    if mesh.dimension == 2:
        rgb = colours.to_rgba(values.ravel(), bytes=True)[:, :3]
        image = scenes.slab_image(*row, rgb, window, _PIXELS)
    else:
        colours.set_array(values.ravel())
        image = scenes.solid_image(*row, colours, window, _PIXELS)

    inches = _INCHES * max(1, 4 / len(labels)) ** 0.6
    size = (max(inches * len(labels), 5), inches * aspect + 1.35)
    (axes,) = given or [canvas.Picture(figsize=size, layout="constrained").add_subplot()]
    axes.set(title=title, frame_on=False, yticks=[])
    axes.imshow(image, extent=(-0.5, len(labels) - 0.5, 0, aspect), interpolation="lanczos")
    axes.set_xticks(range(len(labels)), labels, fontsize=11)
    axes.tick_params(length=0)
    bar = axes.figure.colorbar(colours, ax=axes, location="bottom", shrink=3.2 / size[0], aspect=32)
    bar.set_label(canvas.label(colour, mesh.dimension))
    bar.outline.set_visible(False)
    return canvas.finished(axes, path)
