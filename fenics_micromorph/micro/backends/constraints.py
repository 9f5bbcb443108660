"""The constraints on w as rows of a matrix, and how those change with a design."""

import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from dolfinx.fem import petsc as fem_petsc

from fenics_micromorph.fem.jit import compile_form
from fenics_micromorph.micro.backends.base import Linearisation, assemble_dense
from fenics_micromorph.micro.functional import CellFunctional


class Constraints:
    """C w = 0, for the w whose node 0 is held.

    Translation costs no energy, so ⟨w⟩ = 0 is met by moving that w back by its mean. The mean's
    multipliers drop out, and the other constraints act on the moved field.

    Attributes:
        rows: C on the cell's own mesh. They are orthonormal.
    """

    def __init__(self, functional: CellFunctional) -> None:
        self._kinematics = functional.kinematics
        if not self._kinematics.modes:
            self.rows = np.zeros((0, functional.space.size))
            return
        constraint, multipliers = functional.constraint()
        by_w = ufl.derivative(constraint, functional.w)
        self._form = compile_form(ufl.derivative(by_w, multipliers))
        self._matrix = fem_petsc.create_matrix(self._form)
        identity = np.eye(self._kinematics.dimension)
        self._interpolation = scipy.sparse.kron(functional.space.interpolation, identity)
        self.rows = self._assembled()

    def moved(self) -> np.ndarray:
        """C while the functional is moved. Of all equal matrices, that is the nearest to `rows`."""
        rows = self._assembled() if len(self.rows) else self.rows
        return np.linalg.solve(rows @ self.rows.T, rows)

    def _assembled(self) -> np.ndarray:
        d = self._kinematics.dimension
        rows = assemble_dense(self._matrix, self._form).T @ self._interpolation
        on_translations = rows.reshape(len(rows), -1, d).sum(axis=1)
        rows = rows[d:] - on_translations[d:] @ np.linalg.solve(on_translations[:d], rows[:d])
        rows[:, :d] = 0
        if not len(rows):
            return rows
        unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        return np.ascontiguousarray(scipy.linalg.orth(unit.T, rcond=1e-10).T)


def add_moving_constraints(
    result: Linearisation, designed: slice, multipliers: np.ndarray, changes: np.ndarray
) -> None:
    """Add the derivatives of λ·C w by the design, which need the multipliers λ.

    Args:
        result: Cells that were condensed with C held.
        designed: Where q holds the design's entries.
        multipliers: By cell and constraint: dλ/dq, then λ.
        changes: dC/d(entry) times dw/dq and then times w: by cell, entry, constraint and those.
    """
    added = np.einsum("ckn,cnj->ckj", changes[..., -1], multipliers)
    added[..., :-1] += np.einsum("cknj,cn->ckj", changes[..., :-1], multipliers[..., -1])
    result.condensed[:, designed] += added
    result.condensed[:, :, designed] += added.mT
