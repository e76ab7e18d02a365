"""Backtracking along a descent direction, inside the stabilizing set."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flows.closed_loop import ClosedLoop

SHORTEST_STEP = 1e-200  # the search gives up here, well before η underflows


class _Trial(NamedTuple):
    eta: Array
    accepted: Array


def cost_change(loop: ClosedLoop, step: Array) -> Array:
    """f(K + E) − f(K) = Tr(Y(K + E) Eᵀ(2M + HE)), NaN if K + E does not stabilize.

    Unlike a difference of costs, this keeps its digits however small it is.
    """
    return jnp.sum((step @ ClosedLoop(loop.plant, loop.K + step).Y) * (2 * loop.M + loop.H @ step))


def backtrack(loop: ClosedLoop, direction: Array, first: Any, shrink: Any, decrease: Any) -> Array:
    """The first η of first, first·shrink, ... that gains `decrease` of what the slope promises, or 0."""
    slope = jnp.sum(loop.gradient * direction)
    _ = loop.H  # traced here, once, and not inside the loop below

    def attempt(last: _Trial) -> _Trial:
        eta = last.eta * shrink
        return _Trial(eta, cost_change(loop, eta * direction) <= decrease * eta * slope)

    def failing(last: _Trial) -> Array:
        return ~last.accepted & (last.eta > SHORTEST_STEP) & jnp.isfinite(slope)

    last = lax.while_loop(failing, attempt, _Trial(jnp.float64(first / shrink), jnp.array(False)))
    return jnp.where(last.accepted, last.eta, 0.0)
