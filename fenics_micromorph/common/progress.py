"""Say on stderr what a long job is doing, and log all of it. A quick job says nothing."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from time import monotonic

from mpi4py import MPI

from tqdm import tqdm

# In seconds: the longest silence, and how often the clock is read during a call that takes long.
_PATIENCE, _POLL = 2.5, 0.25
_LOG = logging.getLogger("fenics_micromorph")


class _Reporter:
    """Knows what is going on, and when that was last said.

    Attributes:
        speaks: Whether it writes at all.
        eager: Whether it tells of every step, however quick.
        activities: What is under way, from the whole to the part.
        detail: The latest news of the innermost.
        bar: What stands in for lines, during the steps on a terminal.
    """

    def __init__(self, speaks: bool, eager: bool) -> None:
        self.speaks, self.eager = speaks, eager
        self.activities: list[str] = []
        self.detail = ""
        self.bar: tqdm | None = None
        self._started = self._spoken = self._noted = monotonic()
        self._lock = threading.RLock()

    def note(self, detail: str, long: bool) -> None:
        """Speak before the silence would grow too long, if the next call lasts like the last."""
        now = monotonic()
        self.detail, expected, self._noted = detail, now - self._noted, now
        self.remind(_PATIENCE if long else expected)

    def remind(self, ahead: float = 0.0) -> None:
        """Speak, if that will be due in so many seconds."""
        with self._lock:
            now = monotonic()
            text = ", ".join(filter(None, [*self.activities, self.detail]))
            if not (self.speaks and text) or now + ahead - self._spoken < _PATIENCE:
                return
            self._spoken = now
            # A reader that has gone away must not end the job.
            with contextlib.suppress(OSError, ValueError):
                if self.bar is not None:
                    self.bar.set_postfix_str(text)
                else:
                    sys.stderr.write(f"[{now - self._started:4.0f} s] {text}\n")
                    sys.stderr.flush()

    def watch(self, ended: threading.Event) -> None:
        """Fill the silence of calls that let go of the interpreter, such as the compiler's."""
        while not ended.wait(_POLL):
            self.remind()


_current: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)


@contextlib.contextmanager
def reporting(progress: bool | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> Iterator[_Reporter]:
    """Time a job, unless it is part of another. See `solve` for `progress`."""
    if reporter := _current.get():
        yield reporter
        return
    allowed = MPI.COMM_WORLD.rank == 0 and os.environ.get("MICROMORPH_QUIET", "") in ("", "0")
    wanted = allowed if progress is None else bool(progress)
    reporter = _Reporter(wanted and comm.rank == 0 and sys.stderr is not None, bool(progress))
    token, ended = _current.set(reporter), threading.Event()
    watcher = threading.Thread(target=reporter.watch, args=(ended,), daemon=True)
    if reporter.speaks:
        watcher.start()
    try:
        yield reporter
    finally:
        _current.reset(token)
        ended.set()
        if reporter.speaks:
            watcher.join()


@contextlib.contextmanager
def doing(activity: str) -> Iterator[None]:
    """Name a stage of a job. This also decorates a function."""
    _log(logging.INFO, activity)
    with reporting() as reporter:
        reporter.activities.append(activity)
        try:
            reporter.note("", long=False)
            yield
        finally:
            reporter.activities.pop()
            reporter.detail = ""


def note(detail: str, long: bool = False) -> None:
    """Tell what comes next in a stage. What is `long`, and holds the interpreter, shows at once."""
    _log(logging.DEBUG, detail)
    if reporter := _current.get():
        reporter.note(detail, long)


def tell(outcome: str) -> None:
    """Say at once what a part of a long job has come to."""
    _log(logging.INFO, outcome)
    if reporter := _current.get():
        reporter.note(outcome, long=True)


@contextlib.contextmanager
def counting(done: int, total: int) -> Iterator[Callable[[str], None]]:
    """Yield what to call with the outcome of each step: for a bar on a terminal, or for lines."""
    with reporting() as reporter, contextlib.ExitStack() as stack:
        if reporter.speaks and sys.stderr.isatty():
            reporter.bar = stack.enter_context(tqdm(initial=done, total=total, unit="step"))
            stack.callback(setattr, reporter, "bar", None)

        def ended(outcome: str) -> None:
            _log(logging.INFO, outcome)
            if reporter.bar is not None:
                reporter.bar.update()
                reporter.bar.set_postfix_str(outcome)
            else:
                reporter.note(outcome, long=reporter.eager)

        yield ended


def _log(level: int, message: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        _LOG.log(level, message)
