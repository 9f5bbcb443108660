"""The path through the zone along which bands are shown."""

import itertools

import numpy as np
import scipy

from fenics_micromorph.geometry import elements, lattices

_PATH_POINTS = 48


def zone_path(lattice: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the zone's middle through each kind of its faces and corners, and back.

    Args:
        lattice: The deformed periods.
        maps: The matrices R with ω(k @ R) = ω(k).

    Returns:
        The wave vectors, the distance to each, and the indices of the turns.
    """
    d, reciprocal = len(lattice), 2 * np.pi * np.linalg.inv(lattice).T
    left, turns = _zone_points(reciprocal), [np.zeros(d)]
    while len(left):
        # Among equally near points, those towards +X1 come first.
        arms = (left - turns[-1]) @ reciprocal
        gaps = elements.norm(arms) if len(turns) > 1 else -arms[:, 0] / elements.norm(arms)
        leaning = 1e-6 * left @ reciprocal @ [3, 2, 1][:d] / np.abs(reciprocal).max()
        turns.append(left[(gaps / np.abs(gaps).max() - leaning).argmin()])
        apart = left[:, None] - turns[-1] @ maps
        left = left[(np.abs(apart - apart.round()).max(axis=2) > 1e-3).all(axis=1)]
    corners = np.array([*turns, turns[0]])
    ends = np.append(0, elements.norm(np.diff(corners, axis=0) @ reciprocal).cumsum())
    counts = np.ceil(_PATH_POINTS * np.diff(ends) / ends[-1]).clip(3).astype(int)
    marks = np.append(0, counts.cumsum())
    distance = np.interp(np.arange(marks[-1] + 1), marks, ends)
    waves = np.column_stack([np.interp(distance, ends, own) for own in corners.T])
    return waves, distance, marks


def _zone_points(reciprocal: np.ndarray) -> np.ndarray:
    """The middles of the first zone's faces, edges and corners, in reciprocal periods."""
    d = len(reciprocal)
    steps = lattices.around(1, d)
    neighbours = steps[steps.any(axis=1)] @ lattices.reduced(reciprocal)
    heights, found = (neighbours**2).sum(axis=1) / 2, []
    planes = np.column_stack([neighbours, -heights])
    corners = scipy.spatial.HalfspaceIntersection(planes, np.zeros(d)).intersections
    corners = corners[np.unique(elements.coincident(corners, 1e-4 * np.abs(corners).max()))]
    on = np.abs(corners @ neighbours.T / heights - 1) < 1e-4
    faces = on[:, on.sum(axis=0) >= d].T
    found += list(neighbours[on.sum(axis=0) >= d] / 2)
    for first, second in itertools.combinations(faces, 2):
        found += [corners[first & second].mean(axis=0)] if (first & second).sum() == 2 else []
    return np.vstack([found, corners]) @ np.linalg.inv(reciprocal)
