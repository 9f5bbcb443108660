"""Where the entries of springs between a cell's nodes go in the kernel's fronts."""

import numpy as np
import scipy.sparse

from fenics_micromorph.contact.springs import Springs


class Slots:
    """The entries that a plan has room for: between linked nodes, and from those to the border.

    Attributes:
        offsets: Each entry's place in its front's panel, front after front.
        starts: For each task, and past the last, the first of its entries.
    """

    def __init__(
        self,
        links: scipy.sparse.csr_matrix,
        fronts: list[tuple[int, np.ndarray]],
        order: np.ndarray,
        columns: int,
        dimension: int,
    ) -> None:
        """Lay out the entries.

        Args:
            links: The pairs of independent nodes that springs may join.
            fronts: For each task, its number of pivots and its rows.
            order: The caller's number of each unknown, in the order of elimination.
            columns: The length of q, plus one for the residual.
            dimension: That of space.
        """
        self._d = d = dimension
        nodes = np.flatnonzero(np.diff(links.indptr))
        self._local = np.full(links.shape[0], -1)
        self._local[nodes] = np.arange(len(nodes))
        self._linked = links[nodes][:, nodes].toarray() > 0
        rank = np.full(d * links.shape[0], -1)
        rank[order] = np.arange(len(order))
        ranks = rank[(d * nodes[:, None] + np.arange(d)).ravel()]
        # The lower triangle only, and nothing of the node that is held.
        lower = np.kron(self._linked, np.ones((d, d), dtype=bool)) & (ranks >= ranks[:, None])
        wanted = np.pad(lower, ((0, 0), (0, columns)), constant_values=True) & (ranks >= 0)[:, None]
        self._table = np.full(wanted.shape, -1)
        offsets, starts = [np.zeros(0, dtype=int)], [0]
        for pivots, rows in fronts:
            if not (pivots and len(nodes)):
                starts.append(starts[-1])
                continue
            own = np.flatnonzero((ranks >= rows[0]) & (ranks < rows[0] + pivots))
            i, j = np.nonzero(wanted[own])
            heights = np.append(rows.searchsorted(ranks), len(rows) - columns + np.arange(columns))
            offsets.append(heights[j] * pivots + ranks[own[i]] - rows[0])
            self._table[own[i], j] = starts[-1] + np.arange(len(i))
            starts.append(starts[-1] + len(i))
        self.offsets, self.starts = np.concatenate(offsets), np.array(starts)

    def fit(self, springs: Springs) -> bool:
        """Whether there is room for all the springs."""
        local = self._local[springs.nodes]
        return bool((local >= 0).all() and self._linked[local[:, :, None], local[:, None]].all())

    def values(self, springs: Springs, lanes: int) -> np.ndarray:
        """The sums of the springs' entries, by batch of cells, entry and lane."""
        rows = (self._d * self._local[springs.nodes][..., None] + np.arange(self._d)).reshape(
            len(springs.nodes), -1
        )
        size, width = len(self.offsets) + 1, springs.border.shape[2]
        batches, lane = np.divmod(springs.cells, lanes)
        base = (batches * size * lanes + lane + lanes)[:, None, None]
        places = [self._table[rows[:, :, None], rows[:, None]], self._table[:, -width:][rows]]
        # Entries with no place gather in a first one, which the kernel skips.
        return np.bincount(
            (base + lanes * np.concatenate(places, axis=2)).ravel(),
            np.concatenate([springs.stiffness, springs.border], axis=2).ravel(),
            (batches.max() + 1) * size * lanes,
        )
