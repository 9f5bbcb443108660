"""Deformed microstructures side by side on one colour scale, still or moving."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL import Image

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.output.microstructure import Microstructure
from fenics_micromorph.output.pictures import canvas
from fenics_micromorph.output.surfaces import Panel, rotations, viewed

_FRAME_MILLISECONDS, _LAST_MILLISECONDS = 160, 1500


def draw_specimens(path: Path, panels: list[Panel]) -> None:
    """See `Result.plot_microstructure`."""
    canvas.save(next(_frames(panels)), path, dpi=200)


def animate_specimens(path: Path, panels: list[Panel]) -> None:
    """See `Result.animate`."""
    palette = _palette(lit=panels[0].geometry["extent"].size == 3)
    images = []
    for figure in _frames(panels):
        surface = FigureCanvasAgg(figure)
        surface.draw()
        # The first frame's layout holds for all, so that nothing jumps.
        figure.set_layout_engine("none")
        # Shaded triangles have jagged edges, unless they are drawn too large and reduced.
        image = Image.fromarray(np.asarray(surface.buffer_rgba())).convert("RGB").reduce(2)
        images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
    durations = [_FRAME_MILLISECONDS] * (len(images) - 1) + [_LAST_MILLISECONDS]
    with canvas.created(path) as stream:
        images[0].save(
            stream, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0
        )


def _palette(lit: bool) -> Image.Image:
    """A GIF's 256 colours. Left to itself, Pillow would spend few on the scale's ends."""
    brightness = np.linspace(0.55, 1, 8) if lit else np.ones(1)
    scale = canvas.SIGNED(np.linspace(0, 1, 216 // len(brightness)), bytes=True)[:, :3]
    greys = np.linspace((0, 0, 0), (255, 255, 255), 40)
    colours = np.vstack([*np.multiply.outer(brightness, scale), greys]).astype(np.uint8)
    return Image.fromarray(colours[None]).quantize()


def _frames(panels: list[Panel]) -> Iterator[Figure]:
    """One figure, redrawn for each frame."""
    solids = [Microstructure(panel.geometry) for panel in panels]

    def deformed(solid: Microstructure, step: Arrays) -> tuple[np.ndarray, np.ndarray]:
        u = solid.displacement(step)
        return viewed(solid.points + u), rotations(solid.points, solid.faces, u)

    corners, largest = [], 0.0
    for solid, panel in zip(solids, panels, strict=True):
        for points, angles in (deformed(solid, step) for step in panel.steps):
            corners += [points.min(axis=0), points.max(axis=0)]
            largest = max(largest, np.percentile(np.abs(angles), 99.5))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    width, height = canvas.panel_size(np.array(corners), 5.5)
    size = (len(panels) * max(width + 0.2, 2.5) + 1, max(height + 0.7, 3))
    figure = Figure(figsize=size, dpi=180, layout="constrained", facecolor="white")
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    colours = ScalarMappable(canvas.symmetric(largest, 1), canvas.SIGNED)
    figure.colorbar(colours, ax=grid, label=canvas.ROTATION[len(low)], shrink=0.7, aspect=25)
    for frame in range(len(panels[0].steps)):
        for axes, solid, panel in zip(grid, solids, panels, strict=True):
            points, angles = deformed(solid, panel.steps[frame])
            axes.clear()
            canvas.paint(axes, points, solid.faces, angles, cmap=colours.cmap, norm=colours.norm)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
            axes.set_title(f"{panel.name}\n{canvas.caption(panel.steps[frame])}", fontsize=10)
        yield figure
