"""The macro problem of a medium without end: one cell, under mixed control."""

import numpy as np
import scipy

from fenics_micromorph.boundary.linear_measures import LinearMeasures, Sparse
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.fingerprint import Identity, mark, same
from fenics_micromorph.fem.system import total
from fenics_micromorph.geometry.meshing.bricks import bricks
from fenics_micromorph.geometry.specimens import grids
from fenics_micromorph.loads.setup import Job, set_up
from fenics_micromorph.macro.ellipticity import wave_normals
from fenics_micromorph.macro.gauss_points import CellProblem, GaussPoints, field_kinematics
from fenics_micromorph.macro.model import PointModel
from fenics_micromorph.macro.problem import SEED
from fenics_micromorph.macro.ties import ties
from fenics_micromorph.solvers.dense import DenseHessian
from fenics_micromorph.solvers.problem import Evaluation, Problem, Push


class UniformProblem(CellProblem, Problem):
    """Minimises Ψ(q) − P:H over the amplitudes and the entries of H that are not given.

    The first rank has the cell and the unknowns. Results show a square or a cube of the medium.

    Attributes:
        labels: The entries of q that are this rank's unknowns.
    """

    def __init__(self, model: PointModel, job: Job) -> None:
        self.setup = set_up(job.specimen, job.loading, model.cell)
        if model.setting.graded:
            raise InputError(
                f"infinite() is the same everywhere, so {model.setting.graded[0]} must be a number"
            )
        self.kinematics = kinematics = field_kinematics([model])
        self.comm, self._loading, self._modulus = job.comm, job.loading, model.modulus
        x, y, *z = (np.array([0, side]) for side in self.setup.extent)
        self.mesh = bricks([x, y, *z], "hexahedron") if z else grids.grid(x, y, "quadrilateral")
        self.kinds = np.zeros(1, dtype=int)
        mine = np.zeros(int(job.comm.rank == 0), dtype=int)
        centre = self.mesh.points.mean(axis=0, keepdims=True)
        self.cells = GaussPoints(
            [(model, ties([model])[0])], mine, mine, centre[mine], mine + 1.0, job.comm
        )
        self.normals = wave_normals(self.mesh)
        self.held_components, self.load = [], 0.0

        free = [
            *(kinematics.gradients[index] for index in job.loading.stresses),
            *kinematics.amplitudes,
        ]
        self._free = np.array(free, dtype=int)
        self.count, self.labels = len(free), np.array(free * len(mine), dtype=int)
        # Where nothing else decides, amplitudes come out positive, the first the largest.
        self.generic = 1 + 1 / (1.0 + self.labels)
        self._hessian = DenseHessian(job.comm)

    def _given(self, load: float) -> np.ndarray:
        return self._loading.uniform_rows(self.kinematics, load)

    def _rows(self, given: np.ndarray, x: np.ndarray) -> np.ndarray:
        q = np.tile(given, (len(self.cells.labels), 1))
        q[:, self.labels] = x
        return q

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """See `Problem.dot`."""
        return float(total(self.comm, a @ b)[0])

    def evaluate(self, x: np.ndarray, load: float, exact: bool = False) -> Evaluation:
        """See `Problem.evaluate`."""
        self.load, (given, stress) = load, self._given(load)
        stored = self.cells.update(self._rows(given, x), exact)
        gradient = (self.cells.responses.stress - stress)[:, self.labels].ravel()
        energy = stored.energy - self.dot(stress[self.labels], x)
        return Evaluation(energy, gradient, abs(stored.energy) + 1e-6 * self._modulus, *stored[1:])

    def hessian(self, share: float = 1.0, far: bool = False) -> DenseHessian:
        """See `Problem.hessian`."""
        self._tangent = self.cells.responses.tangent.sum(axis=0)
        self._hessian.assign(self._tangent[np.ix_(self.labels, self.labels)])
        return self._hessian

    def push(self, load: float, new_load: float) -> Push:
        """See `Problem.push`."""
        moved, pushed = np.subtract(self._given(new_load), self._given(load))
        work = (self.cells.responses.stress @ moved - self.cells.q @ pushed).sum()
        change = self._tangent @ moved
        size = np.abs([moved * self.kinematics.units, pushed / self._modulus]).max()
        work, stiffness = total(self.comm, work, moved @ change)
        return Push((change - pushed)[self.labels], work, stiffness, size)

    def distance(self, change: np.ndarray, load: float, new_load: float) -> float:
        """See `Problem.distance`."""
        moved = self._given(new_load)[0] - self._given(load)[0]
        return self.cells.mean_strain(self._rows(moved, change))

    def patterned(self, x: np.ndarray, seed: bool) -> np.ndarray:
        """See `Problem.patterned`."""
        least, first = SEED * self.kinematics.spacing, self.kinematics.amplitudes[:1]
        return np.where(np.isin(self.labels, first) & (np.abs(x) < least), least, x) if seed else x

    def linear_measures(self) -> LinearMeasures:
        """See `Linearisable.linear_measures`. Here the field is q, and the forces are stresses."""
        (H, v, _), points = self.kinematics.split(np.eye(self.kinematics.size)), self.mesh.points
        none = np.zeros((len(H), 0, points.shape[1]))
        of_q = {"strain": -H[:, 1, 1], "H": H, "moves": none, "displacement": points @ H.mT}
        of_q["v"] = v[:, None].repeat(len(points), axis=1)

        def matrix(table: np.ndarray) -> Sparse:
            return scipy.sparse.csr_matrix(table.reshape(len(table), table[0].size).T)

        of_stress = {"stress": H[:, 1, 1], "P": H, "reactions": none}
        found: LinearMeasures = {k: (t.shape[1:], matrix(t), None) for k, t in of_q.items()}
        return found | {k: (t.shape[1:], None, matrix(t)) for k, t in of_stress.items()}

    def whole_stiffness(self) -> Sparse:
        """See `Linearisable.whole_stiffness`."""
        return scipy.sparse.csr_matrix(self.cells.everyones(self.cells.responses.tangent)[0])

    def followed_labels(self) -> np.ndarray:
        """See `Linearisable.followed_labels`."""
        entries = np.arange(self.kinematics.size)
        return np.where(np.isin(entries, self._free), entries, -1)

    def rate_matrix(self) -> Sparse:
        """See `Linearisable.rate_matrix`."""
        return scipy.sparse.identity(self.kinematics.size, format="csr")

    def amplitudes(self) -> np.ndarray:
        """v by node and mode, on every rank."""
        v = self.kinematics.split(self.cells.everyones(self.cells.q))[1]
        return v.repeat(len(self.mesh.points), axis=0)

    def measure(self, whole: bool = True) -> Arrays:
        """See `Measured.measure`."""
        q, stress = (
            self.cells.everyones(a)[0] for a in (self.cells.q, self.cells.responses.stress)
        )
        H, P = (self.kinematics.split(row)[0] for row in (q, stress))
        none = np.zeros((0, len(H)))
        return {
            "displacement": self.mesh.points @ H.T,
            "strain": -H[1, 1],
            "stress": P[1, 1],
            "H": H,
            "P": P,
            **self._loading.recorded(self.load),
            "driven": self.kinematics.split(np.abs(self._given(self.load)).sum(axis=0))[0],
            "moments": np.zeros(0),
            **dict.fromkeys(("reactions", "moves", "applied", "imposed"), none),
        }

    def boundary_names(self) -> tuple[list[str], list[str]]:
        """See `Measured.boundary_names`."""
        return [], []

    def identity(self) -> Identity:
        """See `Measured.identity`."""
        return {"specimen": [self.mesh.points], "load": [self.comm.bcast(self.labels)]}

    def marks(self, loads: list[float]) -> np.ndarray:
        """See `Measured.marks`."""
        return np.reshape([[t, *mark(self._given(t))] for t in loads], (-1, 5))

    def applied(self, step: Arrays) -> bool:
        """See `Measured.applied`."""
        stored = step["conditions"]
        return same(stored[:, 1:], self.marks(stored[:, 0].tolist())[:, 1:])
