"""PyVista's images of surfaces that face the viewer along the third axis."""

from contextlib import closing
from typing import Any

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable

_INK = "#22262b"


def solid_image(
    points: np.ndarray,
    faces: np.ndarray,
    colours: ScalarMappable,
    window: np.ndarray,
    pixels: float,
    lines: np.ndarray | None = None,
    flat: bool = False,
) -> np.ndarray:
    """A solid's skin, lit, with `lines` through rows of its nodes.

    The values of `colours` are at the nodes or, if `flat`, on the faces. The `window` is the
    image's lower left and upper right corners, and a unit of length has so many `pixels`.
    """
    size = np.rint(pixels * (window[1] - window[0])).astype(int).clip(min=2).tolist()
    options = {"off_screen": True, "window_size": size, "theme": pyvista.themes.Theme()}
    # VTK warns that there is no screen, and then does without one.
    with pyvista.vtk_verbosity("error"), closing(pyvista.Plotter(**options)) as plotter:
        plotter.set_background("white")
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


def _shot(plotter: Any, window: np.ndarray) -> np.ndarray:
    (x, y), (*_, back, front) = window.mean(axis=0), plotter.bounds
    plotter.enable_parallel_projection()
    plotter.camera_position = [(x, y, front + 10 * np.ptp(window)), (x, y, back), (0, 1, 0)]
    plotter.camera.parallel_scale = np.ptp(window[:, 1]) / 2
    plotter.reset_camera_clipping_range()
    return np.array(plotter.screenshot(return_img=True))
