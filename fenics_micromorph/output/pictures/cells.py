"""Deformed cells as slabs in a row, rendered by PyVista and lettered by Matplotlib."""

from pathlib import Path

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from fenics_micromorph.aliases import Arrays
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.cells.cell import Cell
from fenics_micromorph.output import surfaces
from fenics_micromorph.output.pictures import canvas

_PIXELS, _INCHES = 520, 1.75  # of width, for each cell
# From a slab's face to its back, over the cell's width: an oblique view keeps the face true.
_DEPTH = np.array([0.026, 0.03, -0.08])
_MODE_DEGREES = 15


def draw_cells(path: Path, name: str, frame: Arrays) -> None:
    """See `Result.plot_cells`."""
    levels = frame["gauss_points"][frame["kept_cells"], 1] / frame["extent"][1]
    order = np.argsort(levels)
    labels = [f"$X_2/L$ = {level:.2f}" for level in levels[order]]
    shapes = frame["cell_displacements"][order].astype(float)
    title = f"{name}: {canvas.caption(frame)}"
    _draw_row(path, title, frame["cell_points"], frame["cell_elements"], shapes, labels)


def draw_modes(path: Path, title: str, cell: Cell, modes: np.ndarray) -> None:
    """Draw a cell deformed by each of its modes, given at its nodes."""
    X, rows = cell.mesh.points, cell.mesh.elements
    # At this amplitude, rotations are still in proportion to it.
    small = 1e-3 * cell.size / elements.norm(modes).max()
    faces = surfaces.triangles(rows)
    largest = max(np.abs(surfaces.rotations(X, faces, small * mode)).max() for mode in modes)
    labels = [rf"$\varphi_{{{k}}}$" for k in range(1, len(modes) + 1)]
    _draw_row(path, title, X, rows, small * _MODE_DEGREES / largest * modes, labels)


def _draw_row(
    path: Path, title: str, X: np.ndarray, rows: np.ndarray, shapes: np.ndarray, labels: list[str]
) -> None:
    faces = surfaces.triangles(rows)
    angles = np.array([surfaces.rotations(X, faces, u) for u in shapes])
    colours = ScalarMappable(canvas.symmetric(np.abs(angles).max(), 1), canvas.SIGNED)
    points = X + shapes - (X + shapes).mean(axis=1, keepdims=True)
    width, height = 2 * np.abs(points).max(axis=(0, 1))
    pitch = 1.14 * width
    points[..., 0] += pitch * np.arange(len(points))[:, None]
    aspect = (height + 0.14 * width) / pitch
    rgb = colours.to_rgba(angles, bytes=True)[..., :3]
    # VTK warns that there is no screen, and then does without one.
    with pyvista.vtk_verbosity("error"):
        image = _render(points / pitch, faces, rgb, aspect)

    inches = _INCHES * max(1, 4 / len(labels)) ** 0.6
    size = (max(inches * len(labels), 5), inches * aspect + 1.35)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot(title=title, frame_on=False, yticks=[])
    axes.imshow(image, extent=(-0.5, len(labels) - 0.5, 0, aspect), interpolation="lanczos")
    axes.set_xticks(range(len(labels)), labels, fontsize=11)
    axes.tick_params(length=0)
    bar = figure.colorbar(colours, ax=axes, location="bottom", shrink=3.2 / size[0], aspect=32)
    bar.set_label(canvas.ROTATION)
    bar.outline.set_visible(False)
    canvas.save(figure, path)


def _render(cells: np.ndarray, faces: np.ndarray, colours: np.ndarray, aspect: float) -> np.ndarray:
    """The image of cells that are one unit apart."""
    size = [_PIXELS * len(cells), round(_PIXELS * aspect)]
    plotter = pyvista.Plotter(off_screen=True, window_size=size, theme=pyvista.themes.Theme())
    try:
        plotter.set_background("white")
        for points, rgb in zip(cells, colours, strict=True):
            front = np.pad(points, ((0, 0), (0, 1))) - _DEPTH / 2
            face = pyvista.PolyData.from_regular_faces(front, faces)
            face["rgb"] = rgb
            rim = face.extract_feature_edges(
                feature_edges=False, non_manifold_edges=False, manifold_edges=False
            )
            walls = rim.extrude(_DEPTH, capping=False)
            plotter.add_mesh(walls, color="#59626e", ambient=0.45, diffuse=0.8)
            plotter.add_mesh(face, scalars="rgb", rgb=True, lighting=False)
            plotter.add_mesh(rim.translate((0, 0, 1e-3)), color="#22262b", line_width=2)
        middle = (len(cells) - 1) / 2
        plotter.enable_parallel_projection()
        plotter.camera_position = [(middle, 0, 10), (middle, 0, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = aspect / 2
        plotter.reset_camera_clipping_range()
        return np.array(plotter.screenshot(return_img=True))
    finally:
        plotter.close()
