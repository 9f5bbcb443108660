"""Tell cases and models apart, in a way that round-off on another machine does not upset."""

from collections.abc import Iterable

import numpy as np

# By name, the arrays that tell one case from another.
type Identity = dict[str, list[np.ndarray]]
Fingerprint = dict[str, list[list[float]]]


def joined(parts: Iterable[Identity]) -> Identity:
    """Several identities as one, each name with the arrays of all that have it."""
    whole: Identity = {}
    for part in parts:
        for name, arrays in part.items():
            whole.setdefault(name, []).extend(arrays)
    return whole


def fingerprint(identity: Identity) -> Fingerprint:
    """Reduce each array to its `mark`."""
    return {name: [mark(array) for array in arrays] for name, arrays in identity.items()}


def mark(array: np.ndarray | float) -> list[float]:
    """An array's size, its norm and two projections."""
    flat = np.asarray(array, dtype=float).ravel()
    # The waves of rows and of columns spare a sine for each value.
    width = int(flat.size**0.5) + 2
    rows = np.append(flat, np.zeros(width**2 - flat.size)).reshape(width, width)
    phases = 1j * np.outer(np.arange(width), [1, 0.37])
    sums = (rows @ np.exp(phases + phases[1]).view(float)).view(complex)
    sine, cosine = (sums * np.exp(width * phases)).sum(axis=0)
    return [flat.size, float(np.linalg.norm(flat)), float(sine.imag), float(cosine.real)]


def same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two stacks of marks agree."""
    if a.shape != b.shape or (a[:, 0] != b[:, 0]).any():
        return False
    return bool((np.abs(a - b)[:, 1:] <= 1e-9 * a[:, 1:2]).all())


def differences(stored: Fingerprint, new: Fingerprint) -> list[str]:
    """The names of the parts that differ."""
    if stored.keys() != new.keys():
        return ["method"]
    found = [n for n in stored if not same(np.array(stored[n]), np.array(new[n]))]
    # Another material differs in both its parts.
    return [name for name in found if not any(name.startswith(f"{other} at ") for other in found)]


def lasting_differences(stored: Fingerprint, new: Fingerprint, *meshed: str) -> list[str]:
    """The same for an earlier format, which lacks some parts, and may have meshed others anew."""
    meshed = ("cell", "modes", "design at its nodes", *meshed)
    shared = [name for name in stored if name in new and name not in meshed]
    # Before format 6, the marks of a design had those of its mesh among them.
    if "design" in shared and all(
        any(same(np.array([old]), np.array([own])) for old in stored["design"])
        for own in new["design"]
    ):
        shared.remove("design")
    return differences(*({name: own[name] for name in shared} for own in (stored, new)))
