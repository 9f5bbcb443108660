"""Keep within MPI's communicators. MPICH has about 2000, and a mesh with its spaces takes seven."""

import gc
import weakref
from collections.abc import Callable

from mpi4py import MPI

# How many `Rebuilt` objects exist at once, and the communicators that a new problem may need.
_KEPT, _NEEDED = 24, 64


class Rebuilt[T]:
    """Something serial that holds communicators. It is dropped when long unused, and made again."""

    def __init__(self, build: Callable[[], T]) -> None:
        self._build = build
        self._value: T | None = None

    def __call__(self) -> T:
        """The object."""
        value = self._value = self._build() if self._value is None else self._value
        _recent.pop(self, None)
        _recent[self] = None
        if len(_recent) > _KEPT:
            oldest = next(iter(_recent.keys()))
            oldest._value = None
            del _recent[oldest]
        return value


_recent: weakref.WeakKeyDictionary[Rebuilt, None] = weakref.WeakKeyDictionary()


def ensure_communicators() -> None:
    """Free communicators if few are left, or raise. DOLFINx would abort the process."""
    if not _available():
        gc.collect()
        if not _available():
            raise RuntimeError(
                "MPI has no communicators left: delete some meshes, solvers or communicators"
            )


def _available() -> bool:
    taken: list[MPI.Comm] = []
    try:
        while len(taken) < _NEEDED:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for comm in taken:
            comm.Free()
    return True
