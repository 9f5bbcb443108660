"""How each cell of a batch goes downhill, with a line search and a shift of its own."""

from dataclasses import dataclass

import numpy as np

# Relative decrements. Above the first, contact forces are false. Below the second, a cell that is
# unstable is at a saddle.
FAR, NEAR_SADDLE = 1e-3, 1e-7
# A step that fails at this share of its length was made with too small a shift.
_SHORTEST = 0.1


@dataclass
class Descent:
    """The cells that have yet to converge, and how each goes on from its lowest state so far.

    Attributes:
        rows: Their places in the batch.
        length: The share of that state's step which is tried. At 0 it is linearised again.
        shift: What is added to the trial's stiffness, in units of the least shift.
        held: The shift with which the step was made.
        stable: Whether that stiffness was positive.
        descended: Whether the energy has been concave near an equilibrium.
        error: The state's relative decrement.
        energy: Twice its energy.
        merit: The same without the false pressure: see `fem/carried.py`.
    """

    rows: np.ndarray
    length: np.ndarray
    shift: np.ndarray
    held: np.ndarray
    stable: np.ndarray
    descended: np.ndarray
    error: np.ndarray
    energy: np.ndarray
    merit: np.ndarray

    @classmethod
    def beginning(cls, count: int) -> "Descent":
        """Cells that take any first state."""
        flags, unknown = np.zeros((2, count), dtype=bool), np.full((3, count), np.inf)
        return cls(np.arange(count), np.ones(count), *np.zeros((2, count)), *flags, *unknown)

    def __getitem__(self, index: np.ndarray) -> "Descent":
        return Descent(*(values[index] for values in vars(self).values()))

    def is_lower(self, merit: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Whether each trial is. A short step leaves most of the false pressure."""
        return merit < np.where(self.length < 0.3, self.energy, self.merit) + noise

    def go_on(
        self,
        lower: np.ndarray,
        stable: np.ndarray,
        error: np.ndarray,
        energy: np.ndarray,
        merit: np.ndarray,
    ) -> None:
        """Take in the trials, and choose the next ones."""
        # Newton's method may find a saddle, or shed a false pressure, with no help.
        plain = (self.shift == 0) & (error < self.error / 4) & (error > NEAR_SADDLE)
        concave = lower & ~stable & ~plain
        again = concave | (~lower & (~self.stable | (self.length < _SHORTEST)))
        self.descended |= concave & (error < FAR) | (self.shift > 0) & (error < FAR / 10)
        # A shift that holds a cell back near a saddle is made up for by longer steps.
        slow = (self.shift > 0) & (self.length >= 1) & (error > self.error / 2) & (error < FAR)
        eased = np.where(self.length < 1, self.shift, self.shift / 4 * (self.shift >= 4))
        self.held = np.where(lower, self.shift, self.held)
        for name, values in {"stable": stable, "error": error, "energy": energy}.items():
            setattr(self, name, np.where(lower, values, getattr(self, name)))
        raised = np.maximum(
            np.where(self.length, 4, 8) * self.held,
            1 + 100 * np.sqrt(self.error.clip(max=1)) // 4 * 4,
        )
        self.shift = np.where(again, raised, np.where(lower, eased, self.held))
        longer = np.where(slow, np.minimum(2 * self.length, 8), 1.0)
        self.length = ~again * np.where(lower, longer, 0.4 * self.length.clip(max=1))
        self.merit = np.where(lower, merit, self.merit)
        self.energy[again] = np.inf

    def restart(self, cells: np.ndarray) -> None:
        """Have some cells take their next trials, whatever those are."""
        self.merit[cells] = self.energy[cells] = self.error[cells] = np.inf
        self.length[cells], self.shift[cells], self.stable[cells] = 1, 0, True
