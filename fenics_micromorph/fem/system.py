"""The distributed unknowns of a nodal field, and its Hessian, with supports and periodic sides."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.matrices import Factor, lowest_eigenpair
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
    """

    def __init__(
        self, space: fem.FunctionSpace, nodes: np.ndarray, boundary: Boundary, comm: MPI.Comm
    ) -> None:
        # Not the mesh's own copy of it, on which PETSc would never clean up.
        self.comm = comm
        owned = nodes[: space.dofmap.index_map.size_local]
        owned = owned[boundary.master[owned] == owned]
        all_labels = np.arange(boundary.held.size).reshape(boundary.held.shape)
        self.labels = all_labels[owned][~boundary.held[owned]]
        everyones = np.concatenate(comm.allgather(self.labels))
        self.total = len(everyones)
        numbers = np.full(boundary.held.size, -1, dtype=PETSc.IntType)
        numbers[everyones] = np.arange(self.total)
        self.by_node = numbers[all_labels[boundary.master]]
        self.numbers = self.by_node[nodes].ravel()

        self._free = np.flatnonzero(self.numbers >= 0)
        self._global = PETSc.Vec().createMPI((len(self.labels), self.total), comm=comm)
        self._local = PETSc.Vec().createSeq(len(self._free), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.numbers[self._free], comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, wanted, self._local, None)

    def expand(self, x: np.ndarray, field: np.ndarray) -> None:
        """Write the unknowns into a local array, ghosts included."""
        self._global.array[:] = x
        self._scatter.scatter(self._global, self._local)
        field[self._free] = self._local.array_r

    def reduce(self, contributions: np.ndarray) -> np.ndarray:
        """Sum local contributions, those to ghosts included, onto the unknowns."""
        self._local.array[:] = contributions[self._free]
        self._global.zeroEntries()
        self._scatter.scatter(self._local, self._global, addv=True, mode="reverse")
        return self._global.array_r.copy()


class SparseHessian:
    """A `Hessian` from a bilinear form. The first one assembled becomes the metric."""

    def __init__(self, form: fem.Form, unknowns: Unknowns) -> None:
        self._form, self._comm = form, unknowns.comm
        self._local = fem.create_matrix(form)
        block = self._local.block_size[0]
        by_node = unknowns.numbers.reshape(-1, block)
        indptr, indices = self._local.indptr, self._local.indices
        # DOLFINx leaves room for what other ranks add, in columns past this rank's nodes.
        self._spare = int(indices.max(initial=-1)) + 1 - len(by_node)
        by_column = np.pad(by_node, ((0, self._spare), (0, 0)), constant_values=-1)
        rows, columns = np.broadcast_arrays(
            np.repeat(by_node, np.diff(indptr), axis=0)[:, :, None], by_column[indices][:, None, :]
        )
        self._unknowns, self._pattern = unknowns, (rows.ravel(), columns.ravel())
        # The pairs of nodes that couplings have room for, each as one sorted number.
        self._pairs, self._added = np.zeros(0, dtype=np.int64), np.zeros((0, block, block))
        self._at_rest: np.ndarray | None = None
        self._allocate()
        self._shift = 0.0

    def _allocate(self) -> None:
        by_node = self._unknowns.by_node
        first, second = np.divmod(self._pairs[: len(self._added)], len(by_node))
        added = np.broadcast_arrays(by_node[first][:, :, None], by_node[second][:, None])
        rows, columns = (np.append(a, b) for a, b in zip(self._pattern, added, strict=True))
        sizes = (len(self._unknowns.labels), self._unknowns.total)
        self._matrix = PETSc.Mat().create(self._comm)
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        # PETSc drops negative numbers, and sums repeated ones: supports and periodicity.
        self._matrix.setPreallocationCOO(rows, columns)
        self._metric: PETSc.Mat | None = None
        self._factor = Factor()

    def assemble(self, couplings: Couplings | None = None) -> None:
        """Assemble at the form's present coefficients."""
        self._local.set_value(0.0)
        fem.assemble_matrix(self._local, self._form)
        self._added[:] = 0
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

    def local_product(self, field: np.ndarray) -> np.ndarray:
        """This rank's contributions to H times a local array, prescribed values included."""
        if not len(field):
            return field
        local, block = self._local, self._local.block_size[0]
        parts = (local.data.reshape(-1, block, block), local.indices, local.indptr)
        return scipy.sparse.bsr_matrix(parts) @ np.pad(field, (0, self._spare * block))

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
        assert self._metric is not None
        pair = lowest_eigenpair(self._factor, self._metric, start, tolerance)
        if pair is None:
            raise StepFailure("the lowest eigenvalue of the stiffness was not found")
        return pair[0] - self._shift, pair[1]


def total(comm: MPI.Comm, *values: float) -> np.ndarray:
    """Sum a few numbers over the ranks."""
    sums = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums
