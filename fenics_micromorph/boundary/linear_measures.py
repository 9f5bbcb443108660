"""The measures that are linear in the nodal field and in its internal forces, as matrices."""

import numpy as np
import scipy

from fenics_micromorph.boundary.measures import Gauges, stress_weights
from fenics_micromorph.boundary.supports import Boundary

type Sparse = scipy.sparse.csr_matrix
# By the name under which a step holds it: its shape, and its matrices for the field and the forces.
type LinearMeasures = dict[str, tuple[tuple[int, ...], Sparse | None, Sparse | None]]


def linear_measures(boundary: Boundary) -> LinearMeasures:
    """Those of `Gauges`, and the field itself. Columns run over nodes, then components."""
    (count, d), components = boundary.mesh.points.shape, boundary.held.shape[1]
    select, nodes = np.eye(components), scipy.sparse.identity(count)

    def by_node(weights: np.ndarray | Sparse, rows: np.ndarray = select[:d]) -> Sparse:
        return scipy.sparse.kron(scipy.sparse.csr_matrix(weights), rows, format="csr")

    def tensor(weights: np.ndarray) -> Sparse:
        return by_node(weights.T)[np.arange(d * d).reshape(d, d).T.ravel()]

    bottom, top, height = boundary.ends
    means = np.array([boundary.facets(name).shares() for name in boundary.names])
    weights, gauges, slopes = stress_weights(boundary), Gauges(boundary), np.zeros((count, d))
    slopes[gauges.nodes] = gauges.gradient_weights
    # No node of a strip shows its sideways P.
    weights[:1, boundary.mesh.across] = np.nan
    return {
        "strain": ((), by_node((bottom.shares() - top.shares()) / height, select[1:2]), None),
        "stress": ((), None, by_node(weights[:, 1], select[1:2])),
        "H": ((d, d), tensor(slopes), None),
        "P": ((d, d), None, tensor(weights)),
        "reactions": ((len(boundary.support_names), d), None, _reactions(boundary)),
        "moves": ((len(means), d), by_node(means), None),
        "displacement": ((count, d), by_node(nodes), None),
        "v": ((count, components - d), by_node(nodes, select[d:]), None),
    }


def _reactions(boundary: Boundary) -> Sparse:
    """Each node's force is dealt out in turn."""
    d, count = boundary.mesh.dimension, len(boundary.supported)
    matrix = np.zeros((len(boundary.support_names), d, count))
    for column in range(count):
        forces = np.outer(np.arange(count) == column, np.ones(d))
        matrix[..., column] = np.sum([*boundary.reactions(forces, 0.0).values()], axis=1)
    support, axis, k = np.nonzero(matrix)
    columns = boundary.supported[k] * boundary.held.shape[1] + axis
    shape = len(matrix) * d, boundary.held.size
    return scipy.sparse.csr_matrix((matrix[support, axis, k], (support * d + axis, columns)), shape)
