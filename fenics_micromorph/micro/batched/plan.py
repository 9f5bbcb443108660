"""Lay out the elimination tree and the elements' tables as the arrays of `plan.h`."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fenics_micromorph.micro.batched.tree import Front, elimination_tree, multiply_adds, postorder
from fenics_micromorph.micro.space import CellSpace

_PIVOTS, _REST, _ROWS, _TARGETS, _UPDATE, _DATA, _SIBLING, _CHILD = range(8)


@dataclass
class Plan:
    """See `plan.h`. `solver_flops` counts one cell's factorisation and substitution."""

    tasks: np.ndarray
    rows: np.ndarray
    order: np.ndarray
    tables: np.ndarray
    stack_size: int
    factor_size: int
    panel_size: int
    solver_flops: float

    def fronts(self) -> list[tuple[int, np.ndarray]]:
        """For each task, its number of pivots and its rows."""
        sizes = self.tasks[:, [_PIVOTS, _REST, _ROWS]].tolist()
        return [(pivots, self.rows[at : at + pivots + rest]) for pivots, rest, at in sizes]


def make_plan(
    space: CellSpace,
    modal: np.ndarray,
    groups: np.ndarray,
    multipliers: int,
    joined: scipy.sparse.csr_matrix,
) -> Plan:
    """Plan a linearisation.

    Args:
        space: The cell's space.
        modal: dF/dq for the entries of q after H, by element, entry, point and component of F.
        groups: The index of each element's material.
        multipliers: The number of constraints.
        joined: The pairs of independent nodes that springs may join.
    """
    # Periodicity goes into the shape gradients, so an element lists independent nodes only.
    elements = space.cell.mesh.elements
    links = space.expansion[elements.ravel()][:, 1:].tocoo()
    incidence = scipy.sparse.csr_matrix(
        (np.ones(links.nnz), (links.row // 6, links.col)), shape=(len(elements), links.shape[1])
    )
    columns = 5 + modal.shape[1]
    border = columns + multipliers
    root = elimination_tree(incidence, border, joined[1:, 1:])
    fronts = postorder(root)
    order = np.concatenate([front.pivots for front in fronts])
    rank = np.argsort(order)

    keys, slots = np.unique((links.row // 6) * len(order) + rank[links.col], return_inverse=True)
    gradients = np.zeros((len(keys), 6, 2))
    own = space.gradients[links.row // 6, :, links.row % 6]
    np.add.at(gradients, slots, links.data[:, None, None] * own)
    element_nodes = np.split(keys % len(order), incidence.indptr[1:-1])
    gradients_of = np.split(gradients, incidence.indptr[1:-1])

    layout = _Layout(2 * len(order), multipliers, columns)
    weights = space.weights / space.cell.area
    depth, task_of = _depths(root), dict[Front, int]()
    for front in fronts:
        children = [task_of[child] for child in front.children]
        for e in front.elements:
            table = np.concatenate([weights[e], modal[e].ravel(), gradients_of[e].ravel()])
            children.append(layout.element(element_nodes[e], table, groups[e], depth[front] + 1))
        nodes = np.sort(rank[[*front.pivots, *front.rest]])
        task_of[front] = layout.front(nodes, 2 * len(front.pivots), children, depth[front])

    tasks = np.array(layout.tasks, dtype=np.int64)
    tasks[:, _UPDATE] += np.array(layout.sides) * layout.peaks[0]
    return Plan(
        tasks,
        np.concatenate(layout.rows).astype(np.int32),
        _unknowns(order + 1),
        np.concatenate(layout.tables),
        sum(layout.peaks),
        layout.factor_size,
        int((tasks[:, _PIVOTS] * (tasks[:, _PIVOTS] + tasks[:, _REST] + 3)).max()),
        2 * sum(multiply_adds(len(f.pivots), len(f.rest), border) for f in fronts),
    )


def _unknowns(nodes: np.ndarray) -> np.ndarray:
    return (2 * nodes[:, None] + np.arange(2)).ravel()


def _depths(root: Front) -> dict[Front, int]:
    depth = {root: 0}
    for front in reversed(postorder(root)):
        depth.update(dict.fromkeys(front.children, depth[front] + 1))
    return depth


class _Layout:
    """Appends tasks. Update matrices alternate by depth between two stacks, so none is moved."""

    def __init__(self, unknowns: int, multipliers: int, columns: int) -> None:
        self._border = unknowns + np.arange(multipliers + columns)
        self._columns = self._border[multipliers:]
        self._tops, self.peaks = [0, 0], [0, 0]
        self._row_count = self._table_size = self.factor_size = 0
        self._update_rows: list[np.ndarray] = []
        self.tasks: list[list[int]] = []
        self.sides: list[int] = []
        self.rows: list[np.ndarray] = []
        self.tables: list[np.ndarray] = []

    def element(self, nodes: np.ndarray, table: np.ndarray, group: int, depth: int) -> int:
        task = self._push(np.concatenate([_unknowns(nodes), self._columns]), 0, depth)
        task[_DATA], task[_CHILD] = self._table_size, group
        self.tables.append(table)
        self._table_size += len(table)
        return len(self.tasks) - 1

    def front(self, nodes: np.ndarray, pivots: int, children: list[int], depth: int) -> int:
        rows = np.concatenate([_unknowns(nodes), self._border])
        task = self._push(rows, pivots, depth)
        task[_DATA], task[_CHILD] = self.factor_size, children[0]
        self.factor_size += pivots * (len(rows) + 1 - pivots // 2)
        for child, sibling in zip(children, [*children[1:], -1], strict=True):
            self.tasks[child][_SIBLING] = sibling
            self.tasks[child][_TARGETS] = self._store(rows.searchsorted(self._update_rows[child]))
        self._tops[1 - depth % 2] = min(self.tasks[child][_UPDATE] for child in children)
        return len(self.tasks) - 1

    def _push(self, rows: np.ndarray, pivots: int, depth: int) -> list[int]:
        side, rest = depth % 2, len(rows) - pivots
        self.tasks.append([pivots, rest, self._store(rows), 0, self._tops[side], 0, -1, 0])
        self.sides.append(side)
        self._update_rows.append(rows[pivots:])
        tiles = -(-rest // 4)
        self._tops[side] += 8 * tiles * (tiles + 1)
        self.peaks[side] = max(self.peaks[side], self._tops[side])
        return self.tasks[-1]

    def _store(self, rows: np.ndarray) -> int:
        self.rows.append(rows)
        self._row_count += len(rows)
        return self._row_count - len(rows)
