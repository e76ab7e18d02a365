"""The gradient from simulated rollouts alone. No Lyapunov equation is solved here.

J(K) is the cost of one rollout from x₀ ~ N(0, Σ), and U is uniform on the sphere of radius r among the d free
entries of the gain. The estimate is the mean of

    one point     (d/r²) J(K + U) U
    two points    (d/(2r²)) (J(K + U) − J(K − U)) U, both from the same x₀ and the same noise

It runs on JAX. The rollouts of a batch lie along the last axis, where the processor takes several at once.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.design.stability import stabilizing_gain
from flows.numerics.compilation import compiled
from flows.numerics.linalg import square_root
from flows.numerics.strategy import Strategy
from flows.numerics.types import TINY, Array, Floats
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.validation import arrays
from flows.validation.errors import InputError

BATCH_NUMBERS, SMALLEST_BATCH = 2**15, 32  # a batch's states and perturbations should stay in the cache
WRITTEN_OUT = 8  # a product with up to this many columns is a plain sum, which XLA fuses with its neighbours
# A rollout's growth is the cost of its second half over that of its first, and of the batch's mean first half.
GROWING, BLOWN_UP = 1e2, 1e6
LARGEST_SEED = 2**63


class Sampling(Strategy):
    """How an estimate is made."""

    def __init__(self, rollouts: int, horizon: int, radius: float, points: int, seed: int) -> None:
        self.rollouts, self.horizon = arrays.count("rollouts", rollouts), arrays.count("horizon", horizon)
        self.radius, self.points = arrays.number("radius", radius), arrays.count("points", points)
        if self.points > 2:
            raise InputError(f"points is {points}. Give 1 or 2.", "points")
        self.seed = np.array(arrays.count("seed", seed, 0) % LARGEST_SEED)  # an array does not recompile


class Estimate(NamedTuple):
    gradient: Any
    S: Any  # the covariance of what is fed back, if it was asked for
    growing: Any  # how many rollouts grew
    blown_up: Any  # and how many of those beyond all use


def check_discrete(problem: Problem) -> None:
    if not problem.dt:
        raise InputError(
            "Gradients from rollouts are for discrete time, and this plant is in continuous time. "
            "Sample it, with Problem.from_continuous or --sample-time.",
            "problem",
        )


def _times(matrix: Array, x: Array) -> Array:
    """For x of shape (points, columns, batch)."""
    if matrix.shape[1] > WRITTEN_OUT:
        return matrix @ x
    return _each_times(matrix[None, :, :, None], x)


def _each_times(matrices: Array, x: Array) -> Array:
    """With a matrix for each rollout, along the last axis."""
    if x.shape[1] > WRITTEN_OUT:
        return (matrices * x[:, None]).sum(axis=2)
    return sum(matrices[:, :, j] * x[:, j, None] for j in range(x.shape[1]))


def _roll_out(plant: Plant, gains: Array, x: Array, counts: Array, horizon: int, key: Any, wants_S: bool) -> Any:
    """The costs of the first and the second half of each rollout, and the sum of yyᵀ over those that count."""
    import jax

    xp, C = jax.numpy, None if plant.structure is None else plant.structure.C
    B, R, noise = plant.input_matrix, plant.input_weight, plant.dynamics.noise

    def step(t: Any, state: Any) -> Any:
        x, cost, S = state
        y = x if C is None else _times(C, x)
        u = -_each_times(gains, y)
        by_state = _times(plant.Q, x) if plant.N is None else _times(plant.Q, x) + 2 * _times(plant.N, u)
        ones = xp.ones((1, x.shape[1] + u.shape[1]))
        cost = cost + _times(ones, xp.concatenate([x * by_state, u * _times(R, u)], axis=1))[:, 0]
        following = _times(plant.A, x) + _times(B, u)
        if noise is not None:
            ws = jax.random.normal(jax.random.fold_in(key, t), (len(noise[0]), x.shape[-1]))
            following += sum(w[None, None] * (_times(A, x) + _times(B, u)) for w, A, B in zip(ws, *noise, strict=True))
        return following, cost, S + (xp.where(counts, y, 0.0) @ y.mT).sum(axis=0) if wants_S else S

    nothing, half = xp.zeros((len(x), x.shape[-1])), (horizon + 1) // 2
    x, early, S = jax.lax.fori_loop(0, half, step, (x, nothing, xp.zeros((gains.shape[2],) * 2)))
    _, late, S = jax.lax.fori_loop(half, horizon, step, (x, nothing, S))
    return early, late, S


def estimate(plant: Plant, K: Array, sampling: Sampling, number: Any = 0, wants_S: bool = False) -> Estimate:
    """Each `number` has its own randomness."""
    import jax

    xp, random, structure, n = jax.numpy, jax.random, plant.structure, len(plant.A)
    free = xp.ones(K.shape, bool) if structure is None or structure.mask is None else structure.mask
    batches = -(-sampling.rollouts // max(BATCH_NUMBERS // (n + K.size), SMALLEST_BATCH))
    size, root = -(-sampling.rollouts // batches), square_root(plant.Sigma)
    signs, key = xp.array([1.0, -1.0][: sampling.points]), random.fold_in(random.key(sampling.seed), number)

    def add_batch(batch: Any, total: Estimate) -> Estimate:
        for_U, for_x, for_noise = random.split(random.fold_in(key, batch), 3)
        counts = batch * size + xp.arange(size) < sampling.rollouts  # the last batch may have spare places
        U = xp.where(free[..., None], random.normal(for_U, (*K.shape, size)), 0.0)
        U = sampling.radius * U / xp.sqrt((U**2).sum(axis=(0, 1), keepdims=True))
        x0 = xp.broadcast_to(root @ random.normal(for_x, (n, size)), (len(signs), n, size))
        gains = K[None, ..., None] + signs[:, None, None, None] * U[None]
        early, late, S = _roll_out(plant, gains, x0, counts, sampling.horizon, for_noise, wants_S)
        growth = late / (early + early.mean() + TINY)
        flagged = ((counts[None] & ~(growth < limit)).sum() for limit in (GROWING, BLOWN_UP))
        return jax.tree.map(xp.add, total, Estimate(U @ xp.where(counts, signs @ (early + late), 0.0), S, *flagged))

    nothing = Estimate(xp.zeros(K.shape), xp.zeros((K.shape[1],) * 2), xp.int64(0), xp.int64(0))
    total, count = jax.lax.fori_loop(0, batches, add_batch, nothing), sampling.points * sampling.rollouts
    return total._replace(
        gradient=free.sum(dtype=float) / sampling.radius**2 * total.gradient / count, S=total.S / count
    )


def estimate_gradient(
    problem: Problem, K: ArrayLike, *, rollouts: int, horizon: int, radius: float, points: int = 2, seed: int = 0
) -> Floats:
    """∇f at K, estimated from the costs of simulated rollouts. It has the shape of K, and is zero off a mask.

    Rollouts that blow up are an error, and those that merely grow give a warning.

    Args:
        problem: a plant in discrete time, with or without noise.
        K: a stabilizing gain.
        rollouts: how many random perturbations of K to try. The error falls as one over the root of this.
        horizon: the steps of each rollout. It should let the state die out.
        radius: the Frobenius norm of each perturbation. All gains this near K should stabilize.
        points: 2 simulates each perturbation with both signs, which is far more accurate than 1.
        seed: the same seed gives the same estimate.

    Example:
        >>> lf.estimate_gradient(lf.Problem(A=1, B=1), 1, rollouts=100_000, horizon=20, radius=0.01).round(1)
        array([[2.]])
    """
    K = stabilizing_gain(problem, "K", K)
    check_discrete(problem)
    sampling = Sampling(rollouts, horizon, radius, points, seed)
    found = compiled(estimate)(plant_of(problem), K, sampling)
    total = f"of {sampling.points * sampling.rollouts:,} rollouts"
    remedy = f"A perturbation of radius {sampling.radius:g} can leave the stabilizing set here. Use a smaller radius."
    if found.blown_up or not np.isfinite(found.gradient).all():
        raise InputError(f"{found.blown_up:,} {total} blew up, so their mean says nothing. {remedy}", "radius")
    if found.growing:
        warnings.warn(f"{found.growing:,} {total} grew without settling, and are in the mean. {remedy}", stacklevel=2)
    return np.array(found.gradient)
