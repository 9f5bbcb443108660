"""Newton's method for w in many cells at once, with branch switching inside a cell."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fenics_micromorph.kinematics import Kinematics
from fenics_micromorph.micro.backends.base import Backend, Earlier, Linearisation
from fenics_micromorph.micro.backends.contact import ContactBackend
from fenics_micromorph.micro.space import CellSpace
from fenics_micromorph.solvers.leaps import unexplained

# Bounds on Newton's decrement relative to the energy. Stresses are corrected to first order, so
# their relative error is of the order of the bound itself.
LOOSE, TIGHT = 1e-4, 1e-20
# Branches are told apart only this near to equilibrium.
_SURE = 1e-12
_ROUND_OFF = 1e-16
_DESCENT_ITERATIONS = 1000
# Changes of strain: the largest in one step of `reach`, and one too short to be worth halving.
_STRIDE, _SHORT = 0.025, 1e-3
# Cells that are stable at so many times their state have all but the whole of their stiffness.
# That is only tried where it leaves their strain below the second number.
_FAR, _MODERATE = 20, 0.1
# The energy scale of an unloaded cell is that of this strain.
SMALL_STRAIN = 1e-3

CONVERGED, INVERTED, STALLED, UNSTABLE = range(4)
CAUSES = {
    INVERTED: "an element of the cell turned inside out (J ≤ 0), or left its material's range",
    STALLED: "Newton's method did not converge in the cell",
    UNSTABLE: "the cell is unstable, and has no stable state nearby",
}


@dataclass(frozen=True)
class Effort:
    """How hard a cell tries: Newton's iterations, halvings of a step, and whether it may snap."""

    iterations: int = 25
    halvings: int = 9
    snaps: bool = True


_FULL = Effort()


@dataclass
class Cells:
    """Cells with the linearisation at their q and w. Indexing takes or sets some of them."""

    q: np.ndarray
    w: np.ndarray
    condensed: np.ndarray
    steps: np.ndarray
    decrement: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> "Cells":
        return Cells(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: np.ndarray | slice, other: "Cells") -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        """Several batches as one."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def each(self) -> list["Cells"]:
        """Every cell as a batch of its own, which shares no memory with the others."""
        arrays = vars(self).values()
        return [Cells(*(a[i : i + 1].copy() for a in arrays)) for i in range(len(self.q))]

    def predict(self, q: np.ndarray) -> np.ndarray:
        """w at another q, to first order: Newton's correction plus dw/dq times the change."""
        change = np.column_stack([q - self.q, np.ones(len(q))]).astype(np.float32)
        return self.w + np.matmul(change[:, None], self.steps)[:, 0]


class CellSolver:
    """Finds stable equilibria of w.

    Attributes:
        walls: What keeps the walls apart, under contact.
        units: The factors that turn the entries of q into strains.
        rest: One cell at rest.
        modulus: The largest homogenized stiffness at rest.
        linearisations: How many cells have been linearised.
    """

    def __init__(self, space: CellSpace, kinematics: Kinematics, backend: Backend) -> None:
        self.space, self.kinematics, self.backend = space, kinematics, backend
        self.walls = backend if isinstance(backend, ContactBackend) else None
        self.linearisations = 0
        self.units = kinematics.units
        q, w = np.zeros((1, len(self.units))), np.zeros((1, space.size))
        at_rest = self._linearise(q, w)
        self.rest = Cells(q, w, at_rest.condensed, at_rest.steps, at_rest.decrement)
        self.stable_at_rest = bool(at_rest.stable[0])
        self.modulus = float(
            np.abs(at_rest.condensed[0, kinematics.strains, kinematics.strains]).max()
        )
        self._least_shift = 1e-5 * self.modulus / space.cell.area

    def energy_scale(self, condensed: np.ndarray) -> np.ndarray:
        """What tolerances are relative to."""
        return np.abs(condensed[:, -1, -1]) + self.modulus * SMALL_STRAIN**2

    def move(
        self, start: Cells, q: np.ndarray, tolerance: float, effort: Effort = _FULL
    ) -> tuple[Cells, np.ndarray, np.ndarray]:
        """Move cells to q. Return them, their status codes, and which had to switch branch."""
        cells, status = self._newton(q, start.predict(q), tolerance, effort, (start.q, start.w))
        switched = status == UNSTABLE
        if switched.any():
            cells[switched], status[switched] = self._leave_saddles(cells[switched], tolerance)
        # Where even a short move fails, the branch has ended, and the cell snaps to another.
        short = np.abs((q - start.q) * self.units).max(axis=1) < _SHORT
        snaps = effort.snaps & short & (status != CONVERGED)
        for i in np.flatnonzero(snaps)[:, None]:
            cells[i], status[i] = self._snap(q[i], start.w[i], min(tolerance, _SURE))
            if status[i] != CONVERGED:
                break
        if snaps.any():
            # A stiff bulk modulus can defeat Newton's method on a branch that goes on.
            snaps &= self.strain_of(cells.w - start.predict(q)) > _SHORT
        return cells, status, switched | snaps

    def reach(
        self, start: Cells, q: np.ndarray, tolerance: float, effort: Effort = _FULL
    ) -> tuple[Cells, np.ndarray, np.ndarray]:
        """As `move`, but along straight lines of any length, each cell in steps of its own.

        A cell fails once its step has been halved too often, and stays at the last q it reached.
        """
        cells, line = start[np.arange(len(q))], q - start.q
        longest = _STRIDE / np.abs(line * self.units).max(axis=1, initial=_STRIDE)
        left, stride = np.ones(len(q)), longest.copy()
        status, switched = np.full(len(q), CONVERGED), np.zeros(len(q), dtype=bool)
        active, shortest = np.ones(len(q), dtype=bool), longest / 2 ** (effort.halvings + 0.9)
        while active.any():
            # Cells on their last step wait for the others, since only that step is solved finely.
            rough = (active & (stride < left)).any()
            going = np.flatnonzero(active & ((stride < left) == rough))
            ahead = np.maximum(left[going] - stride[going], 0)
            target = q[going] - ahead[:, None] * line[going]
            trial, status[going], jumps = self.move(
                cells[going], target, LOOSE if rough else tolerance, effort
            )
            good = status[going] == CONVERGED
            halved, doubled = (left[going] - ahead) / 2, np.minimum(2 * stride, longest)[going]
            stride[going] = np.where(good, doubled, halved)
            moved = going[good]
            cells[moved], left[moved] = trial[good], ahead[good]
            switched[moved] |= jumps[good]
            active[going] = np.where(good, rough, halved > shortest[going])
        return cells, status, switched

    def settle(self, guess: Cells, tolerance: float) -> tuple[Cells, np.ndarray]:
        """Find the equilibria near states from another mesh, whose volumes tell no pressure."""
        return self._newton(guess.q, guess.w, tolerance, earlier=(np.nan * guess.q, guess.w))

    def touch(self, cells: Cells, q: np.ndarray) -> np.ndarray:
        """Whether each cell's walls would push on each other at a row of q, to first order."""
        with np.errstate(invalid="ignore"):
            touching = self.walls.touching(q, cells.predict(q)) if self.walls and len(q) else None
        return np.isin(np.arange(len(q)), touching.states if touching else [])

    def lowest_mode(
        self, cells: Cells, shift: np.ndarray, seed: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's softest w, of unit mean square, and its stiffness, by inverse iteration."""
        start = np.random.default_rng(seed).standard_normal(self.space.size)
        mode = np.tile(start, (len(cells.q), 1))
        unit = self.modulus / self.space.cell.area
        for _ in range(10):
            force = self._centred(mode)
            force /= np.linalg.norm(force, axis=1, keepdims=True)
            mode = self._linearise(cells.q, cells.w, shift, unit * force).steps[:, -1].astype(float)
        length = np.linalg.norm(self._centred(mode), axis=1)
        return mode * np.sqrt(self.space.size / self.kinematics.dimension) / length[
            :, None
        ], unit / length - shift

    def margin(self, cells: Cells) -> float:
        """The lowest stiffness of these cells' w, relative to that at rest."""
        # One factorisation tells that, and an eigenvalue takes ten.
        q, w = self.kinematics.times(_FAR, cells.q), _FAR * cells.w
        if np.abs(q * self.units).max() < _MODERATE and self._linearise(q, w).stable.all():
            return 1.0
        return float(self.margins(cells).min())

    def margins(self, cells: Cells, seed: int = 0) -> np.ndarray:
        """The same for each cell. Among equal modes, the seed chooses."""
        return self.lowest_mode(cells, np.zeros(len(cells.q)), seed)[1] / self._stiffness_at_rest

    def movement(self, steps: np.ndarray, change: np.ndarray) -> float:
        """The largest strain of w for changes of q, given `Cells.steps`."""
        return self.strain_of((change[:, None].astype(np.float32) @ steps[:, :-1])[:, 0]).max()

    def stride(self, start: Cells, end: Cells) -> np.ndarray:
        """By cell, the strains of w's move as dw/dq at each end predicts it, and of its leap."""
        first, last = start.predict(start.q), end.predict(end.q)
        early, late = start.predict(end.q) - first, last - end.predict(start.q)
        sides = map(self.strain_of, (last - first - early, late - early, last - first - late))
        return np.column_stack([self.strain_of(early), self.strain_of(late), unexplained(*sides)])

    @cached_property
    def _stiffness_at_rest(self) -> float:
        return float(self.lowest_mode(self.rest, np.zeros(1))[1][0])

    def strain_of(self, w: np.ndarray) -> np.ndarray:
        """The size of each w, as the strain of a pattern with its root mean square."""
        squares = (self._centred(w) ** 2).mean(axis=1) * self.kinematics.dimension
        return np.pi * np.sqrt(squares) / self.kinematics.spacing

    def _linearise(
        self,
        q: np.ndarray,
        w: np.ndarray,
        shift: np.ndarray | None = None,
        force: np.ndarray | None = None,
        earlier: Earlier = None,
    ) -> Linearisation:
        self.linearisations += len(q)
        return self.backend.linearise(q, w, shift, force, earlier=earlier)

    def _newton(
        self,
        q: np.ndarray,
        w: np.ndarray,
        tolerance: float,
        effort: Effort = _FULL,
        earlier: Earlier = None,
    ) -> tuple[Cells, np.ndarray]:
        status = np.full(len(q), STALLED)
        active, before = np.arange(len(q)), np.full(len(q), np.inf)
        for iteration in range(effort.iterations):
            new = self._linearise(q[active], w, earlier=earlier)
            linearised = Cells(q[active], w, new.condensed, new.steps, new.decrement)
            if iteration == 0:
                cells = linearised
            else:
                cells[active] = linearised
            error = new.decrement / self.energy_scale(new.condensed)
            # A rough w has false pressures, so only a well converged cell counts as unstable.
            bound = np.where(new.stable, tolerance, _SURE)
            done = (error < bound) | ((error < _ROUND_OFF) & (error > before / 4))
            inverted = ~np.isfinite(new.condensed).all(axis=(1, 2))
            status[active[done]] = np.where(new.stable[done], CONVERGED, UNSTABLE)
            status[active[inverted]] = INVERTED
            going = ~(done | inverted)
            if not going.any():
                break
            active, before = active[going], error[going]
            earlier = q[active], w[going]
            w = earlier[1] + new.steps[going, -1]
        return cells, status

    def _unstable_mode(self, saddles: Cells) -> np.ndarray:
        shift = np.full(len(saddles.q), self._least_shift)
        for _ in range(40):
            stable = self._linearise(saddles.q, saddles.w, shift).stable
            if stable.all():
                break
            shift[~stable] *= 2
        return self.space.cell.size * self.lowest_mode(saddles, shift)[0]

    def _leave_saddles(self, saddles: Cells, tolerance: float) -> tuple[Cells, np.ndarray]:
        """Push along the unstable mode, ever harder, until Newton's method lands lower."""
        mode, status = self._unstable_mode(saddles), np.full(len(saddles.q), UNSTABLE)
        for amplitude in (0.02, 0.04, 0.08, 0.16):
            left = np.flatnonzero(status == UNSTABLE)
            if not len(left):
                break
            start = saddles[left]
            pushed = start.w + amplitude * mode[left]
            landed, outcome = self._newton(
                start.q, pushed, min(tolerance, _SURE), earlier=(start.q, start.w)
            )
            rise = landed.condensed[:, -1, -1] - start.condensed[:, -1, -1]
            lower = (outcome == CONVERGED) & (rise < 1e-10 * self.energy_scale(start.condensed))
            saddles[left[lower]], status[left[lower]] = landed[lower], CONVERGED
        return saddles, status

    def _snap(self, q: np.ndarray, w: np.ndarray, tolerance: float) -> tuple[Cells, np.ndarray]:
        """Find one cell's next stable state by descent alone: slow, but sure."""
        for _ in range(4):
            cell, status = self._newton(q, self._descend(q, w), tolerance)
            if status != UNSTABLE:
                break
            w = cell.w + 1e-3 * self._unstable_mode(cell)
        return cell, status

    def _descend(self, q: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Take one cell downhill, with its stiffness shifted just enough to be positive."""
        shift, step, lowest = np.full(1, self._least_shift), np.zeros_like(w), np.inf
        for _ in range(_DESCENT_ITERATIONS):
            new = self._linearise(q, w + step, shift)
            # The quadratic model's minimum lies half the decrement below the energy itself.
            energy = new.condensed[0, -1, -1] + new.decrement[0]
            if np.isfinite(energy) and not new.stable[0]:
                shift *= 4
            elif energy < lowest:
                w, step, lowest = w + step, new.steps[:, -1].astype(float), energy
                if new.decrement[0] < 1e-11 * self.energy_scale(new.condensed)[0]:
                    break
                shift = np.maximum(shift / 2, 1e-3 * self._least_shift)
            elif np.abs(step).max() > 1e-6 * self.space.cell.size:
                step /= 3
            else:
                break
        return w

    def _centred(self, w: np.ndarray) -> np.ndarray:
        nodal = w.reshape(len(w), -1, self.kinematics.dimension)
        return (nodal - nodal.mean(axis=1, keepdims=True)).reshape(w.shape)
