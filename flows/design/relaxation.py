"""A stabilizing gain by discounting, with no Riccati solution involved.

Any gain stabilizes a plant that is relaxed enough: (gA, gB) in discrete time, and A + gI in continuous time.
Improving K there pulls the poles in, which lets g grow, until K stabilizes the plant itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.evaluate import evaluation_at
from flows.design.obstacles import unreachable_pole
from flows.design.stability import MARGIN, clearly_stabilizes, pole_text, stabilizes, states_text
from flows.design.stationary import descend
from flows.fields import hewer_step
from flows.numerics.backend import Backend, choose, namespace, while_loop
from flows.numerics.spectra import spectral_radius
from flows.numerics.threads import one_blas_thread
from flows.numerics.types import TINY, Array, Floats, Mask
from flows.plant import Plant
from flows.problem import Problem, check_problem, plant_of
from flows.validation.errors import InputError
from flows.validation.masks import as_mask, check_mask

MAX_DISCOUNTS = 300
SAFE_ROOM = 1 / 9  # beyond the edge, as at a spectral radius of 0.9: going on would do the work of the flow
NO_ROOM = MARGIN / 10  # the search is stuck when g has come this near its bound, relatively
MASKED_STEPS = 2  # of Newton's method per round: they gain about as much as one of Hewer's
REACH_STEPS = 100  # over which the inputs' reach is summed
UNREACHED = 1e-200  # a state that they move less than this is not moved at all


class _Search(NamedTuple):
    K: Array
    g: Array
    bound: Array  # the g up to which K stabilizes
    rounds: Any
    done: Any


def discount(plant: Plant, state_weights: Array, input_weights: Array, mask: Array | None = None) -> Array:
    """The last gain reached. It stabilizes if the search succeeded.

    The input weights are scaled so that the strongest input is neither cheap nor dear.
    """
    dynamics, A, B, xp = plant.dynamics, plant.A, plant.input_matrix, namespace(plant.A)
    natural_rate = xp.sqrt(xp.max(xp.diag(plant.Q) @ B**2 / xp.diag(plant.input_weight)))
    first_g, rate = dynamics.search_scale(dynamics.measure(A), natural_rate)
    strongest = xp.max(state_weights @ B**2 / input_weights) / rate**2
    Q, R = xp.diag(state_weights), xp.diag(input_weights * xp.where(strongest > 0, strongest, 1.0))

    def improve(g: Array, K: Array) -> Array:
        relaxed = Plant(dynamics, *dynamics.relaxed(A, B, g), Q, R, None, xp.diag(1 / state_weights))
        if mask is not None:
            return descend(relaxed, K, mask, max_steps=MASKED_STEPS)[0]
        return K - hewer_step(ClosedLoop(relaxed, K))

    def bound_for(K: Array) -> Array:
        return dynamics.reciprocal(dynamics.measure(xp.nan_to_num(A - B @ K, posinf=0.0, neginf=0.0)))

    def advance(last: _Search) -> _Search:
        g = xp.minimum((last.g + last.bound) / 2, dynamics.edge)
        better = improve(g, last.K)
        bound = bound_for(better)
        worked = xp.isfinite(better).all() & (bound > g)
        stuck = ~worked | (last.bound - g < NO_ROOM * (last.bound - first_g))
        K, bound = choose(worked, (better, bound), (last.K, last.bound))
        arrived = (g == dynamics.edge) | (bound > dynamics.edge + SAFE_ROOM * rate)
        return _Search(K, g, bound, last.rounds + 1, stuck | arrived)

    K = xp.zeros(B.T.shape)
    start = _Search(K, first_g, bound_for(K), 0, xp.bool_(False))
    return while_loop(xp, lambda last: ~last.done & (last.rounds < MAX_DISCOUNTS), advance, start).K


def _weightings(problem: Problem) -> Iterator[tuple[Floats, Floats]]:
    """Weights to try. The first spares the inputs that R makes dear; the others are for awkward units."""
    yield np.ones(problem.n), problem.R.diagonal()
    for states in (np.ones(problem.n), _by_reach(problem)):
        inputs = states @ problem.B**2
        yield states, np.where(inputs > 0, inputs, 1.0)


def _by_reach(problem: Problem) -> Floats:
    """State weights that undo the states' units: one over how far the inputs move each state."""
    A = problem.A / max(spectral_radius(problem.A), 1)
    Z = problem.B / np.maximum(np.abs(problem.B).max(axis=0), TINY)
    reach = np.zeros(problem.n)
    for _ in range(min(problem.n, REACH_STEPS)):
        reach, Z = reach + (Z**2).sum(axis=1), A @ Z
    return 1 / np.where(reach > UNREACHED, reach, max(reach.max(), 1))


def stabilize(problem: Problem, mask: Any = None) -> Floats:
    """A gain K for which A − BK is stable: zero if that will do.

    Args:
        problem: the plant. One that no gain stabilizes is refused, with the offending pole.
        mask: the pattern that K must have. The search is then local, so a failure proves nothing.

    Example:
        >>> K = lf.stabilize(lf.Problem(A=2, B=1))
        >>> abs(2 - K.item()) < 1
        True
    """
    check_problem(problem)
    return first_gain(problem, None if mask is None else as_mask(mask), Backend.numpy)


def first_gain(problem: Problem, mask: Mask | None, backend: Backend) -> Floats:
    """`stabilize`, on either backend. The search under a mask runs on NumPy only."""
    if mask is not None:
        check_mask(mask, (problem.m, problem.n))
        backend = Backend.numpy
    K = np.zeros((problem.m, problem.n))
    with one_blas_thread(problem.n):
        # Rounding scatters repeated poles, so near the circle the kernel gets a say as well.
        if clearly_stabilizes(problem, K) or (
            stabilizes(problem, K) and np.isfinite(evaluation_at(problem, K, backend).cost)
        ):
            return K
        for weights in _weightings(problem):
            K = np.array(backend.run(discount, plant_of(problem), *weights, mask))
            if stabilizes(problem, K):
                return K
    raise _failure(problem, K, mask)


def _failure(problem: Problem, K: Floats, mask: Mask | None) -> InputError:
    plant = plant_of(problem)
    poles = np.linalg.eigvals(plant.closed(K))
    worst = poles[plant.dynamics.pole_measure(poles).argmax()]
    stopped = f"the search stopped with a pole at {pole_text(problem, worst)}"
    if mask is not None:
        stabilize(problem)  # a plant that no gain at all stabilizes gets that refusal
        return InputError(
            f"No stabilizing gain was found under the mask: {stopped}. "
            "The search is local, so this proves nothing: such a gain may exist. "
            "Pass one as K0, or free more entries.",
            "mask",
        )
    check_reachable(problem, worst)
    return InputError(
        f"The plant is not stabilizable in float64: {stopped}. Its unstable modes are too many or too fast for "
        "its inputs. Add inputs, or, if it was sampled, sample it faster."
    )


def check_reachable(problem: Problem, near: complex) -> None:
    """Refuse a plant with an unstable pole that no input moves. Those `near` this one are examined first."""
    if (mode := unreachable_pole(plant_of(problem), near)) is not None:
        raise InputError(
            "The plant is not stabilizable: to working precision, no input reaches its pole at "
            f"{pole_text(problem, mode.pole)}. That mode lives in {states_text(problem, mode.states)}. "
            "Add an input that acts on it, or take it out of the model."
        )
