"""What an experiment would measure of a specimen: its means, and what its boundaries do."""

import numpy as np

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry.elements import cross


def measures(boundary: Boundary, u: np.ndarray, internal: np.ndarray, load: float) -> Arrays:
    """From the displacement and the internal forces, by node.

    Reactions and moments have a row for each support. `moves`, `applied` and `imposed` have one
    for each boundary with any condition: its mean displacement, the sum of its tractions, and the
    size of the displacement that is prescribed on it.
    """
    points, nodes, (bottom, top, height) = boundary.mesh.points, boundary.supported, boundary.ends
    P = internal.T @ stress_weights(boundary)
    edges = {name: boundary.facets(name) for name in boundary.names}
    reactions = boundary.reactions(internal, load)
    places = points[nodes] + u[nodes]
    arms = {name: places - edges[name].mean(points) - edges[name].mean(u) for name in reactions}
    applied, imposed = boundary.by_name(load)
    return {
        "strain": (bottom.mean(u) - top.mean(u))[1] / height,
        "stress": P[1, 1],
        "H": u.T @ gradient_weights(boundary),
        "P": P,
        **boundary.loading.recorded(load),
        "reactions": np.array([forces.sum(axis=0) for forces in reactions.values()]),
        "moments": np.array([cross(arms[name], reactions[name]).sum(axis=0) for name in reactions]),
        "moves": np.array([edge.mean(u) for edge in edges.values()]),
        "applied": applied,
        "imposed": imposed,
    }


def stress_weights(boundary: Boundary) -> np.ndarray:
    """By node, those that take the internal forces to the mean P.

    The virtual work of the displacement X_j e_i is the integral of P_ij.
    """
    return boundary.mesh.points / (boundary.section * boundary.ends[2])


def gradient_weights(boundary: Boundary) -> np.ndarray:
    """By node, those that take the displacement to the mean H.

    That is ∮ u ⊗ n over ∮ X ⊗ n, which is exact for a uniform strain also where edges cut holes.
    """
    outline, weights = boundary.outline, np.zeros(boundary.mesh.points.shape)
    np.add.at(weights, outline.rows, outline.shapes.T @ outline.normals)
    weights -= np.outer(outline.shares(), weights.sum(axis=0))
    return weights @ np.linalg.pinv(boundary.mesh.points.T @ weights)
