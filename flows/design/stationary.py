"""Stationary points of f under a mask, by Newton's method. They measure a projected run, as K* does others."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import backtrack
from flows.numerics.compilation import choose
from flows.problem import Plant


def _newton_direction(curvature: Callable[[Array], Array], gradient: Array, diagonal: Array) -> tuple[Array, Array]:
    """Conjugate gradients, cut short at negative curvature. Also whether they solved the system."""
    first = -gradient / diagonal
    start = jnp.sum(-gradient * first)

    def advance(state: Any) -> Any:
        step, residual, search, size, count, _ = state
        product = curvature(search)
        bend = jnp.sum(search * product)
        residual = residual - size / bend * product
        new_size = jnp.sum(residual**2 / diagonal)
        onward = (step + size / bend * search, residual, residual / diagonal + new_size / size * search, new_size)
        return *choose(bend > 0, onward, (jnp.where(count == 0, first, step), *state[1:4])), count + 1, bend > 0

    def unfinished(state: Any) -> Array:
        *_, size, count, convex = state
        return convex & (size > 1e-20 * start) & (count < 20 + 10 * jnp.sum(gradient != 0))

    step, _, _, size, _, convex = lax.while_loop(
        unfinished, advance, (jnp.zeros_like(gradient), -gradient, first, start, 0, True)
    )
    return step, convex & (size <= 1e-12 * start)


def descend(plant: Plant, K: Array, mask: Array, max_steps: int = 200) -> tuple[Array, Array]:
    """A stationary gain downhill from K, and its uncertainty: the last Newton step, or inf if there was none."""

    def projected(K: Array) -> Array:
        return jnp.where(mask, ClosedLoop(plant, K, together=True).gradient, 0.0)

    def advance(state: Any) -> Any:
        K, _, previous, count, _ = state
        loop = ClosedLoop(plant, K, together=True)
        diagonal = 2 * jnp.outer(jnp.diag(loop.H), jnp.diag(loop.Y))
        gradient, curvature = jax.linearize(projected, K)
        step, solved = _newton_direction(curvature, gradient, diagonal)
        eta = backtrack(loop, step, 1.0, 0.5, 1e-4)
        size = jnp.sqrt(jnp.sum(diagonal * step**2) / (jnp.sum(diagonal * K**2) + 1e-30 * loop.cost + 1e-300))
        done = (eta == 0) | (size < 1e-14) | ((size < 1e-7) & (size > previous / 2))
        return jnp.where(eta > 0, K + eta * step, K), jnp.where(solved, step, jnp.inf), size, count + 1, done

    state = (K, jnp.full_like(K, jnp.inf), jnp.float64(jnp.inf), 0, False)
    return lax.while_loop(lambda s: ~s[4] & (s[3] < max_steps), advance, state)[:2]
