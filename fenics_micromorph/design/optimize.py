"""`optimize`: the best values of a design for an objective."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import (
    ConvergenceError,
    InputError,
    ValidityWarning,
    count,
    positive,
    warn,
)
from fenics_micromorph.common.progress import doing, reporting, tell
from fenics_micromorph.design.design import Design, leading_cell, narrowest, remeshed, setting_of
from fenics_micromorph.design.history import Entry, History
from fenics_micromorph.design.objective import Objective, Unusable, size_of, slopes_of, value_of
from fenics_micromorph.design.search import Point, Search, Stop
from fenics_micromorph.design.variables import Grading, Variables
from fenics_micromorph.geometry.specimens.specimen import Specimen
from fenics_micromorph.loads.loading import Loading
from fenics_micromorph.micro.setting import Value
from fenics_micromorph.models.base import Models
from fenics_micromorph.run.driver import check_job, solve
from fenics_micromorph.run.result import Result

_MOST_SOLVES = 100_000
# As shares of what the search has gained: how much a fresh mesh may take back without a warning,
# and by how much a stored objective may differ when it is solved again.
_LOST, _ALIKE = 0.1, 0.02


class Trial(NamedTuple):
    """A design that was tried: its values, and its objective, or None and why it failed."""

    values: dict[str, Value]
    objective: float | None
    failure: str | None


@dataclass(frozen=True)
class Optimum:
    """The best design that a search found.

    Attributes:
        values: By name, a number or a function of X, as the design takes them. Such a function
            has its grid as `lines` and `values`.
        objective: That of these values, on a fresh mesh.
        result: The run on that mesh.
        history: Each `Trial`, on the design's one mesh.
        converged: Whether the search had nothing more to gain.
        message: Why it ended.
    """

    values: dict[str, Value]
    objective: float
    result: Result = field(repr=False)
    history: list[Trial] = field(repr=False)
    converged: bool
    message: str


def optimize(
    design: Design,
    specimen: Specimen,
    load: Loading,
    steps: int | Sequence[int] = 15,
    *,
    objective: Objective,
    graded: Sequence[str] = (),
    grid: Sequence[int] | None = None,
    start: Mapping[str, Value] | None = None,
    ligament: float | None = None,
    slope: float | Mapping[str, float] | None = None,
    solves: int = 50,
    tolerance: float = 0.002,
    out: Location | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Optimum:
    """Find the values of a design that minimise an objective. Call it on all ranks.

    The minimum is a local one. The best design is solved once more on a fresh mesh.

    Args:
        design: A `Design`, whose bounds hold.
        specimen: See `solve`.
        load: See `solve`.
        steps: See `solve`.
        objective: From `fm.targets`, or any function of a result. It gives a number, or an array
            of misses whose squares are summed. Misses take far fewer solves.
        graded: The names of the values that may vary over the specimen.
        grid: How many values each of those has along each axis. By default they are three holes
            apart, and at most 21 in the plane and 5 in space.
        start: Values to start from. The others start in the middle of their bounds.
        ligament: The least width of the solid between holes.
        slope: The most by which a graded value may change over a unit of length, along each axis:
            one number, or one by name.
        solves: The most designs to try, those of a resumed search included.
        tolerance: The search ends once a step gains less than this share of the objective, or
            changes no value by this share of half its range; or once the misses are this share of
            what they were at the start.
        out: A folder that receives the history after each trial.
        resume: Continue the search in `out`, if there is one, from its best design.
        overwrite: Replace the search in `out`, if there is one.
        progress: Whether rank 0 tells of each trial, on stderr. By default it does.
        comm: The ranks that share each solve.

    Raises:
        InputError: The input cannot be solved, or no design keeps to the limits.
        ConvergenceError: The design to start from has no stable path.
    """
    if not isinstance(design, Design):
        raise InputError(f"design = {design!r} must be an fm.Design")
    if not callable(objective):
        raise InputError(f"objective = {objective!r} must be a function of a result")
    check_job(specimen, load)
    variables = Variables(design, specimen, leading_cell(design), graded, grid)
    rows, x = variables.steepness(slope), variables.start(start)
    least = None if ligament is None else positive("ligament", ligament)
    solves, tolerance = count("solves", solves, _MOST_SOLVES), positive("tolerance", tolerance)
    search = {
        "bounds": list(design.bounds.items()),
        "graded values": variables.graded,
        "grid": [line.tolist() for line in variables.lines] if variables.graded else None,
        "number of values": variables.size,
        "steps": load.loads(steps).tolist(),
        "limits": [least, np.abs(rows).sum().round(6)],
    }

    def run(model: Models) -> Result:
        return solve(model, specimen, load, steps, comm=comm)

    with contextlib.ExitStack() as stack:
        stack.enter_context(reporting(progress, comm))
        stack.enter_context(threadpool_limits(1))
        history = History(out, search, resume, overwrite, comm)
        stack.callback(history.close)
        trials = _Trials(design, variables, run, objective, history, comm)
        stop = trials.search(x, rows, least, solves, tolerance)
        return _checked(design, variables, run, objective, history, stop)


class _Trials:
    """Solves designs, and keeps each in the history."""

    def __init__(
        self,
        design: Design,
        variables: Variables,
        run: Callable[[Models], Result],
        objective: Objective,
        history: History,
        comm: MPI.Comm,
    ) -> None:
        self._design, self._variables, self._run = design, variables, run
        self._objective, self._history, self._comm = objective, history, comm

    def search(
        self, x: np.ndarray, rows: np.ndarray, least: float | None, solves: int, tolerance: float
    ) -> Stop:
        """Go on from x, or from the best design of the history. Return why that ended."""
        history, self._least, self._solves = self._history, least, solves
        self._search = Search(self._tried, rows, tolerance, self._comm.bcast)
        best = history.best
        try:
            start = self._point(np.array(best.x) if best else x)
        except Unusable as error:
            raise InputError(f"the search cannot start, since {error}") from None
        if best:
            self._check_same(best, size_of(start.value))
        else:
            self._keep(start.x, start, None)
        try:
            self._search.run(start, history.entries[0].objective or 0.0)
        except Stop as stop:
            return stop

    def _tried(self, x: np.ndarray) -> Point | None:
        if len(self._history.entries) >= self._solves:
            raise Stop(f"all {self._solves} solves were used", False)
        point, failure = None, None
        try:
            point = self._point(x)
        except (ConvergenceError, InputError, Unusable) as error:
            failure = str(error)
        self._keep(x, point, failure)
        return point

    def _point(self, x: np.ndarray) -> Point:
        values, slack = self._variables.values(x), (np.zeros(0), np.zeros((0, len(x))))
        with warnings.catch_warnings(), doing(f"trial {len(self._history.entries) + 1}"):
            # Only the last design is a result.
            warnings.simplefilter("ignore", ValidityWarning)
            result = self._run(self._design(**values))
            value = value_of(self._objective, result)
            slopes = slopes_of(self._objective, result)
        if self._least:
            blends = narrowest(self._design, setting_of(self._design, values))
            widths, rates = self._variables.widths(blends, x)
            if not widths.all():
                raise InputError("a least ligament needs holes that are stated by their shapes")
            slack = widths / self._least - 1, rates / self._least
        chained = self._variables.chained(slopes, result.gauss_points)
        return self._comm.bcast(Point(x, value, chained, *slack))

    def _keep(self, x: np.ndarray, point: Point | None, failure: str | None) -> None:
        size, allowed = (
            (size_of(point.value), self._search.allows(point)) if point else (None, False)
        )
        self._history.add(Entry(x.tolist(), size, allowed, failure))
        outcome = f"objective {size:.6g}" if point else f"failed: {failure}"
        beyond = ", beyond the limits" * bool(point and not allowed)
        tell(f"trial {len(self._history.entries)}: {outcome}{beyond}")

    def _check_same(self, best: Entry, size: float) -> None:
        sizes = [entry.objective for entry in self._history.entries if entry.objective is not None]
        stored = best.objective or 0.0
        if abs(size - stored) > _ALIKE * (abs(stored) + _ALIKE * abs(sizes[0] - stored)):
            raise InputError(
                f"cannot resume {self._history.path}: its best design had the objective "
                f"{stored:.6g}, and now has {size:.6g}, so the problem has changed"
            )


@doing("checking the design on a fresh mesh")
def _checked(
    design: Design,
    variables: Variables,
    run: Callable[[Models], Result],
    objective: Objective,
    history: History,
    stop: Stop,
) -> Optimum:
    trials = [
        Trial(variables.values(np.array(e.x)), e.objective, e.failure) for e in history.entries
    ]
    if (best := history.best) is None:
        raise InputError(
            f"none of the {len(trials)} designs that were tried keeps to the least ligament and "
            "the slope: start from one that does, or widen the bounds"
        )
    values = variables.values(np.array(best.x))
    means: dict[str, Any] = {
        name: float(x.values.mean()) if isinstance(x, Grading) else x for name, x in values.items()
    }
    result = run(remeshed(design, means, variables.graded)(**values))
    try:
        fresh = size_of(value_of(objective, result))
    except Unusable as error:
        raise ConvergenceError(f"on a fresh mesh of the best design, {means}, {error}") from None
    moved, first = (
        best.objective or 0.0,
        next(t.objective for t in trials if t.objective is not None),
    )
    if fresh - moved > _LOST * max(first - moved, abs(moved)):
        warn(
            f"the best design's objective is {moved:.4g} on the moved mesh, but {fresh:.4g} on a "
            "fresh one: search again within bounds that have these values in their middle"
        )
    if not stop.converged:
        warn(f"the search has not converged: {stop}")
    tell(f"objective {fresh:.6g}")
    return Optimum(values, fresh, result, trials, stop.converged, str(stop))
