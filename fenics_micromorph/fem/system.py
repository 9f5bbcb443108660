"""The distributed unknowns of a nodal field, and its Hessian, with supports and periodic sides."""

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.matrices import Factor, lowest_eigenpair
from fenics_micromorph.solvers.problem import StepFailure


class Unknowns:
    """Numbers the free values of a field. A slave node carries its master's numbers.

    Attributes:
        numbers: For each local DOLFINx degree of freedom, its unknown, or -1 if it is prescribed.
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
        self.numbers = numbers[all_labels[boundary.master[nodes]].ravel()]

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
        sizes = (len(unknowns.labels), unknowns.total)
        self._matrix = PETSc.Mat().create(self._comm)
        self._matrix.setSizes((sizes, sizes))
        self._matrix.setType("aij")
        # PETSc drops negative numbers, and sums repeated ones: supports and periodicity.
        self._matrix.setPreallocationCOO(rows.ravel(), columns.ravel())
        self._metric: PETSc.Mat | None = None
        self._factor = Factor()
        self._shift = 0.0

    def assemble(self) -> None:
        """Assemble at the form's present coefficients."""
        self._local.set_value(0.0)
        fem.assemble_matrix(self._local, self._form)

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
        self._matrix.setValuesCOO(self._local.data, addv=False)
        if self._metric is None:
            self._metric = self._matrix.copy()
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
