"""Stationary points of f under a mask, by Newton's method. They measure a projected run, as K* does others."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import backtrack
from flows.numerics.compilation import choose
from flows.numerics.types import EPS, TINY
from flows.problem import Plant

MAX_NEWTON_STEPS = 200
SUFFICIENT_DECREASE = 1e-4  # so little that the full Newton step passes near a minimum
# Relative steps. One below the first is rounding, and so is one below the second that has not halved.
NEGLIGIBLE_STEP, QUADRATIC_STEP = 1e-14, 1e-7

# Conjugate gradients aim at the first relative residual, and have solved the system at the second.
CG_GOAL, CG_SOLVED = 1e-10, 1e-6
CG_STEPS, CG_STEPS_PER_ENTRY = 20, 10  # one per entry would do in exact arithmetic


class _ConjugateGradients(NamedTuple):
    step: Array
    residual: Array
    search: Array
    square: Array  # of the preconditioned residual's norm
    iterations: Any
    convex: Any


class _Newton(NamedTuple):
    K: Array
    uncertainty: Array
    size: Array  # of the last step, relative to K
    steps: Any
    done: Any


def _newton_direction(curvature: Callable[[Array], Array], gradient: Array, diagonal: Array) -> tuple[Array, Array]:
    """Conjugate gradients, cut short at negative curvature. Also whether they solved the system."""
    downhill = -gradient / diagonal
    first_square = jnp.sum(-gradient * downhill)
    most = CG_STEPS + CG_STEPS_PER_ENTRY * jnp.sum(gradient != 0)

    def advance(last: _ConjugateGradients) -> _ConjugateGradients:
        product = curvature(last.search)
        bend = jnp.sum(last.search * product)
        length = last.square / bend
        residual = last.residual - length * product
        square = jnp.sum(residual**2 / diagonal)
        search = residual / diagonal + square / last.square * last.search
        onward = _ConjugateGradients(
            last.step + length * last.search, residual, search, square, last.iterations + 1, True
        )
        cut_short = last._replace(step=jnp.where(last.iterations == 0, downhill, last.step), convex=False)
        return choose(bend > 0, onward, cut_short)

    def unfinished(last: _ConjugateGradients) -> Array:
        return last.convex & (last.square > CG_GOAL**2 * first_square) & (last.iterations < most)

    start = _ConjugateGradients(jnp.zeros_like(gradient), -gradient, downhill, first_square, 0, True)
    end = lax.while_loop(unfinished, advance, start)
    return end.step, end.convex & (end.square <= CG_SOLVED**2 * first_square)


def descend(plant: Plant, K: Array, mask: Array, max_steps: int = MAX_NEWTON_STEPS) -> tuple[Array, Array]:
    """A stationary gain downhill from K, and its uncertainty: the last Newton step, or inf if there was none."""

    def projected(K: Array) -> Array:
        return jnp.where(mask, ClosedLoop(plant, K, together=True).gradient, 0.0)

    def advance(last: _Newton) -> _Newton:
        loop = ClosedLoop(plant, last.K, together=True)
        diagonal = 2 * jnp.outer(jnp.diag(loop.H), jnp.diag(loop.Y))
        gradient, curvature = jax.linearize(projected, last.K)
        step, solved = _newton_direction(curvature, gradient, diagonal)
        eta = backtrack(loop, step, first=1.0, shrink=0.5, decrease=SUFFICIENT_DECREASE)
        gain_square = jnp.sum(diagonal * last.K**2) + EPS**2 * loop.cost + TINY  # the cost stands in where K = 0
        size = jnp.sqrt(jnp.sum(diagonal * step**2) / gain_square)
        done = (eta == 0) | (size < NEGLIGIBLE_STEP) | ((size < QUADRATIC_STEP) & (size > last.size / 2))
        K = jnp.where(eta > 0, last.K + eta * step, last.K)
        return _Newton(K, jnp.where(solved, step, jnp.inf), size, last.steps + 1, done)

    start = _Newton(K, jnp.full_like(K, jnp.inf), jnp.float64(jnp.inf), 0, False)
    end = lax.while_loop(lambda last: ~last.done & (last.steps < max_steps), advance, start)
    return end.K, end.uncertainty
