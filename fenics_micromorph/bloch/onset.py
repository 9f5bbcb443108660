"""Follow a cell's path to its first instability, be that sharp or rounded off."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from fenics_micromorph.bloch.cell_path import CellPath, State
from fenics_micromorph.bloch.zone import Wave, period
from fenics_micromorph.common.errors import ConvergenceError
from fenics_micromorph.solvers.critical import CriticalSearch

# How much of the search is done at a load and its q: 1 at the end.
type Progress = Callable[[float, np.ndarray], float]
# A μ within this of the lowest is near enough to join in soon after.
CLOSE = 0.05
# Changes of strain in a step, and the strain at which the other waves are first tested.
_FIRST_STRIDE, _STRIDE, _SHORTEST, _FIRST_TEST = 0.002, 0.02, 1e-6, 0.04
# Ends the search under a load that stops growing.
_MOST_STEPS = 300


@dataclass(frozen=True)
class Onset:
    """Where a search ended.

    Attributes:
        state: The last one: just before a sharp bifurcation, or at a rounded one.
        load: The critical load, or None.
        margins: The lowest μ there, of the waves that are followed, and of their companions.
        long_wave: That of waves without end.
        rounded: Whether the cell's own pattern grows fastest there, with no loss of stability.
    """

    state: State
    load: float | None
    margins: dict[Wave, float]
    long_wave: float
    rounded: bool = False

    @property
    def lowest(self) -> float:
        """The lowest μ of all."""
        return min(self.long_wave, *self.margins.values())


def first_onset(
    path: CellPath, progress: Progress, waves: Sequence[Wave] = (), likely: Sequence[Wave] = ()
) -> Onset:
    """Find the first instability of the cell itself or, with `waves`, of the whole medium.

    An eigenvalue costs many solves, and a test of its sign costs none. So a wave is only tested,
    each time that the strain has doubled and at the end. If some fail, the search starts again, and
    follows the eigenvalue of the softest. The `likely` waves are followed from the start.
    """
    followed = list(dict.fromkeys([(Fraction(0),) * path.kinematics.dimension, *likely]))
    while True:
        others, due, soft = [wave for wave in waves if wave not in followed], _FIRST_TEST, {}
        for onset in _approach(path, progress, followed, bool(waves)):
            strain = np.abs(onset.state.q * path.kinematics.units).max()
            if onset.load is None and strain >= due:
                due = 2 * strain
                if soft := _softest(path, onset, others):
                    break
        if not (soft := soft or _softest(path, onset, others)):
            return replace(onset, margins=onset.margins | _companions(path, onset.margins, others))
        followed += [*soft, *_companions(path, soft, others)]


def _softest(path: CellPath, onset: Onset, waves: list[Wave]) -> dict[Wave, float]:
    """The wave with the lowest μ, if it buckles before those that are followed."""
    path.bloch.load(onset.state.q, onset.state.cell.w[0])
    lowest = onset.lowest if onset.load is not None and not onset.rounded else 0.0
    found: dict[Wave, float] = {}
    for wave in list(path.bloch.below(waves, lowest)):
        if not found or any(path.bloch.below([wave], lowest)):
            found = {wave: (lowest := min(path.bloch.modes(wave)[0][0], lowest))}
    return found


def _companions(path: CellPath, margins: dict[Wave, float], waves: list[Wave]) -> dict[Wave, float]:
    """The μ of other waves that have the period of the softest, and are close to it."""
    first = min(margins, key=margins.__getitem__)
    alike = [wave for wave in waves if wave != first and period(wave) == period(first)]
    close = list(path.bloch.below(alike, margins[first] + CLOSE))
    return {wave: path.bloch.modes(wave)[0][0] for wave in close}


def _approach(
    path: CellPath, progress: Progress, waves: list[Wave], long_waves: bool
) -> Iterator[Onset]:
    """Yield each stable state on the way, until one has the critical load."""
    search, states, own = CriticalSearch(), [path.rest], waves[0]
    yield Onset(path.rest, None, {own: 1.0}, np.inf)
    stride = _FIRST_STRIDE * _unit(path, path.rest)
    for _ in range(_MOST_STEPS):
        state = states[-1]
        left = _left(progress, state, stride)
        if not left or stride <= _SHORTEST * _unit(path, state):
            return
        load = state.load + min(stride, search.longest_step(1.0), left)
        stride = (load - state.load) / 2
        if (trial := path.move(state, load)) is None:
            continue
        path.bloch.load(trial.q, trial.cell.w[0])
        margins = {wave: path.bloch.modes(wave)[0][0] for wave in waves}
        long_wave = path.long_wave(trial) if long_waves else np.inf
        lowest = min(long_wave, *margins.values())
        if lowest < 0 or search.is_hasty(load, lowest, trial.speed):
            continue
        search.add(load, lowest, trial.speed)
        states.append(trial)
        if search.load is not None and not search.sharp:
            top = reached(path, states, search.load)
            yield Onset(top, top.load, margins, long_wave, rounded=True)
            return
        yield Onset(trial, search.load, margins, long_wave)
        if search.load is not None:
            return
        stride = _STRIDE * _unit(path, trial)
        if lowest < 0.2:
            waves = [wave for wave in waves if wave == own or margins[wave] < lowest + 0.2]


def _unit(path: CellPath, state: State) -> float:
    """The load that adds a strain of 1. Where the load rests, a stride doubles it."""
    pace = np.abs(state.rate * path.kinematics.units).max()
    return 1 / pace if pace else max(state.load, _STRIDE) / _STRIDE


def _left(progress: Progress, state: State, stride: float) -> float:
    """The load that is left to the end of the search, to first order."""
    done, ahead = (progress(state.load + t, state.q + t * state.rate) for t in (0.0, stride))
    if done > 1 - 1e-5:
        return 0.0
    return stride * (1 - done) / (ahead - done) if ahead > done else np.inf


def reached(path: CellPath, states: list[State], load: float) -> State:
    """The state at a load between known ones, to which it is added."""
    state = max((s for s in states if s.load <= load), key=lambda s: s.load)
    stride = load - state.load
    while state.load < load:
        if trial := path.move(state, min(state.load + stride, load)):
            state = trial
        elif (stride := stride / 2) < _SHORTEST * load:
            raise ConvergenceError(f"the cell snaps at load {state.load:.6g}, as its pattern grows")
    states.append(state)
    return state
