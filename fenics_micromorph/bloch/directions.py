"""The direction of a search for buckling: a matrix or a uniform load, and how far it goes."""

from collections.abc import Sized
from typing import Any

import numpy as np

from fenics_micromorph.bloch.cell_path import CellPath, State
from fenics_micromorph.bloch.onset import Progress
from fenics_micromorph.bloch.zone import keeps
from fenics_micromorph.common.errors import InputError, positive
from fenics_micromorph.geometry import lattices
from fenics_micromorph.loads.conditions import Level
from fenics_micromorph.loads.loading import Loading

# A given entry of q may strain nothing. In its units, this many times `max_strain` ends a search.
_GIVEN = 3


class Direction:
    """A load, and its measure of strain: the multiple of a matrix, or the principal strains."""

    def __init__(self, direction: Any, max_strain: float, dimension: int = 2) -> None:
        self._end = positive("max_strain", max_strain)
        self._is_matrix = not isinstance(direction, Loading)
        self.loading = _of_matrix(direction, dimension) if self._is_matrix else _checked(direction)
        self.loading.check_dimension(dimension)

    def strain(self, load: float, H: np.ndarray) -> float:
        """The compressive strain of a state."""
        return load if self._is_matrix else max(float(-_principal(H).min()), 0.0)

    def reach(self, path: CellPath, state: State) -> float:
        """The largest strain of a state, of either sign."""
        return self._largest(state.load, path.kinematics.split(state.q)[0])

    def progress(self, path: CellPath) -> Progress:
        """The share of the search that is done."""
        kinematics = path.kinematics

        def done(load: float, q: np.ndarray) -> float:
            given = np.abs(q * kinematics.units)[kinematics.values].max(initial=0)
            return max(self._largest(load, kinematics.split(q)[0]), given / _GIVEN) / self._end

        return done

    def is_kept_by(self, Q: np.ndarray) -> bool:
        """Whether an orthogonal map is sure to leave the load as it is, all along its path."""
        given = np.zeros((3, *Q.shape))
        for tensor, levels in zip(
            given, (self.loading.strains, self.loading.stresses), strict=False
        ):
            for index, level in levels.items():
                if callable(level.value):
                    return False
                tensor[index] = level.value
        strain, stress, free = given
        for number, index in enumerate(self.loading.stresses, 1):
            free[index] = np.sqrt(number)
        stays_free = np.abs(Q.T @ free @ Q)[free == 0].max() < 1e-8
        return bool(stays_free and keeps(Q, strain) and keeps(Q, stress))

    def _largest(self, load: float, H: np.ndarray) -> float:
        return float(load if self._is_matrix else np.abs(_principal(H)).max())


def _principal(H: np.ndarray) -> np.ndarray:
    return np.linalg.svd(np.eye(len(H)) + H, compute_uv=False) - 1


def _of_matrix(direction: Any, dimension: int) -> Loading:
    """In three dimensions, a 2×2 matrix is a plane strain."""
    size = dimension if isinstance(direction, Sized) and len(direction) != 2 else 2
    H = lattices.coordinates("direction", direction, 2, size)
    if len(H) != size or not H.any():
        raise InputError(
            f"direction = {direction!r} must be a {size}×{size} matrix that is not zero"
        )
    strains = {(i, j): Level("direction", float(value)) for (i, j), value in np.ndenumerate(H)}
    return Loading(lambda *_: [], (1.0,), strains=strains)


def _checked(load: Loading) -> Loading:
    if not load.is_uniform:
        raise InputError("direction must be a matrix or a uniform(...) load: a cell has no edges")
    levels = [*load.strains.values(), *load.stresses.values(), *load.given.values()]
    samples = load.samples(np.array(load.path))
    if not any(level(t) for level in levels for t in samples):
        raise InputError("direction is a load that is zero: give it a strain, stress or pressure")
    return load
