"""Look for the borders of regions that only a function tells, on a grid and along lines."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fenics_micromorph.common.regional import LINE_PROBES, PROBES
from fenics_micromorph.geometry import lattices

# From points, as rows, to their regions' names.
type Names = Callable[[np.ndarray], np.ndarray]

_BISECTIONS = 40
_LINES = {2: 32, 3: 6}  # across each other axis, by dimension
_MOST_FOLLOWED = 100  # lines along thin features, for each axis
# An offset that keeps probes off borders at round coordinates.
_ODD = 2**0.5 - 1


class Survey(NamedTuple):
    """What probes have found.

    Attributes:
        marks: By axis, the coordinates of the straight or plane borders that run across it.
        witnesses: Points in the features that were seen, which a mesh should have too.
    """

    marks: list[list[float]]
    witnesses: np.ndarray


def survey(at: Names, extent: tuple[float, ...]) -> Survey:
    """Probe a rectangle or a box on a grid and, to find thin features, densely along lines."""
    axes = range(len(extent))
    marks, witnesses = map(list, zip(*(_on_grid(at, extent, axis) for axis in axes), strict=True))
    number, features = _LINES[len(extent)], []
    for axis in axes:
        shares = [[0] if k == axis else (np.arange(number) + _ODD) / number for k in axes]
        ends, flat = _stretches(at, extent, axis, lattices.grid(*shares) * extent)
        # The grid has seen the wide ones.
        narrow = np.ptp(ends[..., axis], axis=1) < 2 * extent[axis] / PROBES[len(extent)]
        marks[axis] += _levels(ends[flat & narrow[:, None], axis], extent[axis])
        witnesses.append(ends.mean(axis=1))
        features.append(witnesses[-1][narrow & flat.any(axis=1)])
    # Only a line within a thin feature meets its ends.
    for axis in axes:
        starts = np.vstack(features[:axis] + features[axis + 1 :])
        starts[:, axis] = 0
        starts = np.unique((starts / extent).round(9), axis=0)[:_MOST_FOLLOWED] * extent
        if len(starts):
            ends, flat = _stretches(at, extent, axis, starts)
            marks[axis] += _levels(ends[flat, axis], extent[axis])
    return Survey(marks, np.vstack(witnesses))


def grid(extent: tuple[float, ...]) -> np.ndarray:
    """Return the probes that cover a rectangle or a box evenly."""
    number = PROBES[len(extent)]
    return lattices.grid(*[(np.arange(number) + 0.5) / number] * len(extent)) * extent


def borders(at: Names, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return where the region changes between pairs of points."""
    first = at(start)
    for _ in range(_BISECTIONS):
        middle = (start + end) / 2
        same = (at(middle) == first)[:, None]
        start, end = np.where(same, middle, start), np.where(same, end, middle)
    return (start + end) / 2


def _on_grid(at: Names, extent: tuple[float, ...], axis: int) -> tuple[list[float], np.ndarray]:
    """Return the marks that the grid shows along an axis, and its probes just past a border."""
    shape = (PROBES[len(extent)],) * len(extent)
    probes = grid(extent).reshape(*shape, -1).swapaxes(0, axis)
    names = at(probes.reshape(-1, len(extent))).reshape(shape)
    changes = names[1:] != names[:-1]
    past = probes[1:][changes]
    shares = (borders(at, probes[:-1][changes], past)[:, axis] / extent[axis]).round(10)
    if len(extent) == 3:
        # A curved border has no coordinate in common over three probes each way.
        levels = np.full(changes.shape, np.nan)
        levels[changes] = shares
        patches = np.lib.stride_tricks.sliding_window_view(levels, (3, 3), axis=(1, 2))
        flat = (patches == patches[..., :1, :1]).all(axis=(3, 4))
        return (np.unique(patches[..., 0, 0][flat]) * extent[axis]).tolist(), past
    places, counts = np.unique(shares, return_counts=True)
    # A curved border has a coordinate twice at most, and a few more times with its mirrors.
    return (places[counts > 4] * extent[axis]).tolist(), past


def _stretches(
    at: Names, extent: tuple[float, ...], axis: int, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Divide lines along an axis where the region changes.

    Returns:
        The two ends of each stretch, and whether a border crosses there at a right angle.
    """
    sides = np.diag(extent)
    # The first and last lie at the outline, to find any skin.
    shares = np.array([1e-9, *(np.arange(LINE_PROBES) + _ODD) / LINE_PROBES, 1 - 1e-9])
    steps, pairs = np.outer(shares, sides[axis]), []
    for start in starts:
        names = at(start + steps)
        changes = np.flatnonzero(names[1:] != names[:-1])
        pairs.append(start + steps[np.column_stack([changes, changes + 1])])
    found = borders(at, *np.concatenate(pairs).swapaxes(0, 1))
    flat, nudge = np.ones(len(found), dtype=bool), 1e-12 * sides[axis]
    for aside in np.delete(sides, axis, axis=0) * 0.2 / LINE_PROBES:
        for beside in (found - aside, found + aside):
            flat &= at(beside - nudge) != at(beside + nudge)
    cuts = np.cumsum([0, *map(len, pairs)])
    ends = np.stack(
        [
            np.insert(found, cuts[:-1], starts, 0),
            np.insert(found, cuts[1:], starts + sides[axis], 0),
        ],
        axis=1,
    )
    return ends, np.column_stack([np.insert(flat, where, False) for where in (cuts[:-1], cuts[1:])])


def _levels(coordinates: np.ndarray, length: float) -> list[float]:
    return (np.unique((coordinates / length).round(14)) * length).tolist()
