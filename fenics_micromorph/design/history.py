"""The designs that a search has tried, and the file that keeps them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fenics_micromorph.common import files
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.locks import Lock
from fenics_micromorph.common.parallel import together

HISTORY_FORMAT = 1
_FILE = "history.json"


@dataclass(frozen=True)
class Entry:
    """One design that was tried.

    Attributes:
        x: See `Variables`.
        objective: Its size, or None if it failed.
        allowed: Whether it keeps to the limits.
        failure: Why it failed, if it did.
    """

    x: list[float]
    objective: float | None
    allowed: bool
    failure: str | None


class History:
    """All methods are collective.

    Args:
        out: The folder that keeps it, if any.
        search: Plain data that tell this search from another.
        resume: Whether to take over the entries in that folder.
        overwrite: Whether to replace them.
        comm: The ranks.
    """

    def __init__(
        self,
        out: Location | None,
        search: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Comm,
    ) -> None:
        if resume and (overwrite or out is None):
            raise InputError("to resume, give the folder of the search as out, and no overwrite")
        self.entries: list[Entry] = []
        self._search, self._comm = json.loads(json.dumps(search)), comm
        self.path = None if out is None else Path(out) / _FILE
        self._lock = None if out is None or comm.rank else Lock(Path(out) / ".lock")
        try:
            with together(comm):
                if self.path and self._lock:
                    self._claim(self.path, self._lock, resume, overwrite)
        except BaseException:
            self.close()
            raise
        self.entries = comm.bcast(self.entries)

    @property
    def best(self) -> Entry | None:
        """The lowest that keeps to the limits."""
        good = [entry for entry in self.entries if entry.allowed and entry.objective is not None]
        return min(good, key=lambda entry: entry.objective or 0.0, default=None)

    def add(self, entry: Entry) -> None:
        """Keep one more, also on disk."""
        self.entries.append(entry)
        with together(self._comm):
            if self.path and self._lock:
                whole = {"format": HISTORY_FORMAT, "search": self._search}
                whole["trials"] = list(map(vars, self.entries))
                files.write_text(self.path, json.dumps(whole))

    def close(self) -> None:
        """Let other searches use the folder."""
        if self._lock:
            self._lock.release()

    def _claim(self, path: Path, lock: Lock, resume: bool, overwrite: bool) -> None:
        files.claim(path.parent, lock)
        if path.exists() and resume:
            self.entries = self._read(path)
        elif path.exists() and not overwrite:
            raise InputError(
                f"{path.parent} already holds a search: choose another folder, or use the option "
                "resume or overwrite"
            )

    def _read(self, path: Path) -> list[Entry]:
        try:
            stored = json.loads(path.read_bytes())
            files.check_version(path, stored["format"], HISTORY_FORMAT)
            if changed := [
                name for name, own in self._search.items() if stored["search"][name] != own
            ]:
                raise InputError(
                    f"cannot resume {path.parent}: the {' and the '.join(changed)} changed"
                )
            return [self._checked(Entry(**trial)) for trial in stored["trials"]]
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path} is damaged, or no history of a search: {error}") from None

    def _checked(self, entry: Entry) -> Entry:
        x, size = np.array(entry.x, dtype=float), entry.objective
        if x.shape != (self._search["number of values"],) or not (np.abs(x) <= 1).all():
            raise ValueError("a trial lies outside the bounds")
        if size is not None and not np.isfinite(size := float(size)):
            raise ValueError("an objective is not finite")
        return Entry(x.tolist(), size, bool(entry.allowed), entry.failure)
