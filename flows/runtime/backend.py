"""Formulas that are written once, and run on NumPy or on JAX.

NumPy starts at once. JAX takes seconds to import and compile, and is then faster on small matrices.
A formula takes its functions from `xp = namespace(K)`, and loops and branches through the helpers
here. Nothing imports JAX until something is compiled.
"""

import functools
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from typing import Any, TypeVar

import numpy as np

from flows.runtime.compilation import SMALL, compiled
from flows.types import Array

T = TypeVar("T")


class Backend(StrEnum):
    numpy = "numpy"
    jax = "jax"

    def run(self, formula: Callable[..., T], *args: Any) -> T:
        """Call a formula on NumPy arrays, and get NumPy arrays back."""
        if self is Backend.jax:
            return compiled(formula)(*args)
        with np.errstate(all="ignore"):  # NaN is how a formula says that a gain does not stabilize
            return formula(*args)


def namespace(array: Array) -> Any:
    """`numpy` or `jax.numpy`."""
    return np if type(array) is np.ndarray else array.__array_namespace__()


def is_jax(value: Any) -> bool:
    """Whether it is an array of JAX, traced or not."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def is_tracer(value: Any) -> bool:
    """Whether it stands for an array under `jit`, `vmap` or `grad`."""
    return is_jax(value) and isinstance(value, sys.modules["jax"].core.Tracer)


def counter(array: Array) -> Any:
    """A count of zero for a loop on this array. Python's own integers are the quickest, but JAX needs a fixed type."""
    return 0 if type(array) is np.ndarray else namespace(array).int32(0)


def while_loop(xp: Any, condition: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
    if xp is not np:
        from jax import lax

        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def choose(condition: Any, if_true: T, if_false: T) -> T:
    """`if_true if condition else if_false`, for numbers, arrays and tuples of them."""
    if isinstance(condition, bool | np.bool_):
        return if_true if condition else if_false
    import jax

    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)


def with_slot(array: Array, slot: Any, value: Array) -> Array:
    """`array[slot] = value`. NumPy does it in place."""
    if namespace(array) is np:
        array[slot] = value
        return array
    from jax import lax

    return lax.dynamic_update_index_in_dim(array, value, slot, 0)


def filled(slots: Array, count: Any) -> Array:
    """The first `count` slots. JAX needs fixed shapes, and gets the others too, so those must be harmless."""
    return slots[:count] if type(slots) is np.ndarray else slots


def transposed(Z: Array) -> Array:
    """Zᵀ as the left factor of a product. XLA's fast products need it copied, and would skip the copy."""
    if type(Z) is np.ndarray or min(Z.shape) <= SMALL:
        return Z.T
    from jax import lax

    return lax.optimization_barrier(Z.T)


def with_jvp(rule: Callable[..., Any]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """`jax.custom_jvp` for a formula whose first argument is an array."""

    def decorate(formula: Callable[..., T]) -> Callable[..., T]:
        @functools.cache
        def differentiable() -> Any:
            import jax

            function = jax.custom_jvp(formula)
            function.defjvp(rule)
            return function

        @functools.wraps(formula)
        def call(first: Array, *rest: Any) -> T:
            return (formula if namespace(first) is np else differentiable())(first, *rest)

        return call

    return decorate


def in_float64() -> AbstractContextManager[Any]:
    """For a user's code that may call JAX, which by default rounds to float32."""
    jax = sys.modules.get("jax")
    return nullcontext() if jax is None else jax.enable_x64(True)
