"""Open a mesh file, and hand it to the reader of its format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fenics_micromorph.errors import InputError
from fenics_micromorph.geometry.files import msh, xdmf
from fenics_micromorph.geometry.files.blocks import decoded
from fenics_micromorph.geometry.files.repairs import mended
from fenics_micromorph.geometry.mesh import Mesh

_BYTES_PER_ELEMENT = 2000  # well above what any format takes


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name the file in any error about its contents."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path = {path!r} must be the name of a mesh file")
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot use {os.fspath(path)}: {error}") from None


def read_mesh(path: str | os.PathLike[str], most: int, *, triangles: bool) -> Mesh:
    """Read and mend a mesh of at most `most` elements. Its contents tell its format."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError("there is no such file")
        if file.stat().st_size > _BYTES_PER_ELEMENT * most:
            raise InputError(f"it is too large for the limit of {most:,} elements")
        data = file.read_bytes()
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    text = decoded(data).strip()
    if not text:
        raise InputError("it is empty")
    contents = xdmf.read(text, file.parent) if text.startswith("<") else msh.read(data)
    return mended(*contents, most, triangles=triangles)
