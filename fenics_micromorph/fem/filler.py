"""Extend a displacement from the solid into the holes, and sample it anywhere."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import scipy
import ufl
from dolfinx import fem

from fenics_micromorph.fem import meshes
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.geometry import elements, locating, shapes
from fenics_micromorph.geometry.degrees import at_degree
from fenics_micromorph.geometry.mesh import Mesh

_POISSON = 0.3
_TRIED = 8  # elements around a sample that lies in none


def filled(solid: Mesh, filler: Mesh) -> Mesh:
    """One mesh of both, of the solid's degree. The solid's nodes keep their places and numbers."""
    if not len(filler.elements):
        return solid
    filler, walls = at_degree(filler, solid.degree), elements.rim(solid)[0]
    found, offset = elements.against(solid, walls, filler), len(solid.points)
    points = np.vstack([solid.points, filler.points])
    facing = elements.facets(filler)[0][:, shapes.mirrored("interval", solid.degree)]
    points[offset + facing[found[found >= 0]]] = points[walls[found >= 0]]
    whole = replace(
        solid,
        points=points,
        elements=np.vstack([solid.elements, filler.elements + offset]),
        groups=np.concatenate([solid.groups, filler.groups]),
        boundaries={
            name: np.vstack([facets, filler.boundaries[name] + offset])
            for name, facets in solid.boundaries.items()
        },
    )
    return elements.welded(whole, 1e-13 * np.ptp(points))


class Filler:
    """An ultra-soft, linear elastic filler. It follows the solid, so its modulus drops out.

    Args:
        mesh: Triangles on the solid and the holes together.
        known: By node and component, whether the displacement is given.
        master: For each node, the node that it is tied to across periodic sides.
        samples: The points at which the displacement is wanted.
    """

    def __init__(
        self, mesh: Mesh, known: np.ndarray, master: np.ndarray, samples: np.ndarray
    ) -> None:
        domain = meshes.distribute(mesh, MPI.COMM_SELF)
        space = meshes.tied_space(meshes.nodal_space(domain, 2)[0], master)
        trial, test = (ufl.sym(ufl.grad(f(space))) for f in (ufl.TrialFunction, ufl.TestFunction))
        lame = _POISSON / (1 - 2 * _POISSON)
        energy = ufl.inner(trial, test) + lame * ufl.tr(trial) * ufl.tr(test)
        exact = {"quadrature_degree": max(2, 2 * mesh.degree - 2)}
        form = compile_form(energy * ufl.dx(metadata=exact))
        stiffness = fem.assemble_matrix(form).to_scipy().tocsr()

        size = stiffness.shape[0]
        unknown = ~known & (master == np.arange(len(master)))[:, None]
        self._free = np.flatnonzero(unknown.ravel()[:size])
        self._known = np.flatnonzero(known.ravel()[:size])
        self._coupling = stiffness[self._free][:, self._known]
        self._factors = scipy.sparse.linalg.splu(
            stiffness[self._free][:, self._free].tocsc(),
            "MMD_AT_PLUS_A",
            0.0,
            options={"SymmetricMode": True},
        )

        holders, self._weights = _places(mesh, samples)
        self._nodes = master[mesh.elements[holders]]

    def sample(self, displacement: np.ndarray) -> np.ndarray:
        """The displacement at the sample points, from nodal values that count where known."""
        values = displacement.astype(float).ravel()
        values[self._free] = -self._factors.solve(self._coupling @ values[self._known])
        return np.vecmat(self._weights, values.reshape(-1, 2)[self._nodes])


def _places(mesh: Mesh, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element that holds each sample or comes nearest, and its nodes' weights there."""
    holders, nodes = locating.holding(mesh, samples), mesh.points[mesh.elements]
    # A curved outline may leave a sample just outside.
    if len(outside := samples[holders < 0]):
        ranks = range(1, min(_TRIED, len(nodes)) + 1)
        tried = scipy.spatial.KDTree(nodes.mean(axis=1)).query(outside, ranks)[1].T
        gaps = [locating.feet(mesh.shape, nodes[own], outside)[1] - outside for own in tried]
        holders[holders < 0] = np.choose(elements.norm(np.array(gaps)).argmin(axis=0), tried)
    reference = locating.feet(mesh.shape, nodes[holders], samples)[0]
    return holders, shapes.functions(mesh.shape, nodes.shape[1], reference)[0]
