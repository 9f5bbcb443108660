"""Let cells and specimens show themselves, though geometry knows nothing of pictures."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fenics_micromorph.common.aliases import Location

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The package's front door puts the function that draws here.
painters: list[Callable[[Any, Location | None, Any], "Figure"]] = []


class Shown:
    """Has a picture, which a notebook shows."""

    def plot(self, path: Location | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw it at rest, and return the Matplotlib figure.

        Args:
            path: A file to write, in the format that its ending names. Only rank 0 writes it.
            ax: Matplotlib axes to draw into, in place of a new figure.
        """
        return painters[-1](self, path, ax)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.plot().savefig(stream, format="png", dpi=100)
        return stream.getvalue()
