"""A stabilizing gain by discounting, with no Riccati solution involved.

Any gain stabilizes a plant that is relaxed enough: (gA, gB) in discrete time, and A + gI in continuous time.
Improving K there pulls the poles in, which lets g grow, until K stabilizes the plant itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at
from flows.analysis.stability import MARGIN, clearly_stabilizes, instability_text, pole_text, stabilizes, states_text
from flows.closed_loop import ClosedLoop
from flows.design.obstacles import unreachable_pole
from flows.design.stationary import descend
from flows.fields import hewer_step
from flows.numerics.spectra import spectral_radius
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.runtime.backend import Backend, choose, namespace, while_loop
from flows.runtime.threads import one_blas_thread
from flows.types import TINY, Array, Floats
from flows.validation.errors import InputError

MAX_DISCOUNTS = 300
SAFE_ROOM = 1 / 9  # beyond the edge, as at a spectral radius of 0.9: going on would do the work of the flow
NO_ROOM = MARGIN / 10  # the search is stuck when g has come this near its bound, relatively
NO_STRUCTURED_ROOM = 1e-9  # a local search gives up sooner, since another start may do better
STRUCTURED_STEPS = 2  # of Newton's method per round: they gain about as much as one of Hewer's
NEAR_START = 0.2  # of the way from the bound to the usual first g
REACH_STEPS = 100  # over which the inputs' reach is summed
UNREACHED = 1e-200  # a state that they move less than this is not moved at all


class _Search(NamedTuple):
    K: Array
    g: Array
    bound: Array  # the g up to which K stabilizes
    rounds: Any
    done: Any


def relaxed_search(
    plant: Plant, state_weights: Array, input_weights: Array, K0: Array = None, pace: float = 1.0
) -> Array:
    """The last gain reached. It stabilizes if the search succeeded.

    The input weights are scaled so that the strongest input is neither cheap nor dear, or with `pace`
    that many times stronger. The search starts from zero, or stays near K0.
    """
    dynamics, A, B, xp = plant.dynamics, plant.A, plant.input_matrix, namespace(plant.A)
    natural_rate = xp.sqrt(xp.max(xp.diag(plant.Q) @ B**2 / xp.diag(plant.input_weight)))
    first_g, rate = dynamics.search_scale(dynamics.measure(A), natural_rate)
    strongest = xp.max(state_weights @ B**2 / input_weights) / (pace * rate) ** 2
    Q, R = xp.diag(state_weights), xp.diag(input_weights * xp.where(strongest > 0, strongest, 1.0))

    no_room = NO_ROOM if plant.structure is None else NO_STRUCTURED_ROOM

    def improve(g: Array, K: Array) -> Array:
        relaxed = plant.relaxed(g)._replace(Q=Q, R=R, N=None, Sigma=xp.diag(1 / state_weights))
        if plant.structure is not None:
            return descend(relaxed, K, max_steps=STRUCTURED_STEPS).K
        return K - hewer_step(ClosedLoop(relaxed, K))

    def bound_for(K: Array) -> Array:
        F = xp.nan_to_num(plant.closed(K), posinf=0.0, neginf=0.0)
        return dynamics.reciprocal(plant.dynamics_under(K).measure(F))

    def advance(last: _Search) -> _Search:
        g = xp.minimum((last.g + last.bound) / 2, dynamics.edge)
        better = improve(g, last.K)
        bound = bound_for(better)
        worked = xp.isfinite(better).all() & (bound > g)
        stuck = ~worked | (last.bound - g < no_room * (last.bound - first_g))
        K, bound = choose(worked, (better, bound), (last.K, last.bound))
        arrived = (g == dynamics.edge) | (bound > dynamics.edge + SAFE_ROOM * rate)
        return _Search(K, g, bound, last.rounds + 1, stuck | arrived)

    K = xp.zeros(plant.gain_shape) if K0 is None else K0
    g = first_g
    if K0 is not None and K0.any():  # a heavy discount would make the search forget its start
        first_g = dynamics.search_scale(plant.measure(K), natural_rate)[0]
        g = bound_for(K) - NEAR_START * (bound_for(K) - first_g)
    start = _Search(K, g, bound_for(K), 0, xp.bool_(False))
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


def zero_will_do(problem: Problem, backend: Backend) -> bool:
    """Rounding scatters repeated poles, so near the edge of stability the kernel gets a say as well."""
    K = np.zeros((problem.m, problem.p))
    if clearly_stabilizes(problem, K):
        return True
    return stabilizes(problem, K) and bool(np.isfinite(evaluation_at(problem, K, backend).cost))


def first_gain(problem: Problem, backend: Backend) -> Floats:
    """A stabilizing gain for a problem with no structure."""
    dynamics = plant_of(problem).dynamics
    backend = backend if dynamics.has_modes else Backend.numpy  # only a measure from eigenvalues can be compiled
    with one_blas_thread(problem.n):
        if zero_will_do(problem, backend):
            return np.zeros((problem.m, problem.n))
        for weights in _weightings(problem):
            K = np.array(backend.run(relaxed_search, plant_of(problem), *weights))
            if stabilizes(problem, K):
                return K
    stopped, pole = stopped_at(problem, K)
    check_reachable(problem, pole)
    if dynamics.noise is not None:
        first_gain(problem.replace(noise=None), backend)  # a plant that fails without its noise gets that refusal
        raise InputError(
            f"The noise is too strong for any gain to stabilize the plant in mean square: {stopped}. Without the "
            "noise it is stabilizable. Reduce the noise, add inputs, or discount the cost.",
            "noise",
        )
    raise InputError(
        f"The plant is not stabilizable in float64: {stopped}. Its unstable modes are too many or too fast for "
        "its inputs. Add inputs, or, if it was sampled, sample it faster."
    )


def stopped_at(problem: Problem, K: Floats) -> tuple[str, complex]:
    """The worst pole of a search that failed, in words and as a number."""
    plant = plant_of(problem)
    poles = np.linalg.eigvals(plant.closed(K))
    worst = poles[plant.dynamics.pole_measure(poles).argmax()]
    found = f"a pole at {pole_text(problem, worst)}" if plant.dynamics.has_modes else instability_text(problem, K)
    return f"the search stopped with {found}", worst


def check_reachable(problem: Problem, near: complex) -> None:
    """Refuse a plant with an unstable pole that no input moves. Those `near` this one are examined first."""
    if (mode := unreachable_pole(plant_of(problem), near)) is not None:
        raise InputError(
            "The plant is not stabilizable: to working precision, no input reaches its pole at "
            f"{pole_text(problem, mode.pole)}. That mode lives in {states_text(problem, mode.states)}. "
            "Add an input that acts on it, or take it out of the model."
        )
