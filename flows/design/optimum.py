"""The optimal gain K*, by Hewer's iteration."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flows.closed_loop import ClosedLoop
from flows.design.evaluate import Evaluation, checked, packed_evaluation, unpacked_evaluation
from flows.design.stabilize import pole_text, stabilize
from flows.fields import hewer_step
from flows.numerics.compilation import choose, compiled, one_blas_thread
from flows.problem import Plant, Problem, plant_of, state_weight_floor
from flows.validation.arrays import Floats
from flows.validation.errors import InputError

MAX_HEWER_STEPS = 200


class Limit(NamedTuple):
    """Where a run is headed, and by how much rounding may have moved each entry of that gain."""

    evaluation: Evaluation
    uncertainty: Floats


def hewer(plant: Plant, K: Array) -> tuple[Array, Array, Any]:
    """From a stabilizing K: the last gain, the last step, and whether the steps ended in rounding."""

    def advance(state: Any) -> Any:
        K, _, lowest, previous, count, _, _ = state
        loop = ClosedLoop(plant, K)
        step = hewer_step(loop)
        values = jnp.abs(jnp.diag(loop.X))
        values = values + 1e-20 * jnp.max(values) + 1e-280
        # Column by column against K, weighted by H: a measure without units.
        h = jnp.diag(loop.H)
        size = jnp.max((h @ step**2) / (h @ K**2 + 1e-12 * values))
        # Exact arithmetic lowers X at every step, so a step that neither shrinks nor lowers it is noise.
        noise = (size >= previous / 4) & jnp.all(values >= lowest * (1 - 1e-9))
        failed = ~jnp.isfinite(step).all()
        moved = choose(failed, (K, state[1]), (K - step, step))
        return *moved, jnp.minimum(values, lowest), size, count + 1, (size < 1e-26) | noise, failed

    def unfinished(state: Any) -> Array:
        *_, count, settled, failed = state
        return ~settled & ~failed & (count < MAX_HEWER_STEPS)

    start = (K, jnp.zeros_like(K), jnp.full(K.shape[1], jnp.inf), jnp.float64(jnp.inf), 0, False, False)
    K, step, *_, settled, failed = lax.while_loop(unfinished, advance, start)
    return K, step, settled & ~failed


@compiled
def _solve(plant: Plant, K: Array) -> tuple[Array, Array, Any, Array]:
    K, step, settled = hewer(plant, K)
    return K, step, settled, packed_evaluation(plant, K)


_solved: "WeakKeyDictionary[Problem, Limit]" = WeakKeyDictionary()


def optimal_limit(problem: Problem, start: Floats | None = None) -> Limit:
    """K* with its uncertainty, solved once per problem. `start` is a stabilizing gain, if one is at hand."""
    plant = plant_of(problem)
    if problem not in _solved:
        with one_blas_thread(problem.n):
            K, step, settled, packed = _solve(plant, stabilize(problem) if start is None else start)
            best = unpacked_evaluation(K, packed)
            if state_weight_floor(problem) == 0:
                _check_visible(problem, best, bool(settled))
        if not settled:
            raise InputError(
                "The optimal gain cannot be computed in float64: the closed loop is too ill-conditioned, "
                "or has a pole within 1e-12 of the unit circle. Rescale the states and weights, or resample."
            )
        _solved[problem] = Limit(checked(best, "the optimum"), np.abs(step))
    return _solved[problem]


def optimum(problem: Problem) -> Evaluation:
    """`evaluate` at the optimal gain K*. It refuses a problem that has no stabilizing optimum."""
    return optimal_limit(problem).evaluation.copy()


def _check_visible(problem: Problem, last: Evaluation, settled: bool) -> None:
    """Refuse a pole on the unit circle that costs nothing: K creeps to the edge of the stabilizing set."""
    from scipy.linalg import matrix_balance

    A, B, Q, R, N = problem.A, problem.B, problem.Q, problem.R, problem.N
    poles, modes = np.linalg.eig(A - B @ last.K)
    near = np.abs(poles) > 0.98
    if settled:
        # Rounding in Q and X gives a hidden mode a cost of its own size, and so a false optimum.
        W = Q + last.K.T @ R @ last.K - 2 * N @ last.K
        price = np.sum(modes.conj() * ((W + W.T) / 2 @ modes), axis=0).real
        rounding = np.sum(np.abs(modes) * ((np.abs(Q) + np.abs(last.X)) @ np.abs(modes)), axis=0)
        near &= ~(price > 1e-13 * rounding)
    if not near.any():
        return
    free = matrix_balance(A - B @ np.linalg.solve(R, N.T), permute=False)[0]
    free_poles = np.linalg.eigvals(free)
    for pole in sorted(poles[near], key=abs, reverse=True)[:10]:
        nearest = free_poles[np.abs(free_poles - pole).argmin()]
        if abs(nearest) < 0.9:
            continue
        # Unlike an eigenvalue, a singular value stays sharp at a repeated pole.
        values = np.linalg.svd(free - nearest / abs(nearest) * np.eye(problem.n), compute_uv=False)
        if values[-1] < 1e-13 * max(values[0], 1):
            raise InputError(
                f"There is no stabilizing optimum: the pole at {pole_text(nearest / abs(nearest))} lies on the "
                "unit circle and is invisible to Q, so the cost falls all the way to the edge of the "
                "stabilizing set. Give that mode a weight, for instance by adding a small multiple of I to Q.",
                "Q",
            )
