"""What a back end does: linearise cells, and condense w out of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc
from petsc4py import PETSc

from fenics_micromorph.contact.springs import Springs
from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.micro.functional import CellFunctional


@dataclass
class Linearisation:
    """The quadratic model of each cell's energy, minimised over w under the constraints.

    Attributes:
        condensed: [[tangent, stress], [stress, 2 energy]], the Schur complement on (q, 1).
        steps: The rows of dw/dq, then Newton's correction to w. They only predict, so single
            precision is enough, and it halves a Gauss point's memory.
        decrement: Twice the energy that the correction releases.
        stable: Whether the stiffness is positive on the constrained space.
    """

    condensed: np.ndarray
    steps: np.ndarray
    decrement: np.ndarray
    stable: np.ndarray

    @classmethod
    def empty(cls, cells: int, variables: int, unknowns: int) -> "Linearisation":
        """Room for `cells` linearisations."""
        return cls(
            np.empty((cells, variables + 1, variables + 1)),
            np.empty((cells, variables + 1, unknowns), dtype=np.float32),
            np.empty(cells),
            np.empty(cells, dtype=bool),
        )


class Backend(Protocol):
    """Assembles, factorises and condenses cells that share one mesh."""

    def linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        springs: Springs | None = None,
    ) -> Linearisation:
        """Linearise at rows of q and w. An inverted element gives a NaN energy.

        For eigenvalue iterations, `shift` is added to the stiffness's diagonal, and the correction
        is the response to `force` in place of the residual. `springs` add to the rows of w.
        """

    def average(self, q: np.ndarray) -> np.ndarray:
        """The matrices of `Linearisation.condensed` with w held at zero."""


def in_batches(
    ways: Sequence[tuple[np.ndarray, Callable[..., Linearisation]]], *arguments: np.ndarray | None
) -> Linearisation:
    """Linearise each batch of cells in a way of its own. The arguments have a row for each cell."""
    parts = [
        (cells, way(*(None if array is None else array[cells] for array in arguments)))
        for cells, way in ways
        if len(cells)
    ]
    first = parts[0][1]
    if len(parts) == 1 and (np.diff(parts[0][0]) > 0).all():
        return first
    count, (_, columns, unknowns) = sum(len(cells) for cells, _ in parts), first.steps.shape
    result = Linearisation.empty(count, columns - 1, unknowns)
    for cells, part in parts:
        for field in fields(part):
            getattr(result, field.name)[cells] = getattr(part, field.name)
    return result


def assemble_dense(matrix: PETSc.Mat, form: fem.Form) -> np.ndarray:
    """Assemble a form whose trial space is a few real numbers, so that every row is full."""
    matrix.zeroEntries()
    fem_petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix.getValuesCSR()[2].reshape(matrix.getSize())


def constraint_rows(functional: CellFunctional) -> np.ndarray:
    """Orthonormal rows C with C w = 0, for the w whose node 0 is held.

    Translation costs no energy, so ⟨w⟩ = 0 is met by moving that w back by its mean. The mean's
    multipliers drop out, and the other constraints act on the moved field.
    """
    space, d = functional.space, functional.kinematics.dimension
    by_w = ufl.derivative(functional.constraint, functional.w)
    form = compile_form(ufl.derivative(by_w, functional.multipliers))
    rows = assemble_dense(fem_petsc.create_matrix(form), form).T
    rows = rows @ scipy.sparse.kron(space.interpolation, np.eye(d))
    on_translations = rows.reshape(len(rows), -1, d).sum(axis=1)
    rows = rows[d:] - on_translations[d:] @ np.linalg.solve(on_translations[:d], rows[:d])
    rows[:, :d] = 0
    if not len(rows):
        return rows
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.ascontiguousarray(scipy.linalg.orth(unit.T, rcond=1e-10).T)
