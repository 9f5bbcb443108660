"""What a run of a design records, so that its derivatives need no further solve."""

import json
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.boundary.linear_measures import LinearMeasures, Sparse
from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.macro.adjoint import Adjoint, packed
from fenics_micromorph.macro.gauss_points import GaussPoints
from fenics_micromorph.macro.patch import Patch
from fenics_micromorph.solvers.problem import Problem


class Linearisable(Problem, Protocol):
    """A `Problem` that can show all of its field u to every rank: see `Adjoint`.

    Attributes:
        labels: The places in u of this rank's unknowns.
    """

    cells: GaussPoints
    labels: np.ndarray
    comm: MPI.Comm

    def measure(self) -> Arrays:
        """See `Measured.measure`."""

    def linear_measures(self) -> LinearMeasures:
        """Those that are linear in u and in the internal forces."""

    def whole_stiffness(self) -> Sparse:
        """K at the trial state."""

    def followed_labels(self) -> np.ndarray:
        """For each entry of u, the label of its unknown, or -1 if it is prescribed."""

    def rate_matrix(self) -> Sparse:
        """D, with its rows by Gauss point and entry of q."""


class Tangents(NamedTuple):
    """See `Adjoint`."""

    stiffness: Sparse
    coupling: np.ndarray


class Slopes:
    """All methods are collective, and return the same on every rank.

    Attributes:
        names: Those of the design's values, in all regions.
        graded: Whether each is a function of X anywhere.
        ranges: The distance between the bounds of each.
        measures: Those that have derivatives.
        rates: See `Adjoint`.
        free: Likewise. Its columns are in the order of the unknowns' labels.
    """

    def __init__(self, problem: Linearisable) -> None:
        self.problem, self._cells = problem, problem.cells
        settings = [patch.model.setting for patch in self._cells.patches]
        self.names = list(dict.fromkeys(name for setting in settings for name in setting.values))
        self.graded = [any(name in s.graded for s in settings) for name in self.names]
        bounds = {name: pair for setting in settings for name, pair in setting.bounds.items()}
        self.ranges = np.array([np.ptp(bounds[name]) for name in self.names])
        self.measures = problem.linear_measures()
        self.rates, followed = problem.rate_matrix(), problem.followed_labels()
        rows = np.flatnonzero(followed >= 0)
        labels, columns = np.unique(followed[rows], return_inverse=True)
        shape = len(followed), len(labels)
        self.free = scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)
        self._places = labels.searchsorted(problem.labels)

    def geometry(self) -> Arrays:
        """The arrays that no step changes."""
        measures, width = self.measures, self.free.shape[0]
        rows = [
            [
                scipy.sparse.csr_matrix((int(np.prod(shape)), width)) if m is None else m
                for m in both
            ]
            for shape, *both in measures.values()
        ]
        entries = np.zeros((len(self._cells.labels), len(self.names)))
        for patch in self._cells.patches:
            entries[np.ix_(patch.points, self.columns(patch))] = patch.entries
        return {
            "design": np.array(self.names),
            "design_graded": np.array(self.graded),
            "design_entries": self._cells.everyones(entries),
            "measure_shapes": np.array(json.dumps({k: v[0] for k, v in measures.items()})),
            **packed("measures", scipy.sparse.bmat(rows, format="csr")),
            **packed("rates", self.rates),
            **packed("free", self.free),
        }

    def record(self) -> Arrays:
        """The arrays of the state that has just been accepted."""
        stiffness, coupling = self.tangents()
        upper = scipy.sparse.triu(stiffness, format="csr")
        return {"coupling": coupling} | packed("stiffness", upper)

    def tangents(self) -> Tangents:
        """Those of the trial state."""
        cells = self._cells
        coupling = np.zeros((len(cells.labels), cells.kinematics.size, len(self.names)))
        for patch in cells.patches:
            if setting := patch.model.setting:
                own = patch.responses.tangent[:, :, patch.model.kinematics.designed]
                places = np.ix_(patch.points, range(len(patch.matrix)), self.columns(patch))
                coupling[places] = patch.matrix @ own / setting.scales
        weighted = cells.everyones(cells.weights[:, None, None] * coupling)
        return Tangents(self.problem.whole_stiffness(), weighted)

    def adjoint(self, tangents: Tangents) -> Adjoint:
        """That of a state."""
        return Adjoint(self.rates, self.free, *tangents)

    def columns(self, patch: Patch) -> np.ndarray:
        """The places in `names` of a region's values."""
        return np.array([*map(self.names.index, patch.model.setting.values)], dtype=int)

    def own(self, unknowns: np.ndarray) -> np.ndarray:
        """This rank's share of a vector over all unknowns."""
        return unknowns[self._places]

    def everyones(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `own`."""
        unknowns = np.zeros(self.free.shape[1])
        unknowns[self._places] = x
        return self.problem.comm.allreduce(unknowns)
