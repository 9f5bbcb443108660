"""Order a cell's nodes for elimination, and group them into fronts. Done once for all cells."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
from petsc4py import PETSc

from fenics_micromorph.errors import InputError


@dataclass(eq=False)
class Front:
    """Nodes that are eliminated together, and the later nodes that they couple to."""

    pivots: list[int]
    rest: set[int]
    elements: list[int]
    children: list["Front"] = field(default_factory=list)


def multiply_adds(pivots: float, rest: float, border: int) -> float:
    """The work to factorise a front and to substitute back, for counts of nodes."""
    p, r = 2 * pivots, 2 * rest + border
    return p**3 / 6 + r * p * p / 2 + r * r * p / 2 + border * (p * p / 2 + 2 * rest * p)


def _cost(pivots: int, rest: int, border: int) -> float:
    """The time of a front, in multiply-adds. Moving an entry takes as long as several."""
    p, r = 2 * pivots, 2 * rest + border
    return multiply_adds(pivots, rest, border) + 12 * p * (p + r) + 4 * r * r + 300


def postorder(root: Front) -> list[Front]:
    """Children before their parents, and each subtree in one piece."""
    order, waiting = [], [root]
    while waiting:
        order.append(waiting.pop())
        waiting += order[-1].children
    return order[::-1]


def elimination_tree(
    incidence: scipy.sparse.csr_matrix, border: int, joined: scipy.sparse.csr_matrix | None = None
) -> Front:
    """The cheaper of the trees from minimum degree and from nested dissection.

    Args:
        incidence: The nodes of each element, as a matrix of elements by nodes.
        border: The number of dense rows.
        joined: Further pairs of nodes that are coupled.
    """
    graph = (incidence.T @ incidence + (0 if joined is None else joined)).tocsr()
    # Several parts would grow several trees, and the kernel would index past the one that it gets.
    parts = scipy.sparse.csgraph.connected_components(graph, directed=False)[0]
    if parts != 1 or not np.diff(incidence.indptr).all():
        raise InputError(
            "the cell's mesh falls into loose pieces, or into pieces that hang on one node: "
            "its elements must share their edges"
        )
    graph.data[:] = -1.0
    graph.setdiag(np.diff(graph.indptr))
    graph.sort_indices()
    options = {"SymmetricMode": True}
    by_degree = scipy.sparse.linalg.splu(graph.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
    orders = [np.argsort(by_degree.perm_c)]
    if PETSc.Sys.hasExternalPackage("metis"):
        csr = (graph.indptr, graph.indices, graph.data)
        matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
        orders.append(matrix.getOrdering("metisnd")[0].getIndices())
    trees = [_grow(incidence, graph, order, border) for order in orders]
    return min(
        trees, key=lambda t: sum(_cost(len(f.pivots), len(f.rest), border) for f in postorder(t))
    )


def _grow(
    incidence: scipy.sparse.csr_matrix,
    graph: scipy.sparse.csr_matrix,
    order: np.ndarray,
    border: int,
) -> Front:
    rank = np.argsort(order).tolist().__getitem__
    neighbours = enumerate(np.split(graph.indices, graph.indptr[1:-1]))
    fronts = [
        Front([n], {m for m in row.tolist() if rank(m) > rank(n)}, []) for n, row in neighbours
    ]
    for element, nodes in enumerate(np.split(incidence.indices, incidence.indptr[1:-1])):
        first = fronts[min(nodes.tolist(), key=rank)]
        first.elements.append(element)
    for node in order.tolist():
        front = fronts[node]
        front.rest.discard(node)
        _absorb_children(front, border)
        if front.rest:
            parent = fronts[min(front.rest, key=rank)]
            parent.children.append(front)
            parent.rest |= front.rest
    return fronts[order[-1]]


def _absorb_children(front: Front, border: int) -> None:
    """Merge children into a front while the zeros that this adds cost less than a front more."""
    rest = len(front.rest)
    children, front.children = front.children, []
    for child in sorted(children, key=lambda child: -len(child.rest)):
        own, its = len(front.pivots), len(child.pivots)
        apart = _cost(own, rest, border) + _cost(its, len(child.rest), border)
        if _cost(own + its, rest, border) < apart:
            front.pivots = child.pivots + front.pivots
            front.elements += child.elements
            front.children += child.children
        else:
            front.children.append(child)
