"""Extend a displacement from the solid into the holes, and sample it anywhere."""

from mpi4py import MPI

import numpy as np
import scipy
import ufl
from dolfinx import fem, geometry

from fenics_micromorph.fem import meshes
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.geometry import locating
from fenics_micromorph.geometry.mesh import Mesh

_POISSON = 0.3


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
        form = compile_form(energy * ufl.dx(metadata={"quadrature_degree": 2}))
        stiffness = fem.assemble_matrix(form).to_scipy().tocsr()

        self._field = fem.Function(space)
        size = len(self._field.x.array)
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

        self._samples = np.column_stack([samples, np.zeros(len(samples))])
        holders = locating.holding(mesh, samples)
        self._cells = np.argsort(domain.topology.original_cell_index).astype(np.int32)[holders]
        # A curved outline may leave a sample just outside. This search is far slower.
        if (outside := holders < 0).any():
            midpoints = geometry.create_midpoint_tree(
                domain, 2, np.arange(len(mesh.elements), dtype=np.int32)
            )
            trees = geometry.bb_tree(domain, 2), midpoints
            self._cells[outside] = geometry.compute_closest_entity(
                *trees, domain, self._samples[outside]
            )

    def sample(self, displacement: np.ndarray) -> np.ndarray:
        """The displacement at the sample points, from nodal values that count where known."""
        values = self._field.x.array
        values[self._known] = displacement.ravel()[self._known]
        values[self._free] = -self._factors.solve(self._coupling @ values[self._known])
        return self._field.eval(self._samples, self._cells)
