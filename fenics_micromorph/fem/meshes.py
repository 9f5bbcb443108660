"""DOLFINx meshes and nodal spaces from plain arrays. The only user of `dolfinx.cpp`."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx import mesh as dolfinx_mesh

from fenics_micromorph.fem.communicators import ensure_communicators
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh


def even_parts(centres: np.ndarray, parts: int) -> np.ndarray:
    """Label points with compact parts whose sizes differ by one at most, by recursive bisection."""
    labels = np.zeros(len(centres), dtype=np.int32)
    ends = np.arange(parts + 1) * len(centres) // parts

    def bisect(members: np.ndarray, first: int, last: int) -> None:
        if last - first == 1 or not len(members):
            labels[members] = first
            return
        x = centres.T.take(members, axis=1)
        members = members[np.argsort(x[np.ptp(x, axis=1).argmax()], kind="stable")]
        middle = (first + last) // 2
        cut = ends[middle] - ends[first]
        bisect(members[:cut], first, middle)
        bisect(members[cut:], middle, last)

    bisect(np.arange(len(centres)), 0, parts)
    return labels


def lagrange(shape: str, degree: int, components: int) -> Any:
    """The vector element whose nodes are those of a `Mesh`."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("Lagrange", shape, degree, variant, shape=(components,))


def distribute(mesh: Mesh, comm: MPI.Comm, leaders: np.ndarray | None = None) -> dolfinx_mesh.Mesh:
    """The DOLFINx mesh, with its elements spread evenly over the ranks, each with its leader."""
    ensure_communicators()
    element = lagrange(mesh.shape, mesh.degree, len(mesh.axes))

    def share(rows: np.ndarray) -> np.ndarray:
        return np.array_split(rows, comm.size)[comm.rank]

    def partitioner(*_: Any) -> Any:
        follows = np.arange(len(mesh.elements)) if leaders is None else leaders
        owners = even_parts(elements.centres(mesh)[follows], comm.size)[follows]
        return graph.adjacencylist(share(owners).reshape(-1, 1))._cpp_object

    return dolfinx_mesh.create_mesh(
        comm,
        share(mesh.elements),
        ufl.Mesh(element),
        np.ascontiguousarray(share(mesh.points)[:, mesh.axes]),
        partitioner if comm.size > 1 else None,
    )


def element_nodes(mesh: dolfinx_mesh.Mesh) -> np.ndarray:
    """The input numbers of each local element's nodes."""
    return np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]


def nodal_space(mesh: dolfinx_mesh.Mesh, components: int) -> tuple[fem.FunctionSpace, np.ndarray]:
    """The isoparametric vector space, and the input number of each of its local nodes."""
    element = lagrange(mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree, components)
    space = fem.functionspace(mesh, element)
    index_map = space.dofmap.index_map
    nodes = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    nodes[space.dofmap.list] = element_nodes(mesh)
    return space, nodes


def tied_space(space: fem.FunctionSpace, numbers: np.ndarray) -> fem.FunctionSpace:
    """A serial nodal space with a multipoint constraint: nodes of equal number are one node."""
    block = space.dofmap.index_map_bs
    dofs = numbers[element_nodes(space.mesh)].astype(np.int32)
    dofmap = cpp.fem.DofMap(
        space.dofmap.dof_layout,
        cpp.common.IndexMap(MPI.COMM_SELF, int(numbers.max()) + 1),
        block,
        graph.adjacencylist(dofs)._cpp_object,
        block,
    )
    tied = cpp.fem.FunctionSpace_float64(space.mesh._cpp_object, space.element._cpp_object, dofmap)
    return fem.FunctionSpace(space.mesh, space.ufl_element(), tied)
