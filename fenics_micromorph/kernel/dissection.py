"""Nested dissection of a specimen's skeleton, by the straight cuts that sever fewest unknowns."""

import numpy as np
import scipy.sparse

# A part with no more unknowns than this is one front.
_SMALL = 24
_ANGLES = np.radians([0, 90, 30, 60, 120, 150])
_NORMALS = {2: np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), 3: np.eye(3)}


def dissect(touched: scipy.sparse.csr_matrix, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Order unknowns for elimination.

    Args:
        touched: For each unknown, the sites that couple it. A site couples all of its unknowns.
        centres: The places of the sites.

    Returns:
        The unknowns in order, and for each the range of its front, as a start and an end. A front
        descends from those whose ranges hold its own.
    """
    # Unknowns with the same sites stay together, and are told by a sum of random numbers.
    marks = np.random.default_rng(0).integers(2**62, size=len(centres))
    sums = np.add.reduceat(marks[touched.indices], touched.indptr[:-1])
    _, first, group, weights = np.unique(sums, True, True, True)
    left, links = np.arange(len(first)), touched[first]
    ranges, levels = np.zeros((len(first), 2), dtype=int), centres @ _NORMALS[centres.shape[1]].T
    start, end = np.zeros(len(centres), dtype=int), np.full(len(centres), len(centres))
    while len(left):
        site = links.indices[links.indptr[:-1]]
        ranges[left] = np.column_stack([start[site], end[site]])
        large = np.bincount(start[site], weights[left])[start[site]] > _SMALL
        start, end = _halved(links, weights[left], levels, start, end)
        low, high = _spans(links, start)
        whole = large & (low == high) & (end[site] - start[site] < np.diff(ranges[left])[:, 0])
        left, links = left[whole], links[whole]
    along = _spans(touched[first], start)[0]
    order = np.lexsort((group, along[group], -ranges[group, 0], ranges[group, 1]))
    return order, ranges[group[order]]


def _spans(links: scipy.sparse.csr_matrix, values: np.ndarray) -> list[np.ndarray]:
    """The least and the greatest value on the sites of each row."""
    return [f.reduceat(values[links.indices], links.indptr[:-1]) for f in (np.minimum, np.maximum)]


def _halved(
    links: scipy.sparse.csr_matrix,
    weights: np.ndarray,
    levels: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Cut every part in two. Each site has the range of its part, before and after."""
    count, places = len(start), np.arange(len(start))
    starts, ends = np.sort(start), np.sort(end)
    before, after = places + 1 - starts, ends - places - 1
    balance = np.where(4 * np.minimum(before, after) >= before + after, before * after, 1e-9)
    ranks, costs = np.empty((levels.shape[1], count), dtype=int), []
    for rank, level in zip(ranks, levels.T, strict=True):
        rank[np.lexsort((level, start))] = places
        low, high = (np.bincount(ends_, weights, count) for ends_ in _spans(links, rank))
        costs.append((1 + np.cumsum(low - high)) / balance)
    last = np.lexsort((np.min(costs, axis=0), starts))[start]
    beyond = ranks[np.argmin(costs, axis=0)[last], places] > last
    return np.where(beyond, last + 1, start), np.where(beyond, end, last + 1)
