"""Arithmetic on plane lattices, whose rows are their periods."""

from typing import Any

import numpy as np

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.elements import cross, norm

SQUARE = np.eye(2)
HEXAGONAL = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])


def coordinates(name: str, value: Any, ndim: int) -> np.ndarray:
    """Return a pair (`ndim` 1) or a list of pairs (`ndim` 2) of finite numbers as an array."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != ndim or array.shape[-1] != 2 or not np.isfinite(array).all():
        wanted = "a pair" if ndim == 1 else "a list of pairs"
        raise InputError(f"{name} = {value!r} must be {wanted} of finite numbers")
    return array


def checked(value: Any) -> np.ndarray:
    """Return a user's lattice as an array, or refuse what spans no plane."""
    lattice = coordinates("lattice", value, 2)
    if len(lattice) != 2 or area(lattice) <= 1e-4 * norm(lattice).max() ** 2:
        raise InputError(f"lattice = {value!r} must be two vectors, neither zero nor parallel")
    return lattice


def area(lattice: np.ndarray) -> float:
    """Return the area of one cell."""
    return float(abs(cross(*lattice)))


def grid(first: Any, second: Any) -> np.ndarray:
    """Return all pairs (n, 2) from two ranges."""
    return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)


def around(reach: int) -> np.ndarray:
    """Return the whole-number pairs up to `reach` from zero, in ascending order."""
    return grid(range(-reach, reach + 1), range(-reach, reach + 1))


def reduced(lattice: np.ndarray) -> np.ndarray:
    """Return the two shortest periods of the same lattice, by Lagrange's reduction."""
    a, b = lattice
    while True:
        if norm(b) < norm(a) * (1 - 1e-5):
            a, b = b, a
        ratio = a @ b / (a @ a)
        if abs(ratio) <= 0.5 + 1e-5:
            return np.array([a, b])
        b = b - round(ratio) * a


def shortest(lattice: np.ndarray) -> float:
    """Return the length of the shortest period."""
    return float(norm(reduced(lattice)[0]))


def neighbours(lattice: np.ndarray) -> np.ndarray:
    """Return the shifts to the cells that may touch a cell, one of each opposite pair."""
    steps = np.vstack([around(1), np.rint(around(1) @ reduced(lattice) @ np.linalg.inv(lattice))])
    steps = np.unique(steps, axis=0)
    return steps[len(steps) // 2 + 1 :] @ lattice


def are_periods(vectors: np.ndarray, lattice: np.ndarray, tolerance: float = 1e-5) -> bool:
    """Tell whether all vectors are whole, non-zero combinations of the lattice's periods."""
    steps = vectors @ np.linalg.inv(lattice)
    whole = np.rint(steps)
    return bool(np.abs(steps - whole).max() < tolerance and whole.any(axis=-1).all())


def period_along_x1(lattice: np.ndarray) -> float | None:
    """Return the shortest period along X1, if there is one within a few cells."""
    x, y = (around(8) @ reduced(lattice)).T
    level = (x > 0) & (np.abs(y) < 1e-5 * shortest(lattice))
    return float(x[level].min()) if level.any() else None


def upright(periods: np.ndarray) -> np.ndarray:
    """Return of ±periods the one nearest to +X1, and the next one anticlockwise from it."""
    both = np.vstack([periods, -periods])
    angles = np.arctan2(both[:, 1], both[:, 0])
    first = np.abs(angles - 1e-3).argmin()
    return both[np.argsort((angles - angles[first]) % (2 * np.pi))[:2]]
