"""Contact as a back end sees it: small matrices between the nodes of cells."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse


@dataclass(frozen=True)
class Springs:
    """Terms of a cell's energy that join a few nodes each, apart from the elements.

    Attributes:
        cells: Each term's cell. Every cell has some.
        nodes: Its independent nodes.
        stiffness: Its second derivative by their unknowns.
        border: Its mixed derivative by those and by q, then its first derivative by those.
        near: The nodes that a term may slide to from each node.
    """

    cells: np.ndarray
    nodes: np.ndarray
    stiffness: np.ndarray
    border: np.ndarray
    near: scipy.sparse.csr_matrix

    def links(self) -> scipy.sparse.csr_matrix:
        """The pairs of nodes that these terms join, or may soon."""
        terms = np.arange(len(self.nodes)).repeat(self.nodes.shape[1])
        entries = np.ones(self.nodes.size), (terms, self.nodes.ravel())
        members = scipy.sparse.csr_matrix(entries, (len(self.nodes), self.near.shape[0]))
        links = members.T @ members @ self.near
        return (links + links.T).tocsr()

    def padded(self, count: int) -> "Springs":
        """With a slack spring for each further cell, up to so many."""
        more = np.arange(self.cells.max() + 1, count)
        nodes = np.vstack([self.nodes, self.nodes[0 * more]])
        stiffness, border = (np.vstack([a, 0 * a[0 * more]]) for a in (self.stiffness, self.border))
        return Springs(np.append(self.cells, more), nodes, stiffness, border, self.near)
