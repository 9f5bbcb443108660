"""A user's objective, and its derivatives by a design's values.

The objective is any function of a result's arrays. Its slopes by those come from central
differences on a copy of them, which solves nothing. The adjoint takes them on to the design.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.recipes import Remade
from fenics_micromorph.output.record import Record
from fenics_micromorph.run.derivatives import CRITICAL, Derivatives
from fenics_micromorph.run.result import Result, record_of

type Objective = Callable[[Result], Any]

# As a share of an array's largest entry.
_STEP = 1e-6


class Unusable(Exception):
    """The objective has no value or no derivative at this design."""


class OwnSlopes(Remade, ABC):
    """An objective that reads more than a result's arrays, and so finds its own derivatives."""

    @abstractmethod
    def slopes(self, result: Result) -> np.ndarray:
        """See `slopes_of`."""


def value_of(objective: Objective, result: Result) -> np.ndarray:
    """One number, or a row of misses."""
    try:
        given = objective(result)
    except TypeError as error:
        if result.critical_load is None and "NoneType" in str(error):
            raise Unusable("the specimen did not buckle, so it has no critical load") from None
        raise
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError):
        value = np.zeros(0)
    if given is None or not value.size:
        raise InputError(f"the objective must give a number, or an array of misses, not {given!r}")
    if not np.isfinite(value).all():
        raise Unusable("the objective is not finite")
    return value.ravel() if value.ndim else value


def size_of(value: np.ndarray) -> float:
    """What is minimised: the number itself, or the sum of the misses' squares."""
    return float(value @ value if value.ndim else value)


def slopes_of(objective: Objective, result: Result) -> np.ndarray:
    """The derivatives of `value_of`, by its entry, Gauss point and value of the design."""
    if isinstance(objective, OwnSlopes):
        return objective.slopes(result)
    record = record_of(result)
    derivatives = Derivatives(record)
    partials, width = _Copy(record, derivatives).partials(objective), derivatives.width
    found = sum(
        derivatives.pulled(step, partials[:, step * width : (step + 1) * width])
        for step in range(len(record.steps))
    )
    if (by_critical := partials[:, -len(CRITICAL) :]).nnz:
        found = found + np.tensordot(by_critical.toarray(), derivatives.critical(), 1)
    if np.isnan(found).any():
        raise Unusable(derivatives.faults[0])
    return np.asarray(found)


class _Copy:
    """A result that holds only what has derivatives, all as views of one vector."""

    def __init__(self, record: Record, derivatives: Derivatives) -> None:
        steps = []
        self._vector = np.zeros(len(record.steps) * derivatives.width + len(CRITICAL))
        rows = self._vector[: -len(CRITICAL)].reshape(len(record.steps), -1)
        scales = np.zeros_like(rows)
        for row, step in zip(rows, record.steps, strict=True):
            views = {
                n: row[own].reshape(derivatives.shapes[n]) for n, own in derivatives.slices.items()
            }
            for name, view in views.items():
                view[...] = step[name]
            steps.append(views | {name: step[name] for name in ("load", "pressure")})
        for own in derivatives.slices.values():
            scales[:, own] = np.abs(rows[:, own]).max(initial=0) or 1.0
        self._buckled = record.summary["critical_load"] is not None
        critical = [record.summary[name] or 0.0 for name in CRITICAL]
        self._vector[-len(CRITICAL) :] = critical
        self._steps = _STEP * np.append(scales, np.abs(critical) + np.equal(critical, 0))
        summary = {"method": record.summary["method"]} | dict.fromkeys(CRITICAL)
        self._result = Result(Record(record.geometry, steps, summary))

    def partials(self, objective: Objective) -> "scipy.sparse.csr_matrix":
        """By entry of the objective's value, and entry of the vector."""
        try:
            base = self._at(objective, slice(0), 0.0)
        except (AttributeError, KeyError) as error:
            raise InputError(
                f"the objective reads what has no derivative ({error}). It may read the stress, "
                "strain, H, P, poisson_ratio, reactions, support_displacements, displacement, v, "
                "critical_load and critical_strain"
            ) from None
        used = list(self._used(objective, base, 0, len(self._vector)))
        columns = np.zeros((len(used), len(base)))
        for column, k in zip(columns, used, strict=True):
            one, step = slice(k, k + 1), self._steps[k]
            ahead, behind = (self._at(objective, one, change) for change in (step, -step))
            column[:] = (ahead - behind) / (2 * step)
        own, rows = np.nonzero(columns)
        entries = columns[own, rows], (rows, np.array(used, dtype=int)[own])
        return scipy.sparse.csr_matrix(entries, (len(base), len(self._vector)))

    def _used(self, objective: Objective, base: np.ndarray, start: int, end: int) -> Iterator[int]:
        """The entries that the objective depends on. Most objectives read few, so halve."""
        # Unequal changes, so that none cancel.
        change = self._steps[start:end] * (1 + np.sin(np.arange(start, end) ** 1.5) / 2)
        if np.array_equal(self._at(objective, slice(start, end), change), base):
            return
        if end - start == 1:
            yield start
            return
        yield from self._used(objective, base, start, (start + end) // 2)
        yield from self._used(objective, base, (start + end) // 2, end)

    def _at(self, objective: Objective, part: slice, change: np.ndarray | float) -> np.ndarray:
        kept = self._vector[part].copy()
        self._vector[part] += change
        if self._buckled:
            critical = self._vector[-len(CRITICAL) :].tolist()
            self._result.summary |= zip(CRITICAL, critical, strict=True)
        value = np.atleast_1d(value_of(objective, self._result))
        self._vector[part] = kept
        return value
