"""The counterpart of |v| in a resolved specimen."""

import numpy as np
import scipy.sparse

from fenics_micromorph.geometry.cells.cell import Cell


class Windows:
    """Boxes of about a cell's size, in each of which an affine field is fitted to the nodes."""

    def __init__(self, points: np.ndarray, cell: Cell) -> None:
        side = np.sqrt(cell.area) if cell.dimension == 2 else np.abs(cell.lattice).max(axis=0)
        low, extent = np.array([(x.min(), np.ptp(x)) for x in points.T]).T
        counts = np.maximum(np.round(extent / side), 1).astype(int)
        scaled = (points - low) / extent * counts
        boxes = np.minimum((scaled + 1e-9).astype(int), counts - 1)
        self._box = np.ravel_multi_index(tuple(boxes.T), counts)
        basis = np.column_stack([np.ones(len(points)), scaled - boxes])
        size = basis.shape[1]
        columns = (size * self._box[:, None] + np.arange(size)).ravel()
        self._basis = scipy.sparse.csr_matrix(
            (basis.ravel(), columns, size * np.arange(len(basis) + 1))
        )
        self._inverses = np.linalg.pinv((self._basis.T @ basis).reshape(-1, size, size))

    def fluctuation(self, u: np.ndarray) -> np.ndarray:
        """The largest mean distance of u from affine, in any box."""
        moments = (self._basis.T @ u).reshape(len(self._inverses), -1, u.shape[1])
        gaps = u - self._basis @ np.vstack(self._inverses @ moments)
        sums = np.bincount(self._box, np.sqrt(np.einsum("ni,ni->n", gaps, gaps)))
        return np.asarray((sums / np.bincount(self._box).clip(min=1)).max())
