"""The base of fields and stepsize rules: small immutable objects that compiled code can take."""

from typing import Any, Self

import numpy as np

from flows.runtime.backend import Backend, is_jax, is_tracer
from flows.runtime.compilation import before_compiling

_NUMPY_CLASSES: set[type] = set()


def is_traced(value: Any) -> bool:
    return isinstance(value, float | np.ndarray | Strategy) or is_jax(value)


class Strategy:
    """Floats and arrays among the attributes are traced, so a new value does not recompile.

    Every other attribute is part of the compiled program, and must be hashable.
    """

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
        static = tuple(item for item in values.items() if item[0] not in (*traced, "_traced"))
        return [values[name] for name in traced], (traced, static)

    @classmethod
    def _unflatten(cls, layout: Any, leaves: Any) -> Self:
        traced, static = layout
        self = object.__new__(cls)
        # JAX may fill in placeholders, whose type no longer tells that they are traced.
        vars(self).update(static, _traced=traced, **dict(zip(traced, leaves, strict=True)))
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


def runs_on_numpy(strategy: Strategy) -> bool:
    """Whether its class says so, and that of each strategy that it wraps. All of them run on JAX."""
    wrapped = (part for part in vars(strategy).values() if isinstance(part, Strategy))
    return type(strategy) in _NUMPY_CLASSES and all(map(runs_on_numpy, wrapped))
