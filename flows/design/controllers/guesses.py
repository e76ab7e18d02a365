"""Controllers from which to search for one that stabilizes, and so the default start of a run."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.controllers.balancing import balanced, controller_rate, order_of, truncated, with_idle_states
from flows.design.controllers.lqg import check_detectable, lqg
from flows.design.unstructured.solution import optimal_limit
from flows.problem import Problem, plant_of, sensor_noise_or_zero, sensors_of, unstructured, with_order
from flows.types import TINY, Floats
from flows.validation.errors import InputError

DETUNING = 4  # the factor on R and V that makes the first guess a fair controller, but not the best
FAINT_NOISE = 1e-4  # of its signal's variance: what an exact sensor is given, so that there is a Kalman filter
WEIGHT_DECADES = 1.5  # up and down, of the weights and variances of a random design
COUPLING = 0.1  # of their natural sizes: the entries that couple a controller's idle states
SIZES = (0.3, 1, 3)  # of the random controllers, against those


def full_state_loop(problem: Problem) -> ClosedLoop:
    """At the unstructured optimum, with every state excited. A plant that no gain at all stabilizes is refused here."""
    free = unstructured(problem)
    try:
        K = optimal_limit(free).evaluation.K
    except InputError:
        K = optimal_limit(free.replace(Q=1, R=1, N=None)).evaluation.K
    plant = plant_of(free)
    return ClosedLoop(plant._replace(Sigma=plant.Sigma + np.diag(_positive_diagonal(plant.Sigma))), K, together=True)


def _positive_diagonal(S: Floats) -> Floats:
    """With the largest entry in place of a zero."""
    return np.where(S.diagonal() > 0, S.diagonal(), S.max() or 1.0)


def nearest_with_lqg(problem: Problem) -> Problem:
    """The problem of the full order, with no mask. Only if it has no LQG controller, it is changed until it has."""
    problem, C = problem.replace(mask=None, order=problem.n), sensors_of(problem)
    faint = FAINT_NOISE * _positive_diagonal(C @ full_state_loop(problem).Y @ C.T) / controller_rate(plant_of(problem))
    noisier = problem.replace(sensor_noise=sensor_noise_or_zero(problem) + np.diag(faint))
    Q, Sigma = (S + FAINT_NOISE * np.diag(_positive_diagonal(S)) for S in (problem.Q, problem.Sigma))
    for nearest in (problem, noisier):
        try:
            if nearest.sensor_noise is not None:
                lqg(nearest)
                return nearest
        except InputError:
            pass
    check_detectable(problem)
    return noisier.replace(Q=Q, Sigma=Sigma)


def balanced_lqg(problem: Problem) -> Floats:
    return balanced(with_order(problem, problem.n), lqg(problem).K)


def detuned(problem: Problem) -> Problem:
    full = nearest_with_lqg(problem)
    assert full.sensor_noise is not None
    return full.replace(R=DETUNING * full.R, sensor_noise=DETUNING * full.sensor_noise)


def controller_guesses(problem: Problem, rng: np.random.Generator) -> Iterator[Floats]:
    """An LQG design for other weights, cut to the order. Then such designs for random weights, and random gains."""
    full, sizes = detuned(problem), _entry_sizes(problem)
    yield coupled(problem, balanced_lqg(full), rng)
    for size in cycle(SIZES):
        try:
            K = balanced_lqg(_with_random_weights(full, rng))
        except InputError:
            K = balanced_lqg(full)
        yield coupled(problem, K, rng)
        idle = with_idle_states(problem, np.zeros((problem.m, problem.p)))
        yield _allowed(problem, idle + size * sizes * rng.standard_normal(sizes.shape))


def _with_random_weights(problem: Problem, rng: np.random.Generator) -> Problem:
    def scaled(S: Floats) -> Floats:
        scales = 10 ** rng.uniform(-WEIGHT_DECADES / 2, WEIGHT_DECADES / 2, len(S))
        return S * np.outer(scales, scales)

    return problem.replace(
        N=None, **{name: scaled(getattr(problem, name)) for name in ("Q", "R", "Sigma", "sensor_noise")}
    )


def coupled(problem: Problem, K: Floats, rng: np.random.Generator, coupling: float = COUPLING) -> Floats:
    """A controller of any order as one of the problem's. Added states are coupled, or nothing would move them."""
    if order_of(problem, K) >= problem.order:
        return _allowed(problem, truncated(problem, K, problem.order))
    sizes = _entry_sizes(problem)
    sizes[: len(K), : K.shape[1]] = 0
    sizes[problem.m : len(K)] = sizes[:, problem.p : K.shape[1]] = 0  # the old states have units of their own
    return _allowed(problem, with_idle_states(problem, K) + coupling * sizes * rng.standard_normal(sizes.shape))


def _allowed(problem: Problem, K: Floats) -> Floats:
    plant = plant_of(problem)
    return plant.any_structure.effective(np.where(plant.free, K, 0.0))


def _entry_sizes(problem: Problem) -> Floats:
    """Of a controller whose states have a variance of 1, and whose inputs are as large as the optimal ones."""
    best, C, rate = full_state_loop(problem), sensors_of(problem), controller_rate(plant_of(problem))
    S = C @ best.Y @ C.T + rate * sensor_noise_or_zero(problem)
    rows = np.append(np.sqrt(_positive_diagonal(best.K @ best.Y @ best.K.T)), np.full(problem.order, rate))
    columns = np.append(np.sqrt(_positive_diagonal(S)) + TINY, np.ones(problem.order))
    return np.outer(rows, 1 / columns) / np.sqrt(len(columns))
