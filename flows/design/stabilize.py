"""A stabilizing gain by discounting, with no Riccati solution involved.

K stabilizes (gA, gB) for any g < 1/ρ(A − BK). Improving K there pulls the poles in, which lets g
grow, until K stabilizes the plant itself with some margin, or g = 1.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flows.closed_loop import ClosedLoop
from flows.design.evaluate import MARGIN, clearly_stabilizes, evaluation_at, spectral_radius, stabilizes
from flows.design.stationary import descend
from flows.fields import hewer_step
from flows.numerics.compilation import choose, compiled, one_blas_thread
from flows.problem import Plant, Problem, plant_of
from flows.validation.arrays import Floats
from flows.validation.errors import InputError
from flows.validation.masks import Mask, as_mask, check_mask

MAX_DISCOUNTS = 300
SAFE_RADIUS = 0.9  # going on from here would only do the work that the flow is there to show


def discount(plant: Plant, state_weights: Array, input_weights: Array, mask: Array | None = None) -> Array:
    """The last gain reached. It stabilizes if the search succeeded. Only A and B of `plant` are used.

    The input weights are scaled so that the strongest input is neither cheap nor dear.
    """
    A, n = plant.A, len(plant.A)
    B = jnp.eye(n) if plant.B is None else plant.B
    strongest = jnp.max(state_weights @ B**2 / input_weights)
    Q, R = jnp.diag(state_weights), jnp.diag(input_weights * jnp.where(strongest > 0, strongest, 1.0))

    def improve(g: Array, K: Array) -> Array:
        discounted = Plant(g * A, g * B, Q, R, None, jnp.diag(1 / state_weights))
        if mask is not None:
            return descend(discounted, K, mask, max_steps=2)[0]
        return K - hewer_step(ClosedLoop(discounted, K))

    def edge(K: Array) -> Array:
        """The g up to which K stabilizes."""
        return 1 / jnp.maximum(jnp.max(jnp.abs(jnp.linalg.eigvals(A - B @ jnp.nan_to_num(K)))), 1e-3)

    def advance(state: Any) -> Any:
        K, g, limit, count, _ = state
        g = jnp.minimum((g + limit) / 2, 1.0)
        better = improve(g, K)
        new_limit = edge(better)
        worked = jnp.isfinite(better).all() & (new_limit > g)
        stuck = ~worked | (limit - g < MARGIN / 10 * limit)
        K, limit = choose(worked, (better, new_limit), (K, limit))
        return K, g, limit, count + 1, stuck | (g == 1) | (limit > 1 / SAFE_RADIUS)

    K = jnp.zeros(B.T.shape)
    return lax.while_loop(lambda s: ~s[4] & (s[3] < MAX_DISCOUNTS), advance, (K, jnp.float64(0), edge(K), 0, False))[0]


_discount = compiled(discount)


def _weightings(problem: Problem) -> Iterator[tuple[Floats, Floats]]:
    """Weights to try. The first spares the inputs that R makes dear; the others are for awkward units."""
    yield np.ones(problem.n), problem.R.diagonal()
    for states in (np.ones(problem.n), _by_reach(problem)):
        inputs = states @ problem.B**2
        yield states, np.where(inputs > 0, inputs, 1.0)


def _by_reach(problem: Problem) -> Floats:
    """State weights that undo the states' units: one over how far the inputs move each state."""
    A = problem.A / max(spectral_radius(problem.A), 1)
    Z = problem.B / np.maximum(np.abs(problem.B).max(axis=0), 1e-300)
    reach = np.zeros(problem.n)
    for _ in range(min(problem.n, 100)):
        reach, Z = reach + (Z**2).sum(axis=1), A @ Z
    return 1 / np.where(reach > 1e-200, reach, max(reach.max(), 1))


def stabilize(problem: Problem, mask: Any = None) -> Floats:
    """A gain K with ρ(A − BK) < 1: zero if that will do. With `mask`, K has that pattern.

    A plant that no gain stabilizes is refused, with the offending pole. Under a mask the search
    is local, so a failure proves nothing.
    """
    plant = plant_of(problem)
    if mask is not None:
        mask = as_mask(mask)
        check_mask(mask, (problem.m, problem.n))
    K = np.zeros((problem.m, problem.n))
    with one_blas_thread(problem.n):
        # Rounding scatters repeated poles, so near the circle the kernel gets a say as well.
        if clearly_stabilizes(problem, K) or (stabilizes(problem, K) and np.isfinite(evaluation_at(problem, K).cost)):
            return K
        for weights in _weightings(problem):
            K = np.array(_discount(plant, *weights, mask))
            if stabilizes(problem, K):
                return K
    raise _failure(problem, K, mask)


def pole_text(pole: complex) -> str:
    value = f"{pole.real:.6g}" + (f" ± {abs(pole.imag):.6g}i" if abs(pole.imag) > 1e-7 * abs(pole) else "")
    return f"{value} (modulus {abs(pole):.6g})"


def _unreachable_pole(problem: Problem, radius: float) -> complex | None:
    """An unstable pole λ at which [A − λI, B] loses rank. Those near the radius that the search reached come first."""
    from scipy.linalg import matrix_balance

    A, (scale, _) = matrix_balance(problem.A, permute=False, separate=True)
    B = problem.B / scale[:, None]
    B = B / np.maximum(np.linalg.norm(B, axis=0), 1e-300) * np.linalg.norm(A)
    unstable = [pole for pole in np.linalg.eigvals(A) if abs(pole) > 1 - 1e-6 and pole.imag >= 0]
    ranks = [
        (np.linalg.svd(np.hstack([A - pole * np.eye(problem.n), B]), compute_uv=False)[-1], i, pole)
        for i, pole in enumerate(sorted(unstable, key=lambda pole: abs(abs(pole) - radius))[:20])
    ]
    return min(ranks)[2] if ranks and min(ranks)[0] < 1e-7 * np.linalg.norm(A) else None


def _failure(problem: Problem, K: Floats, mask: Mask | None) -> InputError:
    A, B = problem.A, problem.B
    poles = np.linalg.eigvals(A - B @ K)
    pole = poles[np.abs(poles).argmax()]
    if mask is not None:
        stabilize(problem)  # a plant that no gain at all stabilizes gets that refusal
        return InputError(
            f"No stabilizing gain was found under the mask: the search stopped with a pole at {pole_text(pole)}. "
            "The search is local, so this proves nothing: such a gain may exist. "
            "Pass one as K0, or free more entries.",
            "mask",
        )
    if (stuck := _unreachable_pole(problem, abs(pole))) is not None:
        return InputError(
            f"The plant is not stabilizable: to working precision, no input reaches its pole at {pole_text(stuck)}. "
            "Add an input that acts on this mode, or take the mode out of the model."
        )
    return InputError(
        f"The plant is not stabilizable in float64: the search stopped with a pole at {pole_text(pole)}. "
        "Its unstable modes are too many or too fast for its inputs. Sample it faster, or add inputs."
    )
