"""Whether a cell holds the pattern in which its microstructure buckles."""

import numpy as np

from fenics_micromorph.fem.communicators import Rebuilt
from fenics_micromorph.micro.bloch import BlochAnalysis
from fenics_micromorph.micro.functional import CellFunctional

# Waves that span two or three cells, one of each opposite pair.
_WAVES = [
    (1 / 2, 0),
    (0, 1 / 2),
    (1 / 2, 1 / 2),
    (1 / 3, 0),
    (0, 1 / 3),
    (1 / 3, 1 / 3),
    (1 / 3, 2 / 3),
]
# How much lower a wave's eigenvalue must be than the cell's own, to count as buckling first.
_CLEAR = 0.02


class FitCheck:
    """Compares a cell's own buckling with that of waves that do not fit it."""

    def __init__(self, functional: CellFunctional) -> None:
        parts = functional.space, functional.laws, functional.kinematics
        self._analysis = Rebuilt(lambda: BlochAnalysis(CellFunctional(*parts)))

    @property
    def _bloch(self) -> BlochAnalysis:
        return self._analysis()

    def longer_wave_buckles(self, q: np.ndarray, w: np.ndarray) -> bool:
        """Whether one has buckled in this state, and before any that the cell holds."""
        self._bloch.load(q, w)
        if all(self._bloch.exceeds(wave, 0.0) for wave in _WAVES):
            return False
        # Lower the bar until the cell's own waves clear it.
        low, high = -1.0, 0.0
        while not self._bloch.exceeds((0, 0), low):
            low, high = 4 * low, low
        while high - low > _CLEAR:
            middle = (low + high) / 2
            low, high = (middle, high) if self._bloch.exceeds((0, 0), middle) else (low, middle)
        return not all(self._bloch.exceeds(wave, low - _CLEAR) for wave in _WAVES)
