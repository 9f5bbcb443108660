"""What the homogenized and the resolved specimen share: a nodal field under conditions."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.errors import InputError
from fenics_micromorph.fem import meshes
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.fem.system import SparseHessian, Unknowns, total
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.solvers.problem import Evaluation


class Stored(NamedTuple):
    """The stored energy, and what an `Evaluation` says about it."""

    energy: float
    error: float = 0.0
    branched: bool = False
    revised: bool = False


class FieldProblem(ABC):
    """A `Problem` for a distributed field whose first two components are the displacement.

    A subclass states its weak form with `set_forms`, and computes its stored energy.
    """

    def __init__(self, mesh: Mesh, boundary: Boundary, area: float, comm: MPI.Comm) -> None:
        self.mesh, self.boundary, self.area, self.comm = mesh, boundary, area, comm
        self.domain = meshes.distribute(mesh, comm)
        self._components = boundary.held.shape[1]
        space, self._nodes = meshes.nodal_space(self.domain, self._components)
        self._owned = space.dofmap.index_map.size_local
        self.field = fem.Function(space)
        self.unknowns = Unknowns(space, self._nodes, boundary, comm)
        if not self.unknowns.total:
            raise InputError("every node of the specimen is prescribed: refine its mesh")
        noise = np.random.default_rng(0).uniform(-1, 1, boundary.held.shape)
        # Where nothing else decides, amplitudes come out positive.
        noise[:, 2:] += 1 + 1 / np.arange(1, self._components - 1)
        self.generic = noise.ravel()[self.unknowns.labels]
        self._conditions = functools.lru_cache(maxsize=2)(
            functools.partial(_local_conditions, boundary, self._nodes, self._owned)
        )
        self._load = 0.0

    def set_forms(self, residual: ufl.Form, jacobian: ufl.Form, modulus: float) -> None:
        """Compile the weak form. `modulus` gives an unloaded specimen its scale of energy."""
        self._residual = compile_form(residual)
        self._hessian = SparseHessian(compile_form(jacobian), self.unknowns)
        self._modulus = modulus
        self._least_scale = 1e-6 * modulus * self.area

    @abstractmethod
    def _stored_energy(self, exact: bool) -> Stored:
        """Bring the state up to date with the field."""

    @abstractmethod
    def _mean_strain(self) -> float:
        """A mean of the change of F that the field stands for."""

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """See `Problem.dot`."""
        return float(total(self.comm, a @ b)[0])

    def evaluate(self, x: np.ndarray, load: float, exact: bool = False) -> Evaluation:
        """See `Problem.evaluate`."""
        prescribed, forces = self._conditions(load)
        self._load, self.field.x.array[:] = load, prescribed
        self.unknowns.expand(x, self.field.x.array)
        stored, error, branched, revised = self._stored_energy(exact)
        self._internal = fem.assemble_vector(self._residual).array
        gradient = self.unknowns.reduce(self._internal - forces)
        energy = stored - self.dot(forces, self.field.x.array)
        scale = abs(stored) + self._least_scale
        return Evaluation(energy, gradient, scale, error, branched, revised)

    def hessian(self) -> SparseHessian:
        """See `Problem.hessian`."""
        self._hessian.assemble()
        return self._hessian

    def gradient_change(self, load: float, new_load: float) -> np.ndarray:
        """See `Problem.gradient_change`."""
        moved, pushed = np.subtract(self._conditions(new_load), self._conditions(load))
        return self.unknowns.reduce(self._hessian.local_product(moved) - pushed)

    def distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """See `Problem.distance`."""
        with self._field_of(change, load, new_load):
            return self._mean_strain()

    def inner_distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """See `Problem.inner_distance`."""
        return 0.0

    def load_change(self, load: float, new_load: float) -> float:
        """See `Problem.load_change`."""
        changes = np.subtract(self._conditions(new_load), self._conditions(load))
        moved, pushed = np.abs(changes).max(axis=1, initial=0.0)
        return self.comm.allreduce(max(moved, pushed / self._modulus), MPI.MAX)

    @contextlib.contextmanager
    def _field_of(self, change: np.ndarray, load: float, new_load: float) -> Iterator[None]:
        """For a while, let the field be its change in a step."""
        values = self.field.x.array
        kept = values.copy()
        values[:] = self._conditions(new_load)[0] - self._conditions(load)[0]
        self.unknowns.expand(change, values)
        yield
        values[:] = kept

    def perturbed(self, x: np.ndarray) -> np.ndarray:
        """See `Problem.perturbed`."""
        return x

    def coherent(self, x: np.ndarray) -> np.ndarray:
        """See `Problem.coherent`."""
        return x

    def inner_margin(self) -> float:
        """See `Problem.inner_margin`."""
        return np.inf

    def note_equilibrium(self) -> None:  # noqa: B027
        """See `Problem.note_equilibrium`."""

    def confirm(self) -> bool:
        """See `Problem.confirm`."""
        return True

    def commit(self) -> None:  # noqa: B027
        """See `Problem.commit`."""

    def rollback(self) -> None:  # noqa: B027
        """See `Problem.rollback`."""

    def nominal_strain(self) -> float:
        """The shortening between the lowest and the highest nodes, over the height."""
        heights = self.mesh.points[:, 1]
        level = (heights[self._nodes[: self._owned]] - heights.min()) / np.ptp(heights)
        moved = self.field.x.array.reshape(-1, self._components)[: self._owned, 1]
        ends = np.array([level < 1e-9, level > 1 - 1e-9])
        low, high, lows, highs = total(self.comm, *ends @ moved, *ends.sum(axis=1))
        return float((low / lows - high / highs) / np.ptp(heights))

    def nodal_field(self) -> np.ndarray:
        """The whole field by input node and component, on every rank."""
        owned = self.field.x.array.reshape(-1, self._components)[: self._owned]
        return self._summed(self._nodes[: self._owned], owned)

    def measure(self) -> dict[str, Any]:
        """The displacement, the nominal strain and stress, and the reactions at the trial state."""
        points, displacement = self.mesh.points, self.nodal_field()[:, :2]
        internal = self._summed(self._nodes, self._internal.reshape(-1, self._components)[:, :2])
        reactions = self.boundary.reactions(internal - self.boundary.forces(self._load))
        width, height = self.boundary.width, np.ptp(points[:, 1])
        return {
            "displacement": displacement,
            "strain": self.nominal_strain(),
            # The virtual work of the displacement (0, X2) is the integral of P22.
            "stress": internal[:, 1] @ points[:, 1] / (width * height),
            "reactions": np.array(list(reactions.values())),
        }

    def _summed(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(self.mesh.points), values.shape[1]))
        whole[nodes] = values
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole


def _local_conditions(
    boundary: Boundary, nodes: np.ndarray, owned: int, load: float
) -> tuple[np.ndarray, np.ndarray]:
    """The prescribed values on this rank's nodes, and the forces on those that it owns."""
    prescribed, forces = np.zeros((2, len(nodes), boundary.held.shape[1]))
    prescribed[:, :2] = boundary.displacements(load)[nodes]
    forces[:owned, :2] = boundary.forces(load)[nodes[:owned]]
    return prescribed.ravel(), forces.ravel()
