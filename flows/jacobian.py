"""Exact Jacobians of maps from gains to gains, in bounded memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def jacobian(function: Callable[[Array], Array], K: Array, entries: Array) -> Array:
    """The derivatives of the given entries of function(K) by the same entries of K, row-major."""
    _, derivative = jax.linearize(function, K)

    def column(entry: Array) -> Array:
        E = (jnp.arange(K.size) == entry).astype(K.dtype).reshape(K.shape)
        return derivative(E).ravel()[entries]

    together = len(entries) * K.shape[1] ** 2 <= 2**21
    return (jax.vmap(column)(entries) if together else lax.map(column, entries)).T
