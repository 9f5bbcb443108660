"""Order nodes for elimination, and group them into fronts. Done once for all cells or blocks."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from petsc4py import PETSc

from fenics_micromorph.common.errors import InputError

# With fewer nodes than this, dissection saves less than it takes to try.
_DISSECTED = 400
# With more pairs of coupled nodes than this, minimum degree is slow to try, and does not win.
_BY_DEGREE = 400_000


@dataclass(eq=False)
class Front:
    """Nodes that are eliminated together, and the later nodes that they couple to."""

    pivots: list[int]
    rest: set[int]
    elements: list[int]
    children: list["Front"] = field(default_factory=list)


@dataclass(frozen=True)
class Sizes:
    """The unknowns of a node, and the number of dense rows. Its methods take counts of nodes."""

    dimension: int
    border: int

    def multiply_adds(self, pivots: int, rest: int) -> float:
        """The work to factorise a front and to substitute back."""
        p, r = self.dimension * pivots, self.dimension * rest + self.border
        solving = self.border * (p / 2 + r - self.border)
        return p * (p * p / 6 + r * p / 2 + r * r / 2 + solving)

    def cost(self, pivots: int, rest: int) -> float:
        """The time of a front, in multiply-adds. Moving an entry takes as long as several."""
        p, r = self.dimension * pivots, self.dimension * rest + self.border
        return self.multiply_adds(pivots, rest) + 24 * p * (p + r) + 2 * r * r + 100


def postorder(root: Front) -> list[Front]:
    """Children before their parents, and each subtree in one piece."""
    order, waiting = [], [root]
    while waiting:
        order.append(waiting.pop())
        waiting += order[-1].children
    return order[::-1]


def elimination_tree(
    incidence: scipy.sparse.csr_matrix,
    sizes: Sizes,
    joined: scipy.sparse.csr_matrix | None = None,
    kept: np.ndarray | None = None,
) -> Front:
    """The cheaper of the trees from minimum degree and from nested dissection.

    Args:
        incidence: The nodes of each element, as a matrix of elements by nodes.
        sizes: Those of the fronts' rows.
        joined: Further pairs of nodes that are coupled.
        kept: The nodes of a block's border. The root then has no pivots, and these as its rest.
    """
    graph = (incidence.T @ incidence + (0 if joined is None else joined)).tocsr()
    # Several parts would grow several trees, and the kernel would index past the one that it gets.
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[0]
    if (kept is None and parts != 1) or not np.diff(incidence.indptr).all():
        raise InputError(
            "the cell's mesh falls into loose pieces, or into pieces that hang on one node: "
            "its elements must share their edges"
        )
    last = np.zeros(0, dtype=int) if kept is None else kept
    inner = np.setdiff1d(np.arange(graph.shape[0]), last)
    dissect, orders = PETSc.Sys.hasExternalPackage("metis") and len(inner) > _DISSECTED, []
    if not dissect or graph.nnz < _BY_DEGREE:
        # Joined to each other, the kept nodes come late, and count in their neighbours' degrees.
        pairs = np.ones(len(last) ** 2), (last.repeat(len(last)), np.tile(last, len(last)))
        whole = _dominant(graph + scipy.sparse.csr_matrix(pairs, graph.shape))
        options = {"SymmetricMode": True}
        by_degree = scipy.sparse.linalg.splu(whole.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
        orders.append(inner[np.argsort(by_degree.perm_c[inner])])
    if dissect:
        part = _dominant(graph[inner][:, inner])
        csr = (part.indptr, part.indices, part.data)
        matrix = PETSc.Mat().createAIJ(part.shape, csr=csr, comm=PETSc.COMM_SELF)
        orders.append(inner[matrix.getOrdering("metisnd")[0].getIndices()])
    roots = [_grow(incidence, graph, order, last, sizes) for order in orders]
    root = min(
        roots, key=lambda t: sum(sizes.cost(len(f.pivots), len(f.rest)) for f in postorder(t))
    )
    return root.children[0] if kept is None else root


def _dominant(graph: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
    """A matrix with a graph's pattern that needs no pivoting."""
    graph.data[:] = -1.0
    graph.setdiag(np.diff(graph.indptr))
    graph.sort_indices()
    return graph


def _grow(
    incidence: scipy.sparse.csr_matrix,
    graph: scipy.sparse.csr_matrix,
    order: np.ndarray,
    kept: np.ndarray,
    sizes: Sizes,
) -> Front:
    # Nodes with the same neighbours, as along one edge, go as one.
    codes = np.random.default_rng(0).integers(2**63, size=graph.shape[0])
    keys = np.add.reduceat(codes[graph.indices], graph.indptr[:-1])[order]
    _, first, alike = np.unique(keys, return_index=True, return_inverse=True)
    order = order[np.argsort(first[alike], kind="stable")]
    ends = np.bincount(first[alike]).cumsum()[np.sort(first)].tolist()
    ranks = np.argsort(np.concatenate([order, kept]))
    rank, root = ranks.tolist().__getitem__, Front([], set(kept.tolist()), [])
    rows = np.arange(len(ranks)).repeat(np.diff(graph.indptr))
    later = ranks[graph.indices] > ranks[rows]
    neighbours = graph.indices[later].tolist()
    starts = np.append(0, np.bincount(rows[later], minlength=len(ranks)).cumsum()).tolist()
    fronts = [root] * len(ranks)
    nodes, own = order.tolist(), []
    for start, end in pairwise([0, *ends]):
        last = nodes[end - 1]
        own.append(Front(nodes[start:end], set(neighbours[starts[last] : starts[last + 1]]), []))
        for node in own[-1].pivots:
            fronts[node] = own[-1]
    firsts = np.minimum.reduceat(ranks[incidence.indices], incidence.indptr[:-1])
    for element, first in enumerate(np.argsort(ranks)[firsts].tolist()):
        fronts[first].elements.append(element)
    for front in own:
        front.rest.difference_update(front.pivots)
        _absorb_children(front, sizes)
        parent = fronts[min(front.rest, key=rank)] if front.rest else root
        parent.children.append(front)
        parent.rest |= front.rest
    return root


def _absorb_children(front: Front, sizes: Sizes) -> None:
    """Merge children into a front while the zeros that this adds cost less than a front more."""
    rest = len(front.rest)
    children, front.children = front.children, []
    for child in sorted(children, key=lambda child: -len(child.rest)):
        own, its = len(front.pivots), len(child.pivots)
        apart = sizes.cost(own, rest) + sizes.cost(its, len(child.rest))
        if sizes.cost(own + its, rest) < apart:
            front.pivots = child.pivots + front.pivots
            front.elements += child.elements
            front.children += child.children
        else:
            front.children.append(child)
