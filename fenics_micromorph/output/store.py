"""A run's folder: its steps, its checkpoint, and the tables that are derived from them.

A step counts once `steps/N.npz` exists. Its checkpoint is written before that file, and the
previous checkpoint is removed after it, so a run that is cut off anywhere can continue.
"""

import csv
import io
import json
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from filelock import FileLock, Timeout

from fenics_micromorph.errors import InputError
from fenics_micromorph.output import files
from fenics_micromorph.output.result import Location, Result
from fenics_micromorph.parallel import together

RESULT_FORMAT = CHECKPOINT_FORMAT = 1
_OWN = ("steps", "checkpoint", "paraview", "geometry.npz", "history.csv", "summary.json")


def _step_path(folder: Path, step: int) -> Path:
    return folder / "steps" / f"{step:06d}.npz"


def load(directory: Location) -> Result:
    """Reopen the result in a folder, also one whose run is unfinished."""
    folder = Path(directory)
    if not _step_path(folder, 1).exists():
        raise InputError(f"{folder} holds no result: no step has been written there")
    steps: list[dict[str, np.ndarray]] = []
    for path in sorted((folder / "steps").glob("[0-9]*.npz")):
        if path != (expected := _step_path(folder, len(steps) + 1)):
            raise InputError(f"{expected} is missing from the result")
        steps.append(files.read_arrays(path, RESULT_FORMAT))
    summaries = [step.pop("summary") for step in steps]
    geometry = files.read_arrays(folder / "geometry.npz", RESULT_FORMAT)
    return Result(geometry, steps, json.loads(str(summaries[-1])))


class Store:
    """Writes a run as it goes. All methods are collective.

    Attributes:
        earlier: The result that is being resumed, if there is one.
    """

    def __init__(self, directory: Location, resume: bool, overwrite: bool, comm: MPI.Comm) -> None:
        if resume and overwrite:
            raise InputError("choose either resume or overwrite")
        self.folder, self._comm = Path(directory), comm
        self._lock = FileLock(self.folder / ".lock", timeout=0)
        with together(comm):
            if comm.rank == 0:
                self._claim(resume, overwrite)
        self.earlier: Result | None = None
        with together(comm):
            if resume and _step_path(self.folder, 1).exists():
                self.earlier = load(self.folder)

    def _claim(self, resume: bool, overwrite: bool) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise InputError(f"another run is writing to {self.folder}") from None
        except OSError as error:
            raise InputError(f"cannot use the folder {self.folder}: {error.strerror}") from None
        taken = [name for name in _OWN if (self.folder / name).exists()]
        # A run that ended before its first step has left nothing worth keeping.
        begun = (self.folder / "geometry.npz").exists()
        has_steps = _step_path(self.folder, 1).exists()
        if taken and not overwrite and not (begun and (resume or not has_steps)):
            self.close()
            raise InputError(
                f"{self.folder} already holds a result ({', '.join(taken)}): "
                "choose another folder, or ask to resume or to overwrite"
            )

    def close(self) -> None:
        """Let other runs use the folder."""
        self._lock.release()

    def shards(self) -> Iterator[Mapping[str, np.ndarray]]:
        """The checkpoint of the earlier result's last step."""
        assert self.earlier is not None
        folder = self._checkpoint(len(self.earlier._steps))
        for rank in range(self.earlier.summary["ranks"]):
            path = folder / f"{rank}.npz"
            with files.open_arrays(path, CHECKPOINT_FORMAT) as arrays:
                yield _Shard(path, list(arrays))

    def append(self, result: Result, shard: dict[str, np.ndarray]) -> None:
        """Write the result's last step, and this rank's part of its checkpoint."""
        step, first = len(result._steps), self._comm.rank == 0
        if step == 1:
            with together(self._comm):
                if first:
                    self._begin(result)
        with together(self._comm):
            folder = self._checkpoint(step)
            folder.mkdir(parents=True, exist_ok=True)
            files.write_arrays(folder / f"{self._comm.rank}.npz", CHECKPOINT_FORMAT, shard)
        with together(self._comm):
            if first:
                arrays = result._steps[-1] | {"summary": json.dumps(result.summary)}
                files.write_arrays(_step_path(self.folder, step), RESULT_FORMAT, arrays)
                for old in set(folder.parent.iterdir()) - {folder}:
                    shutil.rmtree(old)
        self.derive(result)

    def derive(self, result: Result) -> None:
        """Bring the tables and the ParaView files up to date with the steps."""
        from fenics_micromorph.output.paraview import write_paraview

        with together(self._comm):
            if self._comm.rank == 0 and result._steps:
                with files.atomic(self.folder / "history.csv") as stream:
                    stream.write(_history(result).encode())
                with files.atomic(self.folder / "summary.json") as stream:
                    stream.write(json.dumps(result.summary, indent=2).encode() + b"\n")
                write_paraview(result, self.folder / "paraview")

    def _begin(self, result: Result) -> None:
        """Only now that there is a new step to show for it, remove what is to be overwritten."""
        for path in (self.folder / name for name in _OWN):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        files.write_arrays(self.folder / "geometry.npz", RESULT_FORMAT, result._geometry)
        (self.folder / "steps").mkdir()

    def _checkpoint(self, step: int) -> Path:
        return self.folder / "checkpoint" / f"{step:06d}"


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


def _history(result: Result) -> str:
    columns: dict[str, Any] = {"step": np.arange(1, len(result._steps) + 1)}
    names = ["strain", "stress", "amplitude", "load", "spread"]
    columns |= {name: result._series(name) for name in names if name in result._steps[0]}
    for name, forces in result.reactions.items():
        columns |= {f"reaction_{name}_x": forces[:, 0], f"reaction_{name}_y": forces[:, 1]}
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(columns)
    for row in zip(*columns.values(), strict=True):
        table.writerow(f"{value + 0:.14g}" for value in row)
    return text.getvalue()
