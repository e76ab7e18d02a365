"""The gradient from simulated rollouts alone. No Lyapunov equation is solved here.

J(K) is the cost of one rollout from x₀ ~ N(0, Σ), and U is uniform on the sphere of radius r among the d free
entries of the gain. The estimate is the mean of

    one point     (d/r²) J(K + U) U
    two points    (d/(2r²)) (J(K + U) − J(K − U)) U, both from the same x₀ and the same noise
"""

from __future__ import annotations

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from discretize.simulation import Motion, roll_out, step_matrix
from flows.analysis.stability import stabilizing_gain
from flows.numerics.linalg import square_root
from flows.plant import Plant
from flows.problem import Problem, has_controller, plant_of
from flows.runtime.backend import namespace, while_loop
from flows.runtime.compilation import compiled
from flows.runtime.strategy import Strategy
from flows.types import TINY, Array, Floats
from flows.validation import arrays
from flows.validation.errors import InputError

BATCH_NUMBERS, SMALLEST_BATCH = 2**14, 64  # a batch's states and perturbations should stay in the cache
LANES = 8  # numbers that the processor takes at once
# A rollout's growth is the cost of its second half over that of its first, and of the batch's mean first half.
GROWING, BLOWN_UP = 1e2, 1e6
GAIN_STREAM, STATE_STREAM, FIRST_NOISE_STREAM = range(3)  # of random numbers; the noise has one for each time


class Sampling(Strategy):
    """How an estimate is made."""

    def __init__(self, rollouts: int, horizon: int, radius: float, points: int, seed: int) -> None:
        self.rollouts, self.horizon = arrays.count("rollouts", rollouts), arrays.count("horizon", horizon)
        self.radius, self.points = arrays.number("radius", radius), arrays.count("points", points)
        if self.points > 2:
            raise InputError(f"points is {points}. Give 1 or 2.", "points")
        self.seed = np.array(arrays.seed_of(seed))  # an array does not recompile

    @property
    def simulations(self) -> int:
        """Per estimate. With two points, each perturbation is simulated twice."""
        return self.points * self.rollouts

    def as_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).item() for name, value in vars(self).items()}


class Estimate(NamedTuple):
    gradient: Any
    S: Any  # the covariance of what is fed back, if it was asked for
    growing: Any  # how many rollouts grew
    blown_up: Any  # and how many of those beyond all use


def check_can_roll_out(problem: Problem) -> None:
    if has_controller(problem):
        raise InputError(
            "Gradients from rollouts are not supported with sensor_noise or an order. Use a field from the model.",
            "problem",
        )
    if not problem.dt:
        raise InputError(
            "Gradients from rollouts are for discrete time, and this plant is in continuous time. "
            "Sample it, with Problem.from_continuous or --sample-time.",
            "problem",
        )


def _normal(xp: Any, names: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
    """Standard normal numbers, which are the same for the same whole numbers `names`, and otherwise independent."""
    if xp is np:
        return np.random.default_rng([len(names), *map(int, names)]).standard_normal(shape)
    from jax import random

    key = functools.reduce(random.fold_in, names[1:], random.key(names[0]))
    return random.normal(key, shape, np.float32).astype(np.float64)  # half the bits take half the time


def _batch_size(plant: Plant, rollouts: int) -> tuple[int, int]:
    """How many batches, and the perturbations in each. They are all of one size, so the last has spare places."""
    fitting = max(BATCH_NUMBERS // (len(plant.A) + math.prod(plant.gain_shape)), SMALLEST_BATCH)
    batches = math.ceil(rollouts / fitting)
    return batches, LANES * math.ceil(rollouts / (LANES * batches))


def _perturbations(free: Array, normal: Array, sampling: Sampling) -> Array:
    """U, as (p, m, rollouts). With two points `normal` holds each column twice, and the second gets the minus sign."""
    xp = namespace(normal)
    U = xp.where(free.T[..., None], normal.reshape(*free.T.shape, -1), 0.0)
    signs = xp.repeat(xp.array([1.0, -1.0][: sampling.points]), U.shape[-1] // sampling.points)
    return sampling.radius * U * (signs / xp.sqrt((U**2).sum(axis=(0, 1))))[None, None]


class _Sums(NamedTuple):
    batches: Any  # done so far
    total: Estimate


def estimate(plant: Plant, K: Array, sampling: Sampling, number: Any = 0, wants_S: bool = False) -> Estimate:
    """Each `number` has its own randomness. NumPy and JAX draw different numbers from one seed."""
    xp, free = namespace(K), namespace(K).asarray(plant.free)
    terms = len(plant.dynamics.noise)
    batches, size = _batch_size(plant, sampling.rollouts)
    root_of_Sigma, matrix = square_root(plant.Sigma), step_matrix(plant)

    def add_batch(sums: _Sums) -> _Sums:
        def draw(stream: Any, rows: int) -> Array:
            """The same for both points."""
            return xp.tile(
                _normal(xp, (sampling.seed, number, sums.batches, stream), (rows, size)), (1, sampling.points)
            )

        counts = xp.tile(sums.batches * size + xp.arange(size) < sampling.rollouts, sampling.points)
        U = _perturbations(free, draw(GAIN_STREAM, K.size), sampling)
        gains, in_S = K.T[..., None] + U, counts if wants_S else None
        roll = functools.partial(roll_out, plant, matrix, gains, lambda t: draw(FIRST_NOISE_STREAM + t, terms), in_S)
        start = Motion(t=0, x=root_of_Sigma @ draw(STATE_STREAM, len(plant.A)), cost=None, S=sums.total.S)
        early = roll(start, (sampling.horizon + 1) // 2)
        late = roll(early, sampling.horizon)
        growth = xp.where(counts, late.cost / (early.cost + early.cost.mean() + TINY), 0.0)
        total = Estimate(
            gradient=sums.total.gradient + (U @ xp.where(counts, early.cost + late.cost, 0.0)).T,
            S=late.S,
            growing=sums.total.growing + (~(growth < GROWING)).sum(),
            blown_up=sums.total.blown_up + (~(growth < BLOWN_UP)).sum(),
        )
        return _Sums(sums.batches + 1, total)

    nothing = Estimate(xp.zeros(K.shape), xp.zeros((K.shape[1],) * 2), xp.int64(0), xp.int64(0))
    total = while_loop(xp, lambda sums: sums.batches < batches, add_batch, _Sums(0, nothing)).total
    gradient = free.sum(dtype=float) / sampling.radius**2 * total.gradient / sampling.simulations
    return total._replace(gradient=gradient, S=total.S / sampling.simulations)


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
    check_can_roll_out(problem)
    sampling = Sampling(rollouts, horizon, radius, points, seed)
    found = compiled(estimate)(plant_of(problem), K, sampling)
    total = f"of {sampling.simulations:,} rollouts"
    remedy = f"A perturbation of radius {sampling.radius:g} can leave the stabilizing set here. Use a smaller radius."
    if found.blown_up or not np.isfinite(found.gradient).all():
        raise InputError(f"{found.blown_up:,} {total} blew up, so their mean says nothing. {remedy}", "radius")
    if found.growing:
        warnings.warn(f"{found.growing:,} {total} grew without settling, and are in the mean. {remedy}", stacklevel=2)
    return np.array(found.gradient)
