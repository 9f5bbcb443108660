"""A run's folder: its steps, its checkpoint, and the tables that are derived from them.

A step counts once `steps/N.npz` exists. Its checkpoint is written before that file, and the
previous checkpoint is removed after it, so a run that is cut off anywhere can continue. The first
step is written aside, and only then takes the place of a result that is to be overwritten.
"""

import contextlib
import csv
import io
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fenics_micromorph.common import files
from fenics_micromorph.common.aliases import Location
from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.locks import Lock
from fenics_micromorph.common.parallel import together
from fenics_micromorph.output.history import history_row
from fenics_micromorph.output.record import (
    GEOMETRY,
    RESULT_FORMAT,
    Record,
    read_record,
    step_files,
    step_path,
)

CHECKPOINT_FORMAT = 4
# What the command saves of a surrogate.
SURROGATE = "surrogate.npz"
# The standard pictures, by the method of `Result` that draws each.
PICTURES = {
    "plot": "history.png",
    "plot_fields": "fields.png",
    "plot_cells": "cells.png",
    "plot_microstructure": "microstructure.png",
    "animate": "microstructure.gif",
}
_PARTS = ("steps", "checkpoint", "paraview", "history.csv", "summary.json", *PICTURES.values())


def _checkpoint(folder: Path, step: int) -> Path:
    return folder / "checkpoint" / f"{step:06d}"


class Store:
    """Writes a run as it goes. All methods are collective.

    Attributes:
        earlier: The result that is being resumed, if there is one.
    """

    def __init__(self, directory: Location, resume: bool, overwrite: bool, comm: MPI.Comm) -> None:
        if resume and overwrite:
            raise InputError("choose either resume or overwrite")
        self.folder, self._comm = Path(directory), comm
        self._aside = self.folder / ".first-step"
        self._lock = Lock(self.folder / ".lock")
        with together(comm):
            if comm.rank == 0:
                self._claim(resume, overwrite)
        self.earlier: Record | None = None
        try:
            with together(comm):
                if resume and step_files(self.folder):
                    self.earlier = read_record(self.folder)
        except InputError:
            self.close()
            raise

    def _claim(self, resume: bool, overwrite: bool) -> None:
        files.claim(self.folder, self._lock)
        taken = [name for name in (*_PARTS, GEOMETRY) if (self.folder / name).exists()]
        # A run that ended before its first step has left nothing worth keeping.
        usable = resume if step_files(self.folder) else GEOMETRY in taken
        if taken and not (overwrite or usable):
            self.close()
            raise InputError(
                f"{self.folder} already holds a result ({', '.join(taken)}): "
                "choose another folder, or use the option resume or overwrite"
            )
        shutil.rmtree(self._aside, ignore_errors=True)

    def close(self) -> None:
        """Let other runs use the folder."""
        self._lock.release()

    def shards(self) -> Iterator[Mapping[str, np.ndarray]]:
        """The checkpoint of the earlier result's last step."""
        assert self.earlier is not None
        folder = _checkpoint(self.folder, len(self.earlier.steps))
        for rank in range(self.earlier.summary["ranks"]):
            path = folder / f"{rank}.npz"
            with files.open_arrays(path, CHECKPOINT_FORMAT) as arrays:
                yield _Shard(path, list(arrays))

    def append(self, result: Record, shard: dict[str, np.ndarray]) -> None:
        """Write the result's last step, and this rank's part of its checkpoint."""
        if len(result.steps) == 1:
            return self.replace(result, shard)
        checkpoint = self._write_shard(self.folder, result, shard)
        with together(self._comm):
            if self._comm.rank == 0:
                self._write_step(self.folder, result)
                for old in set(checkpoint.parent.iterdir()) - {checkpoint}:
                    shutil.rmtree(old)
                self._extend(result)

    def replace(self, result: Record, shard: dict[str, np.ndarray]) -> None:
        """As `append`, but write all steps, in place of any that the folder holds."""
        self._write_shard(self._aside, result, shard)
        with together(self._comm):
            if self._comm.rank == 0:
                for index in range(len(result.steps)):
                    self._write_step(self._aside, result, index)
                self._begin(result)

    def keep_earlier(self) -> None:
        """Copy the result that is being resumed into a folder that is named after its format."""
        assert self.earlier is not None
        with together(self._comm):
            if self._comm.rank == 0:
                copy, name = self._aside / "earlier", f"format-{self.earlier.summary['format']}"
                others = set(os.listdir(self.folder)) - {*_PARTS, GEOMETRY, SURROGATE}
                shutil.copytree(
                    self.folder,
                    copy,
                    ignore=lambda at, _: others if Path(at) == self.folder else (),
                )
                # One may be there from a run that was cut off, or that was overwritten since.
                names = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
                copy.rename(next(path for n in names if not (path := self.folder / n).exists()))

    def _write_shard(self, folder: Path, result: Record, shard: dict[str, np.ndarray]) -> Path:
        checkpoint = _checkpoint(folder, len(result.steps))
        with together(self._comm):
            if self._lock.lost():
                raise InputError(
                    f"another run has taken over {self.folder} while this one stood still"
                )
        with together(self._comm):
            files.write_arrays(checkpoint / f"{self._comm.rank}.npz", CHECKPOINT_FORMAT, shard)
        return checkpoint

    def amend(self, result: Record) -> None:
        """Write the summary again, once more is known of the whole run."""
        with together(self._comm):
            if self._comm.rank == 0:
                self._write_step(self.folder, result)
                self._write_summary(result)

    def derive(self, result: Record) -> None:
        """Rewrite the tables, and write the ParaView files that are missing."""
        with together(self._comm):
            if self._comm.rank == 0:
                self._derive(result)

    def note_failure(self, result: Record) -> None:
        """Put a failed run's summary on disk, unless that would spoil another result."""
        with contextlib.suppress(OSError):
            if self._comm.rank == 0 and (result.steps or not step_files(self.folder)):
                if not result.steps:
                    files.write_arrays(self.folder / GEOMETRY, RESULT_FORMAT, result.geometry)
                self._write_summary(result)
        # The first rank to leave may end them all.
        self._comm.Barrier()

    def _write_step(self, folder: Path, result: Record, index: int = -1) -> None:
        arrays = result.steps[index] | {"summary": json.dumps(result.summary)}
        files.write_arrays(step_path(folder, index % len(result.steps) + 1), RESULT_FORMAT, arrays)

    def _begin(self, result: Record) -> None:
        """Put what was written aside in place. At no moment does the folder mix two results."""
        aside, replaced = self._aside, self._aside / "replaced"
        files.write_arrays(aside / GEOMETRY, RESULT_FORMAT, result.geometry)
        replaced.mkdir()
        for name in _PARTS:
            with contextlib.suppress(FileNotFoundError):
                (self.folder / name).replace(replaced / name)
        for name in (GEOMETRY, "checkpoint", "steps"):
            (aside / name).replace(self.folder / name)
        shutil.rmtree(aside)
        self._derive(result)

    def _derive(self, result: Record) -> None:
        from fenics_micromorph.output.paraview import write_paraview

        rows = [history_row(result, step) for step in range(len(result.steps))]
        table = _csv([rows[0].keys(), *(row.values() for row in rows)])
        files.write_text(self.folder / "history.csv", table)
        self._write_summary(result)
        write_paraview(result, self.folder / "paraview")

    def _extend(self, result: Record) -> None:
        """As `_derive`, at a cost that does not grow with the number of steps."""
        from fenics_micromorph.output.paraview import extend_paraview

        try:
            row = history_row(result, len(result.steps) - 1)
            files.extend(self.folder / "history.csv", _csv([row.values()]))
            self._write_summary(result)
            extend_paraview(result, self.folder / "paraview")
        except FileNotFoundError:
            self._derive(result)

    def _write_summary(self, result: Record) -> None:
        files.write_text(self.folder / "summary.json", json.dumps(result.summary, indent=2) + "\n")


class _Shard(Mapping[str, np.ndarray]):
    """Reads an array when it is asked for, so that no rank loads the cells of all."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path, self._names = path, names

    def __getitem__(self, name: str) -> np.ndarray:
        with files.open_arrays(self._path, CHECKPOINT_FORMAT) as arrays:
            return arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _csv(rows: Iterable[Iterable[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
