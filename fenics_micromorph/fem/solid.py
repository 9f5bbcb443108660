"""The checked materials of a mesh's groups, and their stored energy in UFL."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import mesh as dolfinx_mesh

from fenics_micromorph.aliases import Expr
from fenics_micromorph.errors import InputError
from fenics_micromorph.fem.element_means import element_mean
from fenics_micromorph.fem.jit import with_constants
from fenics_micromorph.fem.law import Law
from fenics_micromorph.fem.mean_bulk import MeanBulk
from fenics_micromorph.materials.expressions import Material, substitute, symbol

Materials = Material | Mapping[str, Material]

# 6 points on a triangle, 14 on a tetrahedron and 27 on a hexahedron, in cells and specimens alike.
QUADRATURE_DEGREE = 4


def laws_by_group(materials: Materials, names: tuple[str, ...], dimension: int) -> list[Law]:
    """One law for each group, from one material or from a mapping of group names."""
    if not isinstance(materials, Mapping):
        return [Law(materials, "the material", dimension)] * len(names)
    given = {str(name).casefold(): material for name, material in materials.items()}
    if sorted(given) != sorted(name.casefold() for name in names):
        raise InputError(
            f"materials are given for {sorted(map(str, materials))}, "
            f"but the cell's groups are {sorted(names)}"
        )
    return [Law(given[name.casefold()], f"the material of {name!r}", dimension) for name in names]


def solid_measure(mesh: dolfinx_mesh.Mesh, groups: np.ndarray) -> ufl.Measure:
    """The measure dx, with the elements' groups (in input order) as its subdomains."""
    order = mesh.topology.original_cell_index
    cells = np.arange(len(order), dtype=np.int32)
    tags = dolfinx_mesh.meshtags(mesh, mesh.topology.dim, cells, groups[order].astype(np.int32))
    metadata = {"quadrature_degree": QUADRATURE_DEGREE}
    return ufl.Measure("dx", domain=mesh, subdomain_data=tags, metadata=metadata)


def mean_bulk(
    laws: list[Law], F: Expr, dx: ufl.Measure, mesh: dolfinx_mesh.Mesh
) -> MeanBulk | None:
    """What `stored_energy` needs in three dimensions, if a law has an excess bulk modulus."""
    needed = mesh.topology.dim == 3 and any(law.excess_bulk for law in laws)
    return MeanBulk(_parts(laws, dx), F, mesh) if needed else None


def _parts(laws: list[Law], dx: ufl.Measure) -> list[tuple[Law, ufl.Measure]]:
    return [(laws[0], dx)] if len(set(laws)) == 1 else [(w, dx(i)) for i, w in enumerate(laws)]


def stored_energy(
    laws: list[Law],
    F: Expr,
    dx: ufl.Measure,
    mesh: dolfinx_mesh.Mesh,
    bulk: MeanBulk | None = None,
) -> ufl.Form:
    """∫ ψ(F) dX, with each group's own law, and any excess bulk energy on the elements' mean J.

    With `bulk`, from `mean_bulk`, the form's Hessian lacks the term that `MeanBulk.rows` gives.
    """
    terms = [bulk.energy] if bulk else []
    for law, measure in _parts(laws, dx):
        terms.append(with_constants(law.at_points(F), mesh) * measure)
        if law.excess_bulk and not bulk:
            change, weight = element_mean(ufl.det(F) - 1, mesh, QUADRATURE_DEGREE)
            # Only the law's number becomes a constant, not those of the quadrature rule.
            J = symbol()
            density = substitute(with_constants(law.on_mean(J), mesh), {J: 1 + change})
            terms.append(weight * density * measure(metadata={"quadrature_degree": 1}))
    return sum(terms[1:], terms[0])
