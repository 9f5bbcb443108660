"""Structured macro meshes: intervals along a strip, and graded grids on a rectangle."""

import numpy as np

from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh

_MOST_DIVISIONS = 24  # of a side, by default
_STARTING_DIVISIONS = 12


def intervals(heights: np.ndarray, extent: tuple[float, ...]) -> Mesh:
    """Return linear elements between nodes at the given heights, for a strip of some extent."""
    nodes = np.arange(len(heights))
    return Mesh(
        np.outer(heights, np.eye(len(extent))[1]),
        np.column_stack([nodes[:-1], nodes[1:]]),
        "interval",
        np.zeros(len(heights) - 1, dtype=int),
        boundaries={"bottom": nodes[:1, None], "top": nodes[-1:, None]},
        section=float(np.prod(extent[::2])),
    )


def nodes_from(sizes: np.ndarray, length: float) -> np.ndarray:
    """Return nodes from 0 to `length`, spaced in proportion to `sizes`."""
    ends = np.append(0, np.cumsum(sizes))
    return length * (ends / ends[-1])


def coarse_sizes(ratio: float) -> np.ndarray:
    """Return element sizes, in ℓ, for a strip of height `ratio` ℓ.

    Each boundary layer has three elements of 2ℓ. Towards the middle, sizes at most double from
    one element to the next. A strip with no room for that has equal elements of about 2ℓ.
    """
    bulk = ratio - 12
    if bulk < 2:
        return np.ones(max(2, int(ratio / 2 + 1e-6)))
    number = 1
    while (sizes := 4 * 2.0 ** _from_ends(number)).sum() < bulk * (1 - 1e-6):
        number += 1
    return np.concatenate([[2, 2, 2], sizes * bulk / sizes.sum(), [2, 2, 2]])


def _from_ends(number: int) -> np.ndarray:
    """Return how many elements lie between each element and the nearer end."""
    return np.minimum(np.arange(number), np.arange(number)[::-1])


def default_divisions(ratio: float) -> int:
    """Return an even number of elements, of about 1.5ℓ to 2ℓ, for a side of `ratio` ℓ."""
    return min(even(ratio / 1.75), _MOST_DIVISIONS)


def even(number: float) -> int:
    """Round up to an even number."""
    return 2 * int(np.ceil(number / 2 - 1e-6))


def is_tall_column(width: float, height: float) -> bool:
    """Whether a rectangle of these sides, in ℓ, may bend, and needs more rows than the default."""
    return height > 2 * width and even(height / 1.75) > _MOST_DIVISIONS


def column_sizes(width: float, height: float) -> tuple[int, np.ndarray]:
    """Return a tall column's divisions across, and the heights of its rows.

    It has no more elements than the largest square. Once bent it folds at mid-height, so its rows
    are as low there as at its ends.
    """
    step = max(1.75, np.sqrt(width * height) / _MOST_DIVISIONS)
    half = graded_sizes(even(height / 2 / step), None, height / 2)
    return even(width / step), np.tile(half, 2)


def starting_sizes(width: float, height: float) -> tuple[int, np.ndarray]:
    """Return the divisions across and the rows' heights of a mesh that is to be refined.

    Its elements are nearly square, since nothing is known yet of where a side may crease. Only the
    rows at the ends are low, which no cut of a wide triangle would achieve.
    """
    step = max(3.0, np.sqrt(width * height) / _STARTING_DIVISIONS)
    ends = step / 2.5 ** np.arange(int(np.log(step) / np.log(2.5)), 0, -1)
    ends = ends[ends.cumsum() < height / 4]
    rest = height - 2 * ends.sum()
    rows = even(rest / step)
    return even(width / step), np.concatenate([ends, np.full(rows, rest / rows), ends[::-1]])


def graded_sizes(number: int, grading: float | None, ratio: float) -> np.ndarray:
    """Return sizes that grow geometrically from both ends of a side of `ratio` ℓ.

    With no `grading`, the ends' elements are ℓ long, unless equal elements are shorter.
    """
    steps = _from_ends(number)
    powers = steps / max(steps.max(), 1)
    if grading is None:
        trials = np.geomspace(1, max(ratio, 1), 200)
        grading = float(np.interp(ratio, [(trial**powers).sum() for trial in trials], trials))
    return grading**powers


def grid(x: np.ndarray, y: np.ndarray, shape: str) -> Mesh:
    """Return linear elements between grid lines. Triangles' diagonals alternate."""
    nodes = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    rows = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]], axis=-1)
    if shape == "triangle":
        rising = (np.indices(rows.shape[:2]).sum(axis=0) % 2 == 0)[..., None]
        rows = np.where(rising, rows[..., [0, 1, 3, 0, 3, 2]], rows[..., [0, 1, 2, 1, 3, 2]])
    rows = rows.reshape(-1, 3 if shape == "triangle" else 4)
    sides = {"bottom": nodes[0], "top": nodes[-1], "left": nodes[:, 0], "right": nodes[:, -1]}
    return elements.with_boundaries(
        Mesh(points, rows, shape, np.zeros(len(rows), dtype=int)),
        {name: np.column_stack([side[:-1], side[1:]]) for name, side in sides.items()},
    )
