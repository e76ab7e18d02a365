"""A field's state, which is an array or a tuple or dict of them, as one flat vector and back."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from flows.runtime.backend import is_tracer, namespace
from flows.types import Array
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.functions import returned_array


@dataclass(frozen=True)
class Layout:
    """The form of a state. Unlike JAX's trees it needs no import of JAX, and can be saved."""

    kind: Any  # tuple, list, dict or a named tuple's class; None for an array
    keys: tuple[Any, ...]  # of its parts; for an array its shape
    parts: tuple["Layout", ...] = ()

    @classmethod
    def of(cls, state: Any) -> "Layout":
        if isinstance(state, dict):
            if not all(isinstance(key, str | int) for key in state):
                raise InputError(f"The state has the keys {list(state)!r:.60}. Use strings as keys.", "field")
            return cls(dict, tuple(state), tuple(map(cls.of, state.values())))
        if isinstance(state, tuple) or (isinstance(state, list) and any(hasattr(part, "shape") for part in state)):
            return cls(type(state), tuple(range(len(state))), tuple(map(cls.of, state)))
        if state is None:
            raise InputError(
                "The field's start gave None. Have it return an array, or a tuple or dict of them.", "field"
            )
        return cls(None, (state if is_tracer(state) else real_array("The field's first state", state)).shape)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of its arrays, in order."""
        return [self.keys] if self.kind is None else [shape for part in self.parts for shape in part.shapes]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def arrays(self, state: Any, what: str, path: str = "") -> list[Array]:
        """Those of something that must have this form. `what` is the method that returned it."""
        where = f" at {path}" if path else ""
        if self.kind is None:
            return [returned_array("field", state, self.keys, "an array like the state's", f"field's {what}{where}")]
        is_alike = isinstance(state, dict if self.kind is dict else tuple | list) and len(state) == len(self.keys)
        if not is_alike or (self.kind is dict and set(state) != set(self.keys)):
            form = f"a dict with the keys {list(self.keys)}" if self.kind is dict else f"{len(self.keys)} parts"
            raise InputError(
                f"The field's {what} must return {form}{where}, as its start does. It returned {state!r:.60}.", "field"
            )
        pairs = zip(self.keys, self.parts, strict=True)
        return [array for key, part in pairs for array in part.arrays(state[key], what, f"{path}[{key!r}]")]

    def flat(self, state: Any, what: str) -> Array:
        arrays = self.arrays(state, what)
        xp = next((namespace(array) for array in arrays if is_tracer(array)), np)
        return xp.concatenate([array.ravel() for array in arrays])

    def split(self, Z: Array) -> list[Array]:
        """The arrays of a flat state, or of a stack of them."""
        arrays, start = [], 0
        for shape in self.shapes:
            end = start + math.prod(shape)
            arrays.append(Z[..., start:end].reshape((*Z.shape[:-1], *shape)))
            start = end
        return arrays

    def joined(self, arrays: Iterator[Array]) -> Any:
        if self.kind is None:
            return next(arrays)
        parts = [part.joined(arrays) for part in self.parts]
        build: Callable[[Any], Any] = getattr(self.kind, "_make", self.kind)
        return build(zip(self.keys, parts, strict=True) if self.kind is dict else parts)

    def state(self, Z: Array) -> Any:
        """A copy, which the user's code may change in place."""
        return self.joined(iter(self.split(Z.copy())))
