"""The folder in which ranks and jobs share what they have compiled."""

import contextlib
import functools
import os
import struct
import tempfile
from pathlib import Path

from fenics_micromorph.common.errors import InputError


@functools.cache
def cache_directory() -> Path:
    """The first writable one of the user's cache folder and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [
        Path(home, "fenics-micromorph").absolute(),
        Path(tempfile.gettempdir(), f"fenics-micromorph-{os.getuid()}"),
    ]
    for folder in candidates:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            # Libraries are loaded from here, so another user's folder will not do.
            if folder.stat().st_uid == os.getuid():
                return folder
    raise InputError(
        f"cannot write compiled code to {candidates[0]} or {candidates[1]}: "
        "set XDG_CACHE_HOME to a writable folder"
    )


def is_cut(library: Path) -> bool:
    """Loading a library that a crash or a full disk has cut short would kill the process."""
    with library.open("rb") as stream:
        header = stream.read(64).ljust(64, b"\0")
        size = os.fstat(stream.fileno()).st_size
    # A 64-bit ELF file ends with its table of sections.
    table, entry, entries = struct.unpack_from("=Q10xHH", header, 40)
    return not any(header[16:]) or (
        header.startswith(b"\x7fELF\2") and table + entry * entries > size
    )
