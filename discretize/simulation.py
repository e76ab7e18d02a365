"""Many rollouts at once, each under a gain of its own, on NumPy or on JAX.

The rollouts lie along the last axis, where the processor takes several at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.numerics.linalg import square_root
from flows.plant import Plant, step_terms
from flows.runtime.backend import namespace, while_loop
from flows.types import Array

WRITTEN_OUT = 32  # a sum of up to this many terms is written out, so that XLA fuses it with its neighbours


def _inner(left: Array, right: Array) -> Array:
    """The sum of their product along the first axis."""
    if type(left) is np.ndarray or len(left) > WRITTEN_OUT:
        return (left * right).sum(axis=0)
    return sum(left[j] * right[j] for j in range(len(left)))


def step_matrix(plant: Plant) -> Array:
    """Times (x, u) it gives Ax + Bu, then each Aᵢx + Bᵢu, and last a vector whose square is the stage cost."""
    xp, N = namespace(plant.A), plant.cross_term
    root = square_root(xp.block([[plant.Q, N], [N.T, plant.input_weight]]))
    return xp.concatenate([*step_terms(plant), root.T])


class Motion(NamedTuple):
    t: Any
    x: Array  # (n, rollouts)
    cost: Array  # of each rollout
    S: Array  # the sum of yyᵀ


def roll_out(
    plant: Plant, matrix: Array, gains: Array, draw: Callable[[Any], Array], counts: Array, start: Motion, until: int
) -> Motion:
    """`gains` is (p, m, rollouts). `draw` gives the noise at a time, and `counts` the rollouts that enter S, if any."""
    xp, n, C = namespace(gains), len(plant.A), plant.C

    def step(now: Motion) -> Motion:
        y = now.x if C is None else C @ now.x
        rows = matrix @ xp.concatenate([now.x, -_inner(gains, y[:, None])])
        x, noise, priced = rows[:n], rows[n : -matrix.shape[1]], rows[-matrix.shape[1] :]
        if len(noise):
            x = x + _inner(draw(now.t)[:, None], noise.reshape(-1, *x.shape))
        S = now.S if counts is None else now.S + xp.where(counts, y, 0.0) @ y.T
        return Motion(now.t + 1, x, now.cost + _inner(priced, priced), S)

    return while_loop(xp, lambda now: now.t < until, step, start._replace(cost=xp.zeros(gains.shape[-1])))
