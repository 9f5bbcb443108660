"""Refuse modes that cannot serve as a basis for the pattern."""

import numpy as np

from fenics_micromorph.common import limits
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.micro.space import CellSpace


def check_modes(space: CellSpace, modes: np.ndarray) -> None:
    """Check nodal modes: finite, not zero, periodic, no translation, and independent."""
    if len(modes) > limits.MODES:
        raise InputError(f"the cell has {len(modes)} modes; the limit is {limits.MODES}")
    tie = space.cell.periodicity
    matched = np.flatnonzero(np.diff(tie.indptr) == 1)
    independent = np.empty(tie.shape[1], dtype=int)
    independent[tie.indices[tie.indptr[matched]]] = matched
    # An interpolated node follows a smooth mode only to the accuracy of the mesh.
    tolerance = np.where(np.diff(tie.indptr) == 1, 1e-4, 5e-2)
    for k, mode in enumerate(modes, start=1):
        if not np.isfinite(mode).all():
            raise InputError(f"mode {k} is not finite everywhere on the cell")
        largest = np.abs(mode).max()
        if largest == 0:
            raise InputError(f"mode {k} is zero everywhere on the cell")
        jump = np.abs(tie @ mode[independent] - mode).max(axis=1) / largest
        if (jump > tolerance).any():
            raise InputError(
                f"mode {k} is not periodic: it differs between opposite sides of the cell "
                f"by {jump.max():.2%} of its largest value"
            )
        if np.ptp(mode, axis=0).max() < 1e-8 * largest:
            raise InputError(f"mode {k} is a rigid translation, which strains nothing")
    if len(modes) > 1:
        centred = space.centred(modes)
        gram = space.inner(centred, centred)
        norms = np.sqrt(np.diag(gram))
        if np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] < 1e-8:
            raise InputError(
                "the modes depend on each other: one is a combination of the others "
                "and a translation"
            )
