"""Newton's method on an energy of one unknown."""

from mpi4py import MPI

import numpy as np
import pytest

from fenics_micromorph.solvers.dense import DenseHessian
from fenics_micromorph.solvers.newton import newton
from fenics_micromorph.solvers.problem import Evaluation, Problem


class RevisedWell(Problem):
    """A double well, which turns out to be raised and tilted once x has left its saddle."""

    generic, dot = np.ones(1), staticmethod(np.dot)

    def __init__(self):
        self.known, self.matrix = False, DenseHessian(MPI.COMM_SELF)
        self.matrix.assign(np.eye(1))

    def evaluate(self, x, load):
        found = not self.known and abs(x[0]) > 0.5
        self.known, self.x = self.known or found, x[0]
        energy = self.x**4 / 4 - self.x**2 / 2 + self.known * (6 * self.x + 1)
        return Evaluation(energy, x**3 - x + 6 * self.known, 1.0, revised=float(found))

    def hessian(self, share, far):
        self.matrix.assign(np.array([[3 * self.x**2 - 1]]))
        return self.matrix

    def distance(self, change, load, new_load):
        return abs(change[0])


def test_it_leaves_a_saddle_whose_energy_is_revised():
    minimum = newton(RevisedWell(), np.zeros(1), 0.0)
    assert minimum.saddle and minimum.x == pytest.approx([-2.0], abs=1e-8)
