"""PyVista's images of surfaces that face the viewer along the third axis."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable

_INK = "#22262b"
# From a slab's face to its back, over the cell's width: an oblique view keeps the face true.
_DEPTH = np.array([0.026, 0.03, -0.08])


def slab_image(
    points: np.ndarray, faces: np.ndarray, colours: np.ndarray, window: np.ndarray, pixels: float
) -> np.ndarray:
    """Plane triangles, given a thickness.

    Args:
        points: Their nodes.
        faces: Their node numbers.
        colours: Red, green and blue at the nodes.
        window: The image's lower left and upper right corners.
        pixels: How many there are in a unit of length.
    """
    with _plotter(window, pixels) as plotter:
        front = np.pad(points, ((0, 0), (0, 1))) - _DEPTH / 2
        face = pyvista.PolyData.from_regular_faces(front, faces)
        face["rgb"] = colours
        rim = face.extract_feature_edges(
            feature_edges=False, non_manifold_edges=False, manifold_edges=False
        )
        walls = rim.extrude(_DEPTH, capping=False)
        plotter.add_mesh(walls, color="#59626e", ambient=0.45, diffuse=0.8)
        plotter.add_mesh(face, scalars="rgb", rgb=True, lighting=False)
        plotter.add_mesh(rim.translate((0, 0, 1e-3)), color=_INK, line_width=2)
        return _shot(plotter, window)


def solid_image(
    points: np.ndarray,
    faces: np.ndarray,
    colours: ScalarMappable,
    window: np.ndarray,
    pixels: float,
    lines: np.ndarray | None = None,
    flat: bool = False,
) -> np.ndarray:
    """A solid's skin, lit, with `lines` through rows of its nodes. See `slab_image`.

    The values of `colours` are at the nodes or, if `flat`, on the faces.
    """
    with _plotter(window, pixels) as plotter:
        skin = pyvista.PolyData.from_regular_faces(points, faces)
        shares = np.asarray(colours.norm(np.asarray(colours.get_array())))
        (skin.cell_data if flat else skin.point_data)["shares"] = shares
        plotter.add_mesh(
            skin,
            scalars="shares",
            cmap=colours.cmap,
            clim=(0, 1),
            show_scalar_bar=False,
            smooth_shading=True,
            split_sharp_edges=True,
            feature_angle=45,
            ambient=0.4,
            diffuse=0.75,
        )
        if lines is not None:
            lifted = points + np.array([0, 0, 2e-3 * np.ptp(window)])
            rows = np.pad(lines, ((0, 0), (1, 0)), constant_values=lines.shape[1])
            plotter.add_mesh(pyvista.PolyData(lifted, lines=rows), color=_INK, opacity=0.35)
        return _shot(plotter, window)


@contextlib.contextmanager
def _plotter(window: np.ndarray, pixels: float) -> Iterator[Any]:
    size = np.rint(pixels * (window[1] - window[0])).astype(int).clip(min=2).tolist()
    # VTK warns that there is no screen, and then does without one.
    with pyvista.vtk_verbosity("error"):
        plotter = pyvista.Plotter(off_screen=True, window_size=size, theme=pyvista.themes.Theme())
        try:
            plotter.set_background("white")
            yield plotter
        finally:
            plotter.close()


def _shot(plotter: Any, window: np.ndarray) -> np.ndarray:
    (x, y), (*_, back, front) = window.mean(axis=0), plotter.bounds
    plotter.enable_parallel_projection()
    plotter.camera_position = [(x, y, front + 10 * np.ptp(window)), (x, y, back), (0, 1, 0)]
    plotter.camera.parallel_scale = np.ptp(window[:, 1]) / 2
    plotter.reset_camera_clipping_range()
    return np.array(plotter.screenshot(return_img=True))
