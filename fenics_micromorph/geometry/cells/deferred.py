"""Cells that are meshed only if they have to be, for a design that wants just their outlines."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from fenics_micromorph.geometry.layout import Layout

_sketching = ContextVar("sketching", default=False)


@contextlib.contextmanager
def sketching() -> Iterator[None]:
    """For a while, let cells and models put off all work until it is asked for."""
    token = _sketching.set(True)
    try:
        yield
    finally:
        _sketching.reset(token)


def is_sketching() -> bool:
    """See `sketching`."""
    return _sketching.get()


class Deferred:
    """Stands for the cell that `make` gives. Its layout may lie elsewhere than that cell's."""

    def __init__(self, make: Callable[[], Any], layout: Layout) -> None:
        self._make, self.layout = make, layout

    @cached_property
    def cell(self) -> Any:
        """The real one."""
        return self._make()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.cell, name)
