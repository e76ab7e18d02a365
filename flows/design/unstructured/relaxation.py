"""A stabilizing gain by discounting, with no Riccati solution involved.

Any gain stabilizes a plant that is relaxed enough: (gA, gB) in discrete time, and A + gI in continuous time.
Improving K there pulls the poles in, which lets g grow, until K stabilizes the plant itself.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at
from flows.analysis.stability import MARGIN, clearly_stabilizes, instability_text, pole_text, stabilizes, states_text
from flows.closed_loop import ClosedLoop, framed
from flows.design.unstructured.hewer import damped_step
from flows.design.unstructured.obstacles import Mode, least_reachable
from flows.dynamics.base import margin_of, measure_of
from flows.frame import similar_loop
from flows.numerics.extended import perturbed_by_rounding
from flows.numerics.spectra import spectral_radius
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.runtime.backend import Backend, choose, namespace, while_loop
from flows.runtime.threads import one_blas_thread
from flows.types import TINY, Array, Floats
from flows.validation.errors import InputError

MAX_DISCOUNTS = 300
MOST_FAILED_STEPS = 4  # each is followed by a new try at the next g
SAFE_ROOM = 1 / 9  # beyond the edge, as at a spectral radius of 0.9: going on would do the work of the flow
NO_ROOM = MARGIN / 10  # the search is stuck when g has come this near its bound, relatively
MARGIN_SENSITIVITY = 1e-3  # the share of its margin that rounding the plant may cost a gain
REACH_STEPS = 100  # over which the inputs' reach is summed
UNREACHED = 1e-200  # a state that they move less than this is not moved at all


class Relaxation:
    """The plant at each g, under weights of the search's own.

    The input weights are scaled so that the strongest input is neither cheap nor dear, or with `pace` that many times
    stronger.
    """

    def __init__(self, plant: Plant, state_weights: Array, input_weights: Array, pace: float = 1.0) -> None:
        self.plant, self.discounting, xp = plant, plant.dynamics.discounting, namespace(plant.A)
        self.natural_rate = plant.natural_rate()
        self.first_g, self.rate = self.discounting.search_scale(measure_of(plant.dynamics, plant.A), self.natural_rate)
        strongest = xp.max(state_weights @ plant.input_matrix**2 / input_weights) / (pace * self.rate) ** 2
        R = xp.diag(input_weights * xp.where(strongest > 0, strongest, 1.0))
        self.weighted = plant.reweighted(Q=xp.diag(state_weights), R=R, N=None, Sigma=xp.diag(1 / state_weights))

    def at(self, g: Array) -> Plant:
        return self.weighted.relaxed(g)

    def bound_for(self, K: Array) -> Array:
        """The g up to which K stabilizes."""
        closed, F = similar_loop(self.plant, K)
        measure = measure_of(closed, namespace(F).nan_to_num(F, posinf=0.0, neginf=0.0))
        return self.discounting.reciprocal(measure ** (1 / closed.power))

    def has_arrived(self, g: Array, bound: Array) -> Any:
        return (g == self.plant.edge) | (bound > self.plant.edge + SAFE_ROOM * self.rate)


class _Search(NamedTuple):
    K: Array
    g: Array
    bound: Array
    rounds: Any
    failed_steps: Any  # steps that rounding has spoilt
    done: Any


def relaxed_search(plant: Plant, state_weights: Array, input_weights: Array) -> Array:
    """The last gain reached from zero, where any gain is allowed. It stabilizes if the search succeeded."""
    relaxation, xp = Relaxation(plant, state_weights, input_weights), namespace(plant.A)

    def advance(last: _Search) -> _Search:
        g = xp.minimum((last.g + last.bound) / 2, plant.edge)
        better = last.K - damped_step(ClosedLoop(relaxation.at(g), last.K), relaxation.rate)
        bound = relaxation.bound_for(better)
        worked = xp.isfinite(better).all() & (bound > g)
        failed_steps = choose(worked, last.failed_steps, last.failed_steps + 1)
        stuck = (failed_steps > MOST_FAILED_STEPS) | (last.bound - g < NO_ROOM * (last.bound - relaxation.first_g))
        K, bound = choose(worked, (better, bound), (last.K, last.bound))
        return _Search(K, g, bound, last.rounds + 1, failed_steps, stuck | relaxation.has_arrived(g, bound))

    K = xp.zeros(plant.gain_shape)
    start = _Search(K, relaxation.first_g, relaxation.bound_for(K), 0, 0, xp.bool_(False))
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


def zero_stabilizes(problem: Problem, backend: Backend) -> bool:
    """Rounding scatters repeated poles, so near the edge of stability the cost must be finite too."""
    K = np.zeros(plant_of(problem).gain_shape)
    if clearly_stabilizes(problem, K):
        return True
    return stabilizes(problem, K) and bool(np.isfinite(evaluation_at(problem, K, backend).cost))


def first_gain(problem: Problem, backend: Backend) -> Floats:
    """A stabilizing gain for a problem with no structure: zero, or else `searched_gain`."""
    with one_blas_thread(problem.n):
        if zero_stabilizes(problem, backend):
            return np.zeros((problem.m, problem.n))
    return searched_gain(problem, backend)


def searched_gain(problem: Problem, backend: Backend) -> Floats:
    """The end of the search. It has a margin of stability even where zero has next to none."""
    dynamics = plant_of(problem).dynamics
    backend = backend if dynamics.has_modes else Backend.numpy  # only a measure from eigenvalues can be compiled
    with one_blas_thread(problem.n):
        for weights in _weightings(problem):
            for attempt in dict.fromkeys([backend, Backend.numpy]):  # compiled code keeps to the user's coordinates
                K = np.array(attempt.run(relaxed_search, plant_of(problem), *weights))
                if stabilizes(problem, K):
                    if _is_sensitive_to_rounding(plant_of(problem), K):
                        check_reachable(problem, stopped_at(problem, K)[1])
                    return K
    stopped, pole = stopped_at(problem, K)
    weak = check_reachable(problem, pole)
    if not dynamics.has_modes:
        first_gain(problem.replace(noise=None), backend)  # a plant whose very poles cannot be moved gets that refusal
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


def _is_sensitive_to_rounding(plant: Plant, K: Floats) -> bool:
    """Whether K owes its margin to the last digits of A and B. Rounding can make a pole controllable."""
    if framed(plant, K).frame is None:
        return False
    other = plant._replace(A=perturbed_by_rounding(plant.A).high, B=perturbed_by_rounding(plant.input_matrix).high)
    first, second = (margin_of(dynamics, F)[0] for dynamics, F in (similar_loop(plant, K), similar_loop(other, K)))
    return not abs(second - first) < MARGIN_SENSITIVITY * first


def stopped_at(problem: Problem, K: Floats) -> tuple[str, complex]:
    """The worst pole of a search that failed, in words and as a number."""
    plant = plant_of(problem)
    poles = np.linalg.eigvals(similar_loop(plant, K)[1])
    worst = poles[plant.dynamics.region.pole_measure(poles).argmax()]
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
