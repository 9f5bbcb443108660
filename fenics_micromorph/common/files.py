"""Files that are whole or absent, carry a format version, and hold no pickles."""

import contextlib
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from fenics_micromorph.common.errors import InputError


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that replaces `path` only once all of it is on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise _named(error, path) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _named(error: OSError, path: Path) -> OSError:
    return OSError(error.errno, f"cannot write {path}: {error.strerror or error}")


def write_text(path: Path, text: str) -> None:
    """Write a text file."""
    with atomic(path) as stream:
        stream.write(text.encode())


def extend(path: Path, text: str, tail: str = "") -> None:
    """Insert text before the `tail` that ends a file. A full disk leaves the file as it was."""
    end, data = path.stat().st_size - len(tail), (text + tail).encode()
    with path.open("r+b", buffering=0) as stream:
        try:
            written = 0
            while written < len(data):
                written += os.pwrite(stream.fileno(), data[written:], end + written)
        except OSError as error:
            stream.truncate(end + len(tail))
            stream.seek(end)
            stream.write(tail.encode())
            raise _named(error, path) from None


def write_arrays(path: Path, version: int, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file."""
    with atomic(path) as stream:
        np.savez(stream, format=version, allow_pickle=False, **arrays)


def check_version(path: Path, found: Any, version: int) -> None:
    """Refuse a file from a later release."""
    if found not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {np.asarray(found).tolist()!r}, and this release reads "
            f"the whole numbers up to {version}: upgrade fenics-micromorph"
        )


@contextlib.contextmanager
def open_arrays(path: Path, version: int) -> Iterator[Mapping[str, np.ndarray]]:
    """Open an .npz file whose arrays are read when they are used."""
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
            check_version(path, arrays["format"], version)
            yield arrays
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged, or no file of fenics-micromorph: {error}") from None


def read_arrays(path: Path, version: int) -> dict[str, np.ndarray]:
    """Read a whole .npz file."""
    with open_arrays(path, version) as arrays:
        return {name: arrays[name] for name in arrays if name != "format"}
