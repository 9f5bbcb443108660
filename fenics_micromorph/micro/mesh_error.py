"""Zienkiewicz and Zhu's estimate, for a cell that is too large to be solved at a higher degree.

The error in stiffness is the energy of the error in strain. Averaged at the nodes, the strain is
nearer the truth than it is in the elements, so the difference stands for that error.
"""

import itertools

import numpy as np

from fenics_micromorph.element.energy import element_energies
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry import shapes
from fenics_micromorph.micro.space import CellSpace

# Against finer meshes, the true error was between 1 and 2.5 times that difference.
_TRUE = 1.75


def excess_stiffness(space: CellSpace, laws: list[Law], rates: np.ndarray) -> float:
    """The largest relative error of a normal or a shear modulus, given dw/dH at rest as rows."""
    mesh, d = space.cell.mesh, space.dimension
    table = shapes.functions(mesh.shape, mesh.elements.shape[1], space.points)[0]
    moduli = np.array([energy.stiffness for energy in element_energies(laws, space.cell.mesh)])
    # Strains jump between materials, so each has nodes of its own.
    nodes = np.unique(mesh.elements * len(laws) + mesh.groups[:, None], return_inverse=True)[1]
    sizes = space.weights.sum(axis=1).repeat(nodes.shape[1])

    def energy(strains: np.ndarray) -> float:
        return np.vdot(strains @ moduli[mesh.groups], strains * space.weights[..., None])

    def averaged(values: np.ndarray) -> np.ndarray:
        sums, total = (np.bincount(nodes.ravel(), x) for x in (sizes * values.ravel(), sizes))
        return (sums / total)[nodes]

    errors, fields = [], space.at_nodes(rates)
    for i, j in itertools.combinations_with_replacement(range(d), 2):
        slopes = fields[d * i + j][mesh.elements].mT[:, None] @ space.gradients
        strains = slopes.reshape(*space.weights.shape, -1) + np.eye(d * d)[d * i + j]
        at_nodes = np.linalg.pinv(table) @ strains
        smooth = np.dstack([averaged(part) for part in np.moveaxis(at_nodes, -1, 0)])
        errors.append(energy(strains - table @ smooth) / energy(strains))
    return _TRUE * float(max(errors))
