"""How the solid regions of a macro mesh take their stiff volumetric energy on a mean J."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from fenics_micromorph.common.aliases import Expr
from fenics_micromorph.element.tables import pressure_degree
from fenics_micromorph.fem.means import Means
from fenics_micromorph.geometry.clusters import clusters
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.geometry.specimens.gauss_points import gauss_rule
from fenics_micromorph.macro.model import PointModel
from fenics_micromorph.macro.patch import Patch
from fenics_micromorph.macro.solid import SolidModel, SolidStates

# A linear simplex has one J, and a mesh has too many of them for its nodes. So many share a mean.
_SHARING = {"triangle": 2, "tetrahedron": 8}


def on_mesh(model: PointModel, mesh: Mesh) -> PointModel:
    """The model as a mesh's elements take it."""
    # An interval has one point, and one J for each node: it cannot lock.
    if not isinstance(model, SolidModel) or not model.law.averages or mesh.across:
        return model
    return SolidModel(model.law, model.cell, True, model.kinematics.given)


def averaged(models: list[PointModel]) -> dict[int, SolidModel]:
    """By their indices, the models whose energy depends on a mean J."""
    return {k: m for k, m in enumerate(models) if isinstance(m, SolidModel) and m.energy.averaged}


def mean_leaders(mesh: Mesh, kinds: np.ndarray, models: list[PointModel]) -> np.ndarray:
    """For each element, the first of those that it shares its mean with."""
    size = _SHARING.get(mesh.shape, 1) if mesh.degree == 1 else 1
    return clusters(mesh, np.where(np.isin(kinds, list(averaged(models))), kinds, -1), size)


class SolidMeans(Means):
    """Hands the Gauss points of solids their element's mean J and pressure.

    Args:
        patches: Those of all regions.
        mesh: The whole macro mesh.
        kinds: For each of its elements, the index of its patch.
        leaders: See `mean_leaders`.
        field: The macro field.
        F: Its deformation gradient.
        values: Those of the given entries of q.
    """

    def __init__(
        self,
        patches: list[Patch[PointModel]],
        mesh: Mesh,
        kinds: np.ndarray,
        leaders: np.ndarray,
        field: fem.Function,
        F: Expr,
        values: Sequence[Expr],
    ) -> None:
        solids, space = averaged([patch.model for patch in patches]), field.function_space
        local, rule = space.mesh.topology.original_cell_index, gauss_rule(mesh)
        groups = np.full(len(patches), -1)
        groups[list(solids)] = range(len(solids))
        energies = [model.energy for model in solids.values()]
        self._states = [(p.states, p.points) for p in patches if isinstance(p.states, SolidStates)]
        own, degree = groups[kinds[local]], pressure_degree(mesh)
        super().__init__(energies, own, F, values, space.mesh, rule, degree, leaders[local])

    def update(self) -> None:
        """See `Means.update`."""
        super().update()
        for states, points in self._states:
            states.means = self.of(points)
