"""The lowest eigenpair of a stiffness whose factors are at hand."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import scipy

from fenics_micromorph.solvers.problem import StepFailure

type Linear = Callable[[np.ndarray], np.ndarray]

# A mode that the start all but lacks gets the first number of iterations to show.
_FEWEST, _VECTORS, _RESTARTS = 4, 16, 100


def lowest_eigenpair(
    solve: Linear, metric: Linear, start: np.ndarray, tolerance: float, comm: MPI.Comm
) -> tuple[float, np.ndarray]:
    """The lowest μ of A z = μ M z, and this rank's rows of z, with z·M z = 1.

    The libraries' solvers fill their whole basis before they look, and a good start needs far less.
    """
    # One solve all but clears noise of its short waves.
    mode = solve(start)
    basis, pushes = np.empty((2, _VECTORS, len(start)))
    for _ in range(_RESTARTS):
        push, diagonal, beside = metric(mode), list[float](), list[float]()
        norm = np.sqrt(comm.allreduce(mode @ push))
        for k in range(_VECTORS):
            basis[k], pushes[k] = mode / norm, push / norm
            mode = solve(pushes[k])
            diagonal.append(0.0)
            # Near rest, a solve gives back almost what it got, and one pass leaves round-off.
            for _ in range(2):
                mode -= (parts := comm.allreduce(pushes[: k + 1] @ mode)) @ basis[: k + 1]
                diagonal[k] += parts[k]
            values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
            push = metric(mode)
            beside.append(norm := np.sqrt(abs(comm.allreduce(mode @ push))))
            bound = tolerance if k + 1 >= _FEWEST else 1e-10
            if done := norm * abs(vectors[-1, -1]) <= bound * values[-1]:
                break
        mode = vectors[:, -1] @ basis[: k + 1]
        if done:
            return 1 / float(values[-1]), mode
    raise StepFailure("the lowest eigenvalue of the stiffness was not found")
