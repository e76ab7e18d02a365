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
from flows.closed_loop import ClosedLoop, framed
from flows.design.hewer import restrained_step
from flows.design.local.stationary import descend
from flows.design.obstacles import Mode, least_reachable
from flows.frame import similar_loop
from flows.numerics.extended import rounded_otherwise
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
SHARE_OF_TYPICAL, SHARE_OF_FASTEST = 0.1, 1e-4  # of those rates, the least at which to move poles
FRAGILE = 1e-3  # the share of its margin that rounding the plant may cost a gain
REACH_STEPS = 100  # over which the inputs' reach is summed
UNREACHED = 1e-200  # a state that they move less than this is not moved at all


class _Search(NamedTuple):
    K: Array
    g: Array
    bound: Array  # the g up to which K stabilizes
    rounds: Any
    done: Any


def _natural_rate(plant: Plant) -> Array:
    """How fast the weights ask a continuous loop to be. No part of it is a pole of A, which may be only rounding."""
    A, B, Q, r, xp = plant.A, plant.input_matrix, plant.Q, plant.input_weight.diagonal(), namespace(plant.A)
    direct = xp.sqrt(xp.max(xp.diag(Q) @ B**2 / r))  # zero unless an input acts on a weighted state at once
    hamiltonian = xp.block([[A, B / r[None] @ B.T], [Q, -A.T]])
    typical = xp.exp(xp.linalg.slogdet(hamiltonian)[1] / len(hamiltonian))  # the geometric mean of the optimal poles
    fastest = xp.sqrt(abs(A * A.T).sum())  # of A's own rates, in any units
    return xp.maximum(direct, xp.maximum(SHARE_OF_TYPICAL * typical, SHARE_OF_FASTEST * fastest))


def relaxed_search(
    plant: Plant, state_weights: Array, input_weights: Array, K0: Array = None, pace: float = 1.0
) -> Array:
    """The last gain reached. It stabilizes if the search succeeded.

    The input weights are scaled so that the strongest input is neither cheap nor dear, or with `pace`
    that many times stronger. The search starts from zero, or stays near K0.
    """
    dynamics, A, B, xp = plant.dynamics, plant.A, plant.input_matrix, namespace(plant.A)
    natural_rate = _natural_rate(plant)
    first_g, rate = dynamics.search_scale(dynamics.measure(A), natural_rate)
    strongest = xp.max(state_weights @ B**2 / input_weights) / (pace * rate) ** 2
    Q, R = xp.diag(state_weights), xp.diag(input_weights * xp.where(strongest > 0, strongest, 1.0))

    no_room = NO_ROOM if plant.structure is None else NO_STRUCTURED_ROOM

    def improve(g: Array, K: Array) -> Array:
        relaxed = plant.relaxed(g)._replace(Q=Q, R=R, N=None, Sigma=xp.diag(1 / state_weights))
        if plant.structure is not None:
            return descend(relaxed, K, max_steps=STRUCTURED_STEPS).K
        return K - restrained_step(ClosedLoop(relaxed, K), rate)

    def bound_for(K: Array) -> Array:
        closed, F = similar_loop(plant, K)
        return dynamics.reciprocal(closed.measure(xp.nan_to_num(F, posinf=0.0, neginf=0.0)))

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
            for attempt in dict.fromkeys([backend, Backend.numpy]):  # compiled code keeps to the user's coordinates
                K = np.array(attempt.run(relaxed_search, plant_of(problem), *weights))
                if stabilizes(problem, K):
                    if _is_fragile(plant_of(problem), K):
                        check_reachable(problem, stopped_at(problem, K)[1])
                    return K
    stopped, pole = stopped_at(problem, K)
    weak = check_reachable(problem, pole)
    if dynamics.noise is not None:
        first_gain(problem.replace(noise=None), backend)  # a plant that fails without its noise gets that refusal
        raise InputError(
            "No stabilizing gain was found. Most likely the noise is too strong, since without it there is one: "
            f"{stopped}. Reduce the noise, add inputs, discount the cost, or pass a gain as K0.",
            "noise",
        )
    cause = "" if weak is None else _weak_reach_text(problem, weak)
    raise InputError(
        f"No stabilizing gain was found: {stopped}. {cause}Such a gain may exist, but may need more digits than "
        "float64 has. Pass one as K0, add inputs, or, if the plant was sampled, sample it faster."
    )


def _weak_reach_text(problem: Problem, mode: Mode) -> str:
    where = f"the pole at {pole_text(problem, mode.pole)}, which lives in {states_text(problem, mode.states)}"
    return f"The inputs reach {where}, only by a relative {mode.reach:.0e}. "


def _is_fragile(plant: Plant, K: Floats) -> bool:
    """Whether K owes its margin to the last digits of A and B. A gain can exploit rounding as if it were an input."""
    if framed(plant, K).frame is None:
        return False
    other = plant._replace(A=rounded_otherwise(plant.A).high, B=rounded_otherwise(plant.input_matrix).high)
    first, second = (dynamics.margin(F)[0] for dynamics, F in (similar_loop(plant, K), similar_loop(other, K)))
    return not abs(second - first) < FRAGILE * first


def stopped_at(problem: Problem, K: Floats) -> tuple[str, complex]:
    """The worst pole of a search that failed, in words and as a number."""
    plant = plant_of(problem)
    poles = np.linalg.eigvals(similar_loop(plant, K)[1])
    worst = poles[plant.dynamics.pole_measure(poles).argmax()]
    found = f"a pole at {pole_text(problem, worst)}" if plant.dynamics.has_modes else instability_text(problem, K)
    return f"the search stopped with {found}", worst


def check_reachable(problem: Problem, near: complex) -> Mode | None:
    """Refuse a plant with an unstable pole that no input moves. Otherwise return one that they barely move, if any."""
    mode = least_reachable(plant_of(problem), near)
    if mode is not None and not mode.reach:
        raise InputError(
            "The plant is not stabilizable: to working precision, no input reaches its pole at "
            f"{pole_text(problem, mode.pole)}. That mode lives in {states_text(problem, mode.states)}. "
            "Add an input that acts on it, or take it out of the model."
        )
    return mode
