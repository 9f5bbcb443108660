"""Tell cases and models apart, in a way that round-off on another machine does not upset."""

import numpy as np

Fingerprint = dict[str, list[list[float]]]


def fingerprint(identity: dict[str, list[np.ndarray]]) -> Fingerprint:
    """Reduce each array to its `mark`."""
    return {name: [mark(array) for array in arrays] for name, arrays in identity.items()}


def mark(array: np.ndarray | float) -> list[float]:
    """An array's size, its norm and two projections."""
    flat = np.asarray(array, dtype=float).ravel()
    places = np.flatnonzero(flat)
    values, phase = flat[places], places + 1
    norm = float(np.linalg.norm(values))
    return [flat.size, norm, float(values @ np.sin(phase)), float(values @ np.cos(0.37 * phase))]


def same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two stacks of marks agree."""
    if a.shape != b.shape or (a[:, 0] != b[:, 0]).any():
        return False
    return bool((np.abs(a - b)[:, 1:] <= 1e-9 * a[:, 1:2]).all())


def differences(first: Fingerprint, second: Fingerprint) -> list[str]:
    """The names of the parts that differ."""
    if first.keys() != second.keys():
        return ["method"]
    return [name for name in first if not same(np.array(first[name]), np.array(second[name]))]
