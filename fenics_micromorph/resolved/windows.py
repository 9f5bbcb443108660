"""The counterpart of |v| in a resolved specimen."""

from mpi4py import MPI

import numpy as np

from fenics_micromorph.geometry.cells.cell import Cell


def fluctuation(points: np.ndarray, u: np.ndarray, cell: Cell, comm: MPI.Comm) -> np.ndarray:
    """The largest mean distance of u from affine, in any box of about a cell's size.

    Each rank sums over a share of the nodes.
    """
    side = np.sqrt(cell.area) if cell.dimension == 2 else np.abs(cell.lattice).max(axis=0)
    x, own = (np.array_split(nodal, comm.size)[comm.rank].T.copy() for nodal in (points, u))
    bounds = np.array([-x.min(axis=1, initial=np.inf), x.max(axis=1, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, bounds, MPI.MAX)
    counts = np.maximum(np.round(bounds.sum(axis=0) / side), 1).astype(int)
    scaled = ((x.T + bounds[0]) / bounds.sum(axis=0) * counts).T
    steps = np.minimum((scaled + 1e-9).astype(int), counts[:, None] - 1)
    box, basis = np.ravel_multi_index(tuple(steps), counts), [1.0, *(scaled - steps)]

    def summed(values: np.ndarray | float) -> np.ndarray:
        return comm.allreduce(np.bincount(box, np.broadcast_to(values, len(box)), counts.prod()))

    sums = np.array([[summed(a * b) for a in basis] for b in (*basis, *own)]).T
    fits = (np.linalg.pinv(sums[..., : len(basis)], hermitian=True) @ sums[..., len(basis) :]).T
    for values, fit in zip(own, fits, strict=True):
        values -= sum(a * coefficient[box] for a, coefficient in zip(basis, fit, strict=True))
    return np.asarray((summed(np.linalg.norm(own, axis=0)) / sums[:, 0, 0].clip(min=1)).max())
