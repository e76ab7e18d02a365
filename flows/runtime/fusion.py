"""Compile a small plant's whole loop into one machine-code function, which runs several times faster.

XLA does this for a call with an attribute that it does not document. That is only ever a speed-up:
where the attribute is not to be had, or XLA refuses it, the loop is compiled as any other.
"""

import functools
from collections.abc import Callable
from typing import Any

from flows.runtime.compilation import SMALL, compiled, platform, prepared_jax

# What XLA can put into one machine-code function. LAPACK calls, sorts and general scatters are not among it.
_FUSIBLE_NAMES = """
    abs add add_any and broadcast_in_dim concatenate cond convert_element_type copy custom_jvp_call div dot_general
    dynamic_slice dynamic_update_slice eq exp ge gt integer_pow iota is_finite jit le log lt max maybe_set min mul
    ne neg nonbatchable nondifferentiable not or polynomial pow reduce_and reduce_max reduce_min reduce_or
    reduce_sum rem reshape scan select_if_vmap select_n sign slice sqrt square squeeze stack stop_gradient sub
    transpose unstack unvmap_all unvmap_any unvmap_max while
"""
_FUSIBLE = frozenset(_FUSIBLE_NAMES.split())


def _fusible(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        inner = prepared_jax().tree.leaves(list(equation.params.values()))
        name = equation.primitive.name
        one_slice = name == "scatter" and equation.invars[1].aval.size == 1
        if not (name in _FUSIBLE or one_slice) or not all(_fusible(j) for j in inner if hasattr(j, "eqns")):
            return False
    return True


def as_one_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with the attribute on its call, if XLA can fuse all that it does."""

    @functools.wraps(function)
    def marked(*args: Any) -> Any:
        from jax.experimental.xla_metadata import set_xla_metadata

        inner = prepared_jax().jit(function)
        result = inner(*args)
        if not _fusible(inner.trace(*args).jaxpr):
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return marked


@functools.cache
def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """`compiled`, for a long loop whose first argument is a `Plant`."""
    whole, plain = compiled(as_one_function(function), small=True), compiled(function)
    refused = False

    @functools.wraps(function)
    def call(plant: Any, *args: Any) -> Any:
        nonlocal refused
        if refused or len(plant.A) > SMALL or platform() != "cpu":
            return plain(plant, *args)
        try:
            return whole(plant, *args)
        except (ImportError, prepared_jax().errors.JaxRuntimeError):
            result = plain(plant, *args)  # an error that has nothing to do with the attribute comes up again here
            refused = True
            return result

    return call
