"""Where the entries of springs between a cell's nodes go in the kernel's fronts."""

import numpy as np
import scipy.sparse

from fenics_micromorph.contact.springs import Springs
from fenics_micromorph.kernel.build import Kernel, doubles, pointer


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
        linked = np.kron(links[nodes][:, nodes].toarray() > 0, np.ones((d, d), dtype=bool))
        rank = np.full(d * links.shape[0], -1)
        rank[order] = np.arange(len(order))
        ranks = rank[(d * nodes[:, None] + np.arange(d)).ravel()]
        # The lower triangle only, and nothing of the node that is held.
        lower = linked & (ranks >= ranks[:, None])
        wanted = np.pad(lower, ((0, 0), (0, columns)), constant_values=True) & (ranks >= 0)[:, None]
        self._table = np.pad(linked, ((0, 0), (0, columns)), constant_values=True) - 2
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

    def values(self, springs: Springs, kernel: Kernel) -> np.ndarray | None:
        """The sums of the springs' entries by batch of cells, entry and lane, if all have room."""
        local, size = self._local[springs.nodes], len(self.offsets)
        rows = (self._d * local[..., None] + np.arange(self._d)).reshape(len(local), -1)
        # Entries that are not needed gather in a first one, which the kernel skips.
        sums = np.zeros((springs.cells.max() // kernel.lanes + 1, size + 1, kernel.lanes))
        cells, own, table = (pointer("int64_t", a) for a in (springs.cells, rows, self._table))
        given = *rows.shape, cells, own, doubles(springs.stiffness), doubles(springs.border), table
        fits = local.min() >= 0 and kernel.call.place_springs(
            *given, self._table.shape[1], size, pointer("double", sums)
        )
        return sums if fits else None
