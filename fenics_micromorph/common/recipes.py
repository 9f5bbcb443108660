"""Objects that hold closures or compiled code, pickled and shown as the call that made them."""

import copy
import functools
import inspect
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np


class _Brief(reprlib.Repr):
    def repr_function(self, function: Any, level: int) -> str:
        return str(function.__name__)

    repr_method = repr_function

    def repr_ndarray(self, array: np.ndarray, level: int) -> str:
        return self.repr1(array.tolist(), level)

    def repr_float64(self, number: float, level: int) -> str:
        return repr(float(number))


_BRIEF = _Brief(maxstring=60, maxother=200)


def _written(name: str, args: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    named = (f"{key}={_BRIEF.repr(value)}" for key, value in keywords.items() if value is not None)
    return f"{name}({', '.join([*map(_BRIEF.repr, args), *named])})"


def as_now[T](value: T) -> T:
    """A copy of what a sweep may change in place, once it has been passed on."""
    return copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value


class Remade:
    """What a function that is marked `with_recipe` returns. A changed copy has no recipe."""

    _recipe: functools.partial[Any] | None = None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (self._recipe, ()) if self._recipe else super().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        if self._recipe is None:
            return f"<{type(self).__name__}>"
        return _written(self._recipe.func.__name__, self._recipe.args, self._recipe.keywords)


class _Function(Remade):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *args: Any) -> Any:
        return self._function(*args)


def with_recipe[**P, T](make: Callable[P, T]) -> Callable[P, T]:
    """Mark a cheap, public function that returns a new `Remade`, or a closure."""

    @functools.wraps(make)
    def recording(*args: P.args, **keywords: P.kwargs) -> T:
        made: Any = make(*args, **keywords)
        made = _Function(made) if inspect.isfunction(made) else made
        kept = {key: as_now(value) for key, value in keywords.items()}
        public: Callable[..., T] = recording
        # Frozen dataclasses refuse a plain assignment.
        vars(made)["_recipe"] = functools.partial(public, *map(as_now, args), **kept)
        return made

    return recording


class Described:
    """Shown as the call of its `__init__`, if that is marked `described`."""

    _call = ""

    def __repr__(self) -> str:
        return self._call or f"<{type(self).__name__}>"


def described[**P](init: Callable[P, None]) -> Callable[P, None]:
    """Mark the `__init__` of a `Described`."""

    @functools.wraps(init)
    def recording(*args: P.args, **keywords: P.kwargs) -> None:
        init(*args, **keywords)
        vars(args[0])["_call"] = _written(type(args[0]).__name__, args[1:], keywords)

    return recording


class Cache[Key, Value](dict[Key, Value]):
    """What has been built, by its key. That holds compiled code, so a pickled cache is empty."""

    def found(self, key: Key, build: Callable[[Key], Value]) -> Value:
        """The value, which is built once."""
        if key not in self:
            self[key] = build(key)
        return self[key]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cache, ()
