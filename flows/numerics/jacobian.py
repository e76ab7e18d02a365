"""Exact Jacobians of maps from gains to gains, in bounded memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

BATCH_NUMBERS = 2**22  # in the n×n matrices of the columns that are computed together: 32 MB each


def jacobian(function: Callable[[Array], Array], K: Array, entries: Array) -> Array:
    """The derivatives of the given entries of function(K) by the same entries of K, row-major."""
    _, derivative = jax.linearize(function, K)

    def column(entry: Array) -> Array:
        E = (jnp.arange(K.size) == entry).astype(K.dtype).reshape(K.shape)
        return derivative(E).ravel()[entries]

    return lax.map(column, entries, batch_size=min(len(entries), max(BATCH_NUMBERS // K.shape[1] ** 2, 1))).T
