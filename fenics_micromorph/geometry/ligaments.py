"""Element sizes that follow the width of the solid between holes."""

import numpy as np

from fenics_micromorph.geometry.curves import Locator

# An element's size, as a share of the width of its ligament.
# Wide ones take the smaller share, since their holes close with sharper tips.
_SHARES = 0.18, 0.43
# Where the solid is wide it hardly strains, and elements may be this many times the typical size.
WIDEST = 2
_SHRINKINGS = 5


def graded_sizes(
    walls: Locator, points: np.ndarray, narrowest: float, typical: float
) -> np.ndarray:
    """Return the element size at points (n, 2).

    The width there is that of the largest disc in the solid that touches the nearest wall.

    Args:
        walls: Outlines with the solid on their right.
        points: Those inside an outline get the largest size.
        narrowest: The least distance between outlines. A disc in a sharp corner is smaller.
        typical: The typical size.
    """
    feet = walls.feet(points)
    share, largest = np.clip(0.62 * typical / narrowest, *_SHARES), WIDEST * typical
    radii = np.full(len(points), largest / share / 2)
    for _ in range(_SHRINKINGS):
        other = walls.feet(feet.points + radii[:, None] * feet.normals)
        chords = other.points - feet.points
        rises = np.vecdot(chords, feet.normals)
        cut = (np.abs(other.distance) < 0.999 * radii) & (rises > 0)
        radii[cut] = np.vecdot(chords, chords)[cut] / rises[cut] / 2
    sizes = np.minimum(share * np.maximum(2 * radii, narrowest), largest)
    return np.where(feet.distance > 1e-2 * sizes, largest, sizes)
