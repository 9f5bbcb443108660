"""Tell cases and models apart, in a way that round-off on another machine does not upset."""

import numpy as np

Fingerprint = dict[str, list[list[float]]]


def fingerprint(identity: dict[str, list[np.ndarray]]) -> Fingerprint:
    """Reduce each array to its size, its norm and two projections."""

    def reduce(array: np.ndarray) -> list[float]:
        flat = np.asarray(array, dtype=float).ravel()
        phase = np.arange(1, flat.size + 1)
        norm = float(np.linalg.norm(flat))
        return [flat.size, norm, float(flat @ np.sin(phase)), float(flat @ np.cos(0.37 * phase))]

    return {name: [reduce(array) for array in arrays] for name, arrays in identity.items()}


def differences(first: Fingerprint, second: Fingerprint) -> list[str]:
    """The names of the parts that differ."""

    def same(a: np.ndarray, b: np.ndarray) -> bool:
        if a.shape != b.shape or (a[:, 0] != b[:, 0]).any():
            return False
        return bool((np.abs(a - b)[:, 1:] <= 1e-9 * a[:, 1:2]).all())

    if first.keys() != second.keys():
        return ["method"]
    return [name for name in first if not same(np.array(first[name]), np.array(second[name]))]
