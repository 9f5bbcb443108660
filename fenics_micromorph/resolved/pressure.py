"""Where a pressure acts in a resolved specimen, and the volume that it works on."""

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.boundary.supports import Boundary
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.fem import meshes
from fenics_micromorph.geometry import elements, shapes


def dry_facets(boundary: Boundary) -> np.ndarray:
    """The specimen's outside, and the facets around the holes that a side of it cuts open."""
    mesh, master = boundary.mesh, boundary.master
    rim, tied = elements.rim(mesh)[0], boundary.tied
    outside = elements.find_facets(boundary.outline.rows, rim, mesh.corners) >= 0
    images = outside & tied[rim].all(axis=1)
    if tied.any():
        # On a periodic side, solid that is tied to nothing faces a hole.
        x = mesh.points[rim, 0] / boundary.width
        outside &= images | (np.abs(x.mean(axis=1) - 0.5) < 0.5 - 1e-9)
    joints = master[rim[~outside][:, elements.joint_places(mesh)]]
    links = np.column_stack([joints[:, 0].repeat(joints.shape[1]), joints.ravel()])
    holes = elements.components(len(master), links)
    loose = np.flatnonzero(np.bincount(joints.ravel()) % 2)
    wet = ~outside
    wet[wet] = ~np.isin(holes[joints[:, 0]], holes[loose])
    if not wet.any():
        raise InputError(
            "the pressure has nothing to act on: the specimen has no closed holes. Holes that a "
            "side cuts are open, and so are voids that run from cell to cell as far as a side"
        )
    return rim[~wet & ~images]


def swept_volume(u: fem.Function, boundary: Boundary, rows: np.ndarray) -> ufl.Form:
    """The change of ∫ x2 n2 over some facets. With X2 alone, periodic images cancel."""
    domain, mesh = u.function_space.mesh, boundary.mesh
    local = meshes.element_nodes(domain)[:, shapes.facets(mesh.shape, 1)]
    found = elements.find_facets(rows, local.reshape(-1, local.shape[2]), mesh.corners)
    facets = np.argwhere(found.reshape(local.shape[:2]) >= 0).astype(np.int32)
    exact = {"quadrature_degree": mesh.dimension * mesh.degree - 1}
    ds = ufl.ds(domain=domain, subdomain_data=[(1, facets.ravel())], metadata=exact)
    X, N = ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    normal = ufl.cofac(ufl.Identity(len(u)) + ufl.grad(u)) * N
    return ((X[1] + u[1]) * normal[1] - X[1] * N[1]) * ds(1)
