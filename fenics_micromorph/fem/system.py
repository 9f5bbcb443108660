"""The distributed unknowns of a nodal field, and its Hessian, with supports and periodic sides."""

from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem, la
from petsc4py import PETSc

from fenics_micromorph.fem.matrices import Factor, lowest_eigenpair, multiply
from fenics_micromorph.fem.means import Squares
from fenics_micromorph.solvers.problem import StepFailure


class Couplings(NamedTuple):
    """Small matrices between nodes that need share no element. All ranks have all of them.

    Attributes:
        nodes: Those of each matrix, by their input numbers.
        matrices: With a row and a column for each component of each node.
        likely: Further pairs of nodes, for which it pays to leave room.
    """

    nodes: np.ndarray
    matrices: np.ndarray
    likely: np.ndarray


class Unknowns:
    """Numbers the free values of a field. A slave node carries its master's numbers.

    Attributes:
        numbers: For each local DOLFINx degree of freedom, its unknown, or -1 if it is prescribed.
        by_node: The same for every input node and component, on all ranks.
        labels: For each unknown of this rank, node × components + component. These do not depend
            on the number of ranks.
        first: The number of this rank's first unknown.
    """

    def __init__(
        self, nodes: np.ndarray, owned: int, master: np.ndarray, held: np.ndarray, comm: MPI.Comm
    ) -> None:
        """Number the unknowns.

        Args:
            nodes: The input number of each local node.
            owned: How many of those, at their start, belong to this rank.
            master: See `Boundary.master`.
            held: See `Boundary.held`.
            comm: Not the mesh's own copy of it, on which PETSc would never clean up.
        """
        self.comm, self._given = comm, (nodes, owned, master, held)
        own = nodes[:owned][master[nodes[:owned]] == nodes[:owned]]
        all_labels = np.arange(held.size).reshape(held.shape)
        self.labels = all_labels[own][~held[own]]
        everyones = np.concatenate(comm.allgather(self.labels))
        self.total = len(everyones)
        numbers = np.full(held.size, -1, dtype=PETSc.IntType)
        numbers[everyones] = np.arange(self.total)
        self.by_node = numbers[all_labels[master]]
        self.numbers = self.by_node[nodes].ravel()

        self._free = np.flatnonzero(self.numbers >= 0)
        self._global = PETSc.Vec().createMPI((len(self.labels), self.total), comm=comm)
        self.first = self._global.getOwnershipRange()[0]
        self._local = PETSc.Vec().createSeq(len(self._free), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers[self._free], comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, wanted, self._local, None)

    def without(self, left_out: np.ndarray) -> "Unknowns":
        """The same but for some input nodes, given as a mask. The others keep their order."""
        nodes, owned, master, held = self._given
        return Unknowns(nodes, owned, master, held | left_out[:, None], self.comm)

    def expand(self, x: np.ndarray, field: np.ndarray) -> None:
        """Write the unknowns into a local array, ghosts included."""
        self._global.array[:] = x
        self._scatter.scatter(self._global, self._local)
        field[self._free] = self._local.array_r

    def reduce(self, contributions: np.ndarray) -> np.ndarray:
        """Sum local contributions, those to ghosts included, onto the unknowns."""
        contributions.take(self._free, out=self._local.array, mode="clip")
        self._global.zeroEntries()
        self._scatter.scatter(self._local, self._global, addv=True, mode="reverse")
        return self._global.array_r.copy()


class SparseHessian:
    """A `Hessian` from a bilinear form. The first one assembled becomes the metric.

    Any `squares` are added to the form.
    """

    def __init__(self, form: fem.Form, unknowns: Unknowns, squares: Squares | None = None) -> None:
        self._form, self._comm, self.squares = form, unknowns.comm, squares
        pattern = fem.create_sparsity_pattern(form)
        for nodes in squares.nodes if squares and squares.spanning else ():
            pattern.insert(nodes, nodes)
        pattern.finalize()
        self._local = la.matrix_csr(pattern)
        self._unknowns, block = unknowns, self._local.block_size[0]
        # DOLFINx leaves room for what other ranks add, in columns past this rank's nodes.
        self._spare = max(
            int(self._local.indices.max(initial=-1)) + 1 - len(unknowns.numbers) // block, 0
        )
        # The pairs of nodes that couplings have room for, each as one sorted number.
        self._pairs, self._added = np.zeros(0, dtype=np.int64), np.zeros((0, block, block))
        self._at_rest: np.ndarray | None = None
        self._bsr: scipy.sparse.bsr_matrix | None = None
        self._allocate()
        self._shift = 0.0

    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the form's entries, and then of the couplings'."""
        by_node, local = self._unknowns.by_node, self._local
        by_row = self._unknowns.numbers.reshape(-1, by_node.shape[1])
        by_column = np.pad(by_row, ((0, self._spare), (0, 0)), constant_values=-1)
        first, second = np.divmod(self._pairs[: len(self._added)], len(by_node))
        rows = np.vstack([by_row.repeat(np.diff(local.indptr), axis=0), by_node[first]])
        columns = np.vstack([by_column[local.indices], by_node[second]])
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        return rows.ravel(), columns.ravel()

    def _allocate(self) -> None:
        sizes = (len(self._unknowns.labels), self._unknowns.total)
        self._matrix = PETSc.Mat().create(self._comm)
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        # PETSc drops negative numbers, and sums repeated ones: supports and periodicity.
        self._matrix.setPreallocationCOO(*self._entries())
        self._metric: PETSc.Mat | None = None
        self._factor = Factor()

    def assemble(self, couplings: Couplings | None = None) -> None:
        """Assemble at the form's present coefficients."""
        self._local.set_value(0.0)
        fem.assemble_matrix(self._local, self._form)
        self._added[:] = 0
        if self.squares is not None:
            self._add_squares(self.squares)
        if self._at_rest is None:
            self._at_rest = self._local.data.copy()
        if couplings is not None:
            self._add(couplings)

    def _add(self, couplings: Couplings) -> None:
        nodes, (count, block) = couplings.nodes.astype(np.int64), self._unknowns.by_node.shape
        pairs = (nodes[:, :, None] * count + nodes[:, None]).ravel()
        if not np.isin(pairs, self._pairs).all():
            likely = couplings.likely.astype(np.int64) @ [[count, 1], [1, count]]
            self._pairs = np.unique(np.concatenate([self._pairs, pairs, likely.ravel()]))
            # Only the first rank adds them.
            self._added = np.zeros((len(self._pairs) * (self._comm.rank == 0), block, block))
            self._allocate()
        if len(self._added):
            blocks = couplings.matrices.reshape(len(nodes), -1, block, nodes.shape[1], block)
            blocks = blocks.swapaxes(2, 3).reshape(-1, block, block)
            np.add.at(self._added, self._pairs.searchsorted(pairs), blocks)

    @cached_property
    def _places(self) -> np.ndarray:
        """By square and pair of its nodes, the block of the local matrix."""
        assert self.squares is not None
        local, nodes = self._local, self.squares.nodes.astype(np.int64)
        width = int(local.indices.max(initial=0)) + 1
        known = np.arange(len(local.indptr) - 1).repeat(np.diff(local.indptr)) * width
        return (known + local.indices).searchsorted(nodes[:, :, None] * width + nodes[:, None])

    def _add_squares(self, squares: Squares) -> None:
        slopes, places = squares.slopes(), self._places.ravel()
        pushes, block = np.einsum("emn,enai->emai", squares.stiffness(), slopes), slopes.shape[3]
        blocks = self._local.data.reshape(-1, block, block)
        for i, j in np.ndindex(block, block):
            np.add.at(blocks[:, i, j], places, (pushes[..., i].mT @ slopes[..., j]).ravel())

    def whole(self, nodes: np.ndarray) -> scipy.sparse.csr_matrix:
        """The form's matrix on every rank, by input node and component, given the local nodes'."""
        local, (count, block) = self._local, self._unknowns.by_node.shape
        # The columns past this rank's nodes hold zeros.
        columns = np.pad(nodes, (0, self._spare))[local.indices]
        rows = nodes.repeat(np.diff(local.indptr))
        parts = zip(*self._comm.allgather((rows, columns, local.data)), strict=True)
        rows, columns, values = map(np.concatenate, parts)
        order, starts = rows.argsort(kind="stable"), np.bincount(rows, minlength=count).cumsum()
        blocks = values.reshape(-1, block, block)[order], columns[order], np.append(0, starts)
        matrix = scipy.sparse.bsr_matrix(blocks, (count * block,) * 2).tocsr()
        matrix.sum_duplicates()
        return matrix

    def local_product(self, field: np.ndarray) -> np.ndarray:
        """This rank's contributions to H times a local array, prescribed values included."""
        return self._product(self._local.data, field)

    def _product(self, values: np.ndarray, field: np.ndarray) -> np.ndarray:
        if not len(values):
            return np.zeros(len(field))
        local, block = self._local, self._local.block_size[0]
        parts = (values.reshape(-1, block, block), local.indices, local.indptr)
        padded = np.pad(field, (0, self._spare * block)) if self._spare else field
        if self._bsr is None:
            self._bsr = scipy.sparse.bsr_matrix(parts, (len(field), len(padded)))
        self._bsr.data = parts[0]
        return self._bsr @ padded

    def factorise(self, shift: float) -> bool:
        """See `Hessian.factorise`."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        if self._metric is None:
            assert self._at_rest is not None
            self._matrix.setValuesCOO(np.append(self._at_rest, 0 * self._added), addv=False)
            self._metric = self._matrix.copy()
        self._matrix.setValuesCOO(np.append(self._local.data, self._added), addv=False)
        if shift == np.inf:
            self._metric.copy(self._matrix, same)
        elif shift:
            self._matrix.axpy(shift, self._metric, same)
        self._shift = shift
        return self._factor.factorise(self._matrix) == 0

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """See `Hessian.solve`."""
        return self._factor.solve(loads)

    def lowest_mode(self, start: np.ndarray, tolerance: float) -> tuple[float, np.ndarray]:
        """See `Hessian.lowest_mode`."""
        pair = lowest_eigenpair(self.solve, self._metric_product, start, tolerance, self._comm)
        if pair is None:
            raise StepFailure("the lowest eigenvalue of the stiffness was not found")
        return pair[0] - self._shift, pair[1]

    def _metric_product(self, x: np.ndarray) -> np.ndarray:
        assert self._metric is not None
        return multiply(self._metric, x)


def total(comm: MPI.Comm, *values: float) -> np.ndarray:
    """Sum a few numbers over the ranks."""
    sums = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums
