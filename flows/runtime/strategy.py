"""The base of fields and stepsize rules: small immutable objects that compiled code can take."""

from typing import Any, Self, TypeVar

import numpy as np

from flows.runtime.backend import Backend, is_jax, is_tracer
from flows.runtime.compilation import before_compiling

S = TypeVar("S", bound="Strategy")
_NUMPY_CLASSES: set[type] = set()


def is_traced(value: Any) -> bool:
    return isinstance(value, float | np.ndarray | Strategy) or is_jax(value)


class _ByIdentity:
    """An attribute that cannot be hashed, such as a list of plants."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.value is self.value


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return _ByIdentity(value)
    return value


class Strategy:
    """Floats and arrays among the attributes are traced, so a new value does not recompile.

    Every other attribute is part of the compiled program.
    """

    gets_numpy = False  # a user's code that gets NumPy arrays, and is called anew each time

    def __init_subclass__(cls, backend: Backend = Backend.jax) -> None:
        """A class declares the arrays that it takes. That is not inherited: a user's subclass is promised JAX's."""
        _NUMPY_CLASSES.update([cls] if backend is Backend.numpy else [])

        def register() -> None:
            import jax

            jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

        before_compiling(register)

    def _flatten(self) -> tuple[list[Any], Any]:
        values = vars(self)
        traced = values.get("_traced") or tuple(name for name, value in values.items() if is_traced(value))
        static = tuple((name, _hashable(value)) for name, value in values.items() if name not in (*traced, "_traced"))
        return [values[name] for name in traced], (traced, static)

    @classmethod
    def _unflatten(cls, layout: Any, leaves: Any) -> Self:
        traced, static = layout
        self = object.__new__(cls)
        # JAX may fill in placeholders, whose type no longer tells that they are traced.
        vars(self).update({name: value.value if isinstance(value, _ByIdentity) else value for name, value in static})
        vars(self).update(zip(traced, leaves, strict=True), _traced=traced)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"{type(self).__name__} is immutable. Make a new one to change {name}.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"


def holds_tracers(strategy: Strategy) -> bool:
    parts = vars(strategy).values()
    return any(holds_tracers(part) if isinstance(part, Strategy) else is_tracer(part) for part in parts)


def replaced(strategy: S, **changes: Any) -> S:
    new = object.__new__(type(strategy))
    vars(new).update(vars(strategy), **changes)
    return new


def _wrapped(strategy: Strategy) -> list[Strategy]:
    return [part for part in vars(strategy).values() if isinstance(part, Strategy)]


def is_ours(strategy: Strategy) -> bool:
    """Whether it holds no code of the user's. It then runs on NumPy and on JAX."""
    is_declared = type(strategy) in _NUMPY_CLASSES and not strategy.gets_numpy
    return is_declared and all(map(is_ours, _wrapped(strategy)))


def runs_on_numpy(strategy: Strategy) -> bool:
    """Otherwise it holds a user's subclass of `Field` or `StepsizeRule`, which is promised JAX's arrays."""
    return strategy.gets_numpy or (type(strategy) in _NUMPY_CLASSES and all(map(runs_on_numpy, _wrapped(strategy))))


def is_plain_python(strategy: Strategy) -> bool:
    """Whether it holds code of the user's that is traced only if they ask for diffrax."""
    return runs_on_numpy(strategy) and not is_ours(strategy)
