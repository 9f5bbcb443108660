"""Find facets by their vertices."""

import numpy as np

# By a facet's number of vertices: those in turn around it, and the facet from its other side.
_AROUND = {3: [0, 1, 2], 4: [0, 1, 3, 2]}
REVERSED = {2: [1, 0], 3: [0, 2, 1], 4: [0, 2, 1, 3]}


def find_facets(known: np.ndarray, wanted: np.ndarray, corners: int = 2) -> np.ndarray:
    """Return the row of `known` with the vertices and the sense of each wanted facet, or -1.

    Args:
        known: Facets, as rows of nodes.
        wanted: Likewise.
        corners: How many of a row's nodes are vertices.
    """
    if not len(known):
        return np.full(len(wanted), -1)
    if corners == 2:
        keys, sought = (_packed(rows[:, 0], rows[:, 1]) for rows in (known, wanted))
    else:
        rings = np.vstack([rows[:, _AROUND[corners]] for rows in (known, wanted)])
        keys, sought = np.split(_ring_keys(rings), [len(known)])
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], sought).clip(max=len(keys) - 1)]
    return np.where(keys[found] == sought, found, -1)


def twins(rows: np.ndarray, corners: int = 2) -> np.ndarray:
    """Return the row that is each facet as its neighbour sees it, or -1. See `find_facets`."""
    return find_facets(rows, rows[:, REVERSED[corners]], corners)


def firsts(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct key is first met, in that order, and which of them each key is."""
    # `np.unique` takes a stable sort for this, which is several times slower.
    order = keys.argsort()
    ordered, met = keys.take(order), np.ones(len(keys), dtype=bool)
    met[1:] = ordered[1:] != ordered[:-1]
    runs = met.cumsum() - 1
    first = order[met]
    np.minimum.at(first, runs, order)
    met[:], which = False, np.empty_like(order)
    met[first] = True
    which[order] = (met.cumsum() - 1).take(first).take(runs)
    return np.flatnonzero(met), which


def row_keys(rows: np.ndarray) -> np.ndarray:
    """Return a number for each row of nodes, which sorts as the rows do."""
    keys = _packed(rows[:, 0], rows[:, 1])
    for column in rows.T[2:]:
        keys = _packed(np.unique(keys, return_inverse=True)[1], column)
    return keys


def blend_keys(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return a number for each row of nodes and row of weights. Equal blends share theirs."""
    codes = np.random.default_rng(0).integers(2**63, size=rows.max(initial=0) + 1)
    # Being irrational, the scale leaves no ties to round.
    return codes[rows] @ np.rint(1e5 * np.pi * table).astype(np.int64).T


def _packed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.astype(np.int64) << 32) + second


def _ring_keys(rings: np.ndarray) -> np.ndarray:
    """Number rings of nodes alike if they differ only in where they start."""
    turns = (rings.argmin(axis=1)[:, None] + np.arange(rings.shape[1])) % rings.shape[1]
    return row_keys(np.take_along_axis(rings, turns, axis=1))
