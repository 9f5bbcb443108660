"""The macro problem: its weak form in UFL, and the cells of this rank's Gauss points."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from fenics_micromorph.errors import place
from fenics_micromorph.fem.boundary import Boundary
from fenics_micromorph.fem.field_problem import FieldProblem, Stored
from fenics_micromorph.fem.jit import compile_expression
from fenics_micromorph.fem.system import total
from fenics_micromorph.geometry.specimens.gauss_points import gauss_points, gauss_rule
from fenics_micromorph.macro.ellipticity import is_elliptic, wave_normals
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.micro.states import CellFailure
from fenics_micromorph.micro.substitution import Turning
from fenics_micromorph.simulation import Job
from fenics_micromorph.solvers.problem import StepFailure

# The amplitude, over the hole spacing, that Algorithm 1 starts from.
_SEED = 1e-3
# Shares of the largest amplitude: what counts as a ripple, and what it is lifted to.
_RIPPLE, _LIFT = 1e-3, 0.2
# Imperfect cells kink before a wave's stiffness is zero, so it counts as lost at this share.
_MARGIN = 0.03


class MacroProblem(FieldProblem):
    """Minimises ∫ Ψ(q(u)) dX. Each rank keeps the cells of its own elements.

    Attributes:
        states: Those cells.
        labels: Their numbers among all Gauss points, which do not depend on the ranks.
        positions: Their coordinates.
        q: Their variables at the trial state.
        cell_q: The same as the cells see them, that is, without rotation if the modes turn.
        responses: Their energies, stresses and tangents there.
        lost_ellipticity: The load and the place at which a cell of this rank first did, if any.
        held_sideways: Whether v0 is held at zero along X1: see `_is_upright`.
    """

    def __init__(self, model: CellModel, job: Job) -> None:
        specimen, loading, comm = job.specimen, job.loading, job.comm
        mesh, (width, height) = specimen.mesh(model.cell), specimen.extent(model.cell)
        self.kinematics = kinematics = model.kinematics
        components = kinematics.components
        boundary = Boundary(mesh, loading.conditions(height), components, specimen.periodic, width)
        self.held_sideways = mesh.shape == "interval" and _is_upright(model, boundary, job)
        boundary.held[:, 0] |= self.held_sideways
        super().__init__(mesh, boundary, width * height, comm)
        self.model = model
        self.lost_ellipticity: tuple[float, int, np.ndarray] | None = None
        self._losing: tuple[float, int, np.ndarray] | None = None

        points, weights = gauss_rule(mesh)
        q = kinematics.of_field(self.field)
        self._stress = self._at_gauss_points(points, weights, q.ufl_shape)
        self._tangent = self._at_gauss_points(points, weights, 2 * q.ufl_shape)
        space = self.field.function_space
        trial, test = map(kinematics.of_field, (ufl.TrialFunction(space), ufl.TestFunction(space)))
        breadth = fem.Constant(self.domain, width if mesh.shape == "interval" else 1.0)
        dx = ufl.dx(domain=self.domain)
        residual = breadth * ufl.dot(self._stress, test) * dx
        jacobian = breadth * ufl.dot(self._tangent * trial, test) * dx

        elements = np.asarray(self.domain.topology.original_cell_index)
        self._elements = np.arange(len(elements), dtype=np.int32)
        self._variables = compile_expression(q, points)
        self.labels = (elements[:, None] * len(points) + np.arange(len(points))).ravel()
        self.positions, sizes = gauss_points(mesh, elements)
        self._weights = sizes * float(breadth)
        self.area = float(total(comm, self._weights.sum())[0])
        self.set_forms(residual, jacobian, model.solver.modulus)
        self.states = model.states(len(self.labels), comm)

    def _at_gauss_points(
        self, points: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
    ) -> fem.Function:
        element = basix.ufl.quadrature_element(
            self.mesh.shape, shape, points=points, weights=weights
        )
        return fem.Function(fem.functionspace(self.domain, element))

    def _q(self) -> np.ndarray:
        values = self._variables.eval(self.domain, self._elements)
        return values.reshape(len(self.labels), self.kinematics.size)

    def _stored_energy(self, exact: bool) -> Stored:
        self.q = self._q()
        turned = Turning(self.kinematics, self.q)
        self.cell_q = turned.z
        failed, sums = None, [0.0, 0.0]
        try:
            responses = self.states.update(self.cell_q, exact)
        except CellFailure as failure:
            failed = (self.labels[failure.index], self.positions[failure.index], str(failure))
        else:
            self.responses = turned.to_q(responses)
            sums = [self._weights @ responses.energy, self._weights @ responses.error]
        energy, error, branched, failures = total(
            self.comm, *sums, self.states.branched, failed is not None
        )
        if failures:
            label, position, cause = min(
                filter(None, self.comm.allgather(failed)), key=lambda f: f[0]
            )
            raise StepFailure(f"at Gauss point {label}, X = {place(position)}, {cause}")
        self._stress.x.array[:] = self.responses.stress.ravel()
        self._tangent.x.array[:] = self.responses.tangent.ravel()
        return Stored(energy, error, bool(branched), self.states.revised)

    def _mean_strain(self) -> float:
        # A mode's gradient is of the order of π over the hole spacing.
        strains = self._q() * self.kinematics.units
        strains[:, self.kinematics.modal] *= np.pi
        # A high power makes a few Gauss points count, since one failed cell fails the step.
        powers = self._weights @ (strains**2).sum(axis=1) ** 4
        return float(total(self.comm, powers)[0] / self.area) ** (1 / 8)

    def inner_distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """See `Problem.inner_distance`."""
        with self._field_of(change, load, new_load):
            return self.comm.allreduce(self.states.movement(self._q()), MPI.MAX)

    def perturbed(self, x: np.ndarray) -> np.ndarray:
        """See `Problem.perturbed`."""
        first_mode = self.unknowns.labels % self._components == self.kinematics.dimension
        seed = _SEED * self.model.cell.size
        largest = self.comm.allreduce(np.abs(x[first_mode]).max(initial=0.0), MPI.MAX)
        return np.where(first_mode, seed, x) if largest < seed else x

    def coherent(self, x: np.ndarray) -> np.ndarray:
        """Give a lone mode one sign, and a start where it has yet to grow.

        Where elements are wider than the pattern's front, v ripples about zero ahead of it. Each
        ripple would grow into a domain of the wrong sign, which only the mesh holds in place.
        """
        if self.kinematics.modes != 1:
            return x
        modal = self.unknowns.labels % self._components == self.kinematics.dimension
        v = x[modal]
        high, low = (self.comm.allreduce(part.max(initial=0.0), MPI.MAX) for part in (v, -v))
        if min(high, low) <= _RIPPLE * max(high, low):
            return x
        lifted = np.maximum(np.abs(x), _LIFT * max(high, low))
        return np.where(modal, lifted if low < 1.001 * high else -lifted, x)

    def inner_margin(self) -> float:
        """See `Problem.inner_margin`."""
        return self.comm.allreduce(self.states.margin(), MPI.MIN)

    def note_equilibrium(self) -> None:
        """See `Problem.note_equilibrium`. Once kinks have formed, all cells are elliptic again."""
        if self._losing is None:
            normals, free = wave_normals(self.mesh.shape), ~self.boundary.held.all(axis=0)
            spare = self.responses.tangent - _MARGIN * self.model.solver.rest.condensed[0, :-1, :-1]
            elliptic = is_elliptic(self.kinematics, spare, normals, free)
            if not elliptic.all():
                first = np.flatnonzero(~elliptic)[self.labels[~elliptic].argmin()]
                self._losing = self._load, int(self.labels[first]), self.positions[first]

    def confirm(self) -> bool:
        """See `Problem.confirm`."""
        return self.states.confirm()

    def commit(self) -> None:
        """See `Problem.commit`."""
        self.states.commit()
        self.note_equilibrium()
        self.lost_ellipticity = self._losing

    def rollback(self) -> None:
        """See `Problem.rollback`."""
        self.states.rollback()
        self._losing = self.lost_ellipticity


def _is_upright(model: CellModel, boundary: Boundary, job: Job) -> bool:
    """Whether a strip's mean displacement along X1 is zero by symmetry, but the model's is not.

    Moments are taken over one window of the pattern, which has a handedness. They give a false
    shear stress that no ensemble has, and it would shear the boundary layers.
    """
    if model.kinematics.orthogonality != "moments":
        return False
    at_rest, H = model.solver.rest.condensed[0], model.kinematics.gradients
    orthotropic = np.abs(at_rest[H[0, 1], H.diagonal()]).max() < 1e-3 * model.solver.modulus
    mirrored = all(law.invariant_under(np.diag([-1.0, 1.0])) for law in model.laws)
    loads = boundary.judged_at(job.loading.samples(job.loads))
    pushed = any(f(t)[:, 0].any() for t in loads for f in (boundary.displacements, boundary.forces))
    return bool(orthotropic and mirrored and not pushed)
