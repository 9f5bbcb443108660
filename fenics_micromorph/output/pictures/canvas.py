"""What the pictures share: colours, panels, and saving."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fenics_micromorph import files
from fenics_micromorph.aliases import Arrays
from fenics_micromorph.errors import choice

# From Okabe and Ito's palette for colour-blind readers.
LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
# Grey in the middle, so that solid at rest stands out from the white of the holes.
SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#08457e", "#3d8fd1", "#c3c7cc", "#ee9b3a", "#a63c06"]
)
ROTATION = "rotation of the material (degrees)"


def symmetric(largest: float, least: float = 1e-30) -> Normalize:
    """A colour scale around zero. `least` keeps round-off from filling it."""
    return Normalize(-max(largest, least), max(largest, least))


def caption(step: Arrays) -> str:
    """The state of a step, in a few words."""
    return f"strain {100 * step['strain'] + 0:.3g} %, stress {step['stress'] + 0:.4g}"


def panel_size(points: np.ndarray, longest: float) -> np.ndarray:
    """The width and height, in inches, of a panel that holds the points."""
    spans = np.ptp(points, axis=0)
    return np.maximum(longest * spans / spans.max(), 1.2)


def paint(axes: Axes, points: np.ndarray, faces: np.ndarray, values: Any, **style: Any) -> Any:
    """Fill triangles, to scale and with no axes, by values at their nodes or on them."""
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.margins(0.01)
    surface = Triangulation(points[:, 0], points[:, 1], faces)
    if style.pop("flat", False):
        return axes.tripcolor(surface, facecolors=values, rasterized=True, **style)
    return axes.tripcolor(surface, values, shading="gouraud", rasterized=True, **style)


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
