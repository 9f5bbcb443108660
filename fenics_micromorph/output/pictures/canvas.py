"""What the pictures share: colours, panels, and saving."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fenics_micromorph.common import files
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.errors import choice

# From Okabe and Ito's palette for colour-blind readers.
LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
# Grey in the middle, so that solid at rest stands out from the white of the holes.
SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#08457e", "#3d8fd1", "#c3c7cc", "#ee9b3a", "#a63c06"]
)
ROTATION = {
    2: "rotation of the material (degrees)",
    3: "rotation about the line of sight (degrees)",
}
_PIXELS = 1100  # along the longer side of a solid's image


def symmetric(largest: float, least: float = 1e-30) -> Normalize:
    """A colour scale around zero. `least` keeps round-off from filling it."""
    return Normalize(-max(largest, least), max(largest, least))


def caption(step: Arrays) -> str:
    """The state of a step, in a few words."""
    return f"strain {100 * step['strain'] + 0:.3g} %, stress {step['stress'] + 0:.4g}"


def panel_size(points: np.ndarray, longest: float) -> np.ndarray:
    """The width and height, in inches, of a panel that holds the points."""
    spans = np.ptp(points[:, :2], axis=0)
    return np.maximum(longest * spans / spans.max(), 1.2)


def paint(
    axes: Axes,
    points: np.ndarray,
    faces: np.ndarray,
    values: np.ndarray,
    cmap: Any,
    norm: Any = None,
    flat: bool = False,
    lines: np.ndarray | None = None,
) -> ScalarMappable:
    """Fill triangles, to scale and with no axes, by values at their nodes or, if `flat`, on them.

    The points are those of `surfaces.viewed`, and `lines` run through rows of them.
    """
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.margins(0.01)
    if points.shape[1] == 3:
        from fenics_micromorph.output.pictures.scenes import solid_image

        colours = ScalarMappable(norm, cmap)
        colours.set_array(values)
        window = np.array([points.min(axis=0), points.max(axis=0)])[:, :2]
        pixels = _PIXELS / np.ptp(window, axis=0).max()
        image = solid_image(points, faces, colours, window, pixels, lines, flat)
        axes.imshow(image, extent=tuple(window.T.flat))
        return colours
    surface = Triangulation(points[:, 0], points[:, 1], faces)
    style: dict[str, Any] = {"cmap": cmap, "norm": norm, "rasterized": True}
    if lines is not None:
        axes.add_collection(LineCollection(list(points[lines]), colors="k", alpha=0.25, lw=0.3))
    if flat:
        return axes.tripcolor(surface, facecolors=values, **style)
    return axes.tripcolor(surface, values, shading="gouraud", **style)


@contextlib.contextmanager
def created(path: Path) -> Iterator[IO[bytes]]:
    """A picture's file, in a folder that is made if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic(path) as stream:
        yield stream


def save(figure: Figure, path: Path, dpi: int = 170) -> None:
    """Write a figure in the format that the path's ending names."""
    formats = figure.canvas.get_supported_filetypes()
    kind = choice(f"the ending of {path}", path.suffix[1:] or "png", formats)
    with created(path) as stream:
        figure.savefig(stream, format=kind, dpi=dpi, facecolor="white")
