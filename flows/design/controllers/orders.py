"""From the LQG controller down to a lower order: balance, drop a state, descend, and again.

A controller here may have fewer states than the problem allows, where more would do nothing.
"""

from collections.abc import Iterable

import numpy as np

from flows.analysis.stability import stabilizes
from flows.closed_loop import ClosedLoop
from flows.design.controllers.balancing import balanced, order_of, plant_for, truncated, without_state
from flows.design.controllers.guesses import COUPLING, awake, balanced_lqg, nearest_with_lqg
from flows.design.controllers.lqg import sensors_of
from flows.design.local.ending import Ending
from flows.design.local.minima import lowest_ends
from flows.design.local.stationary import Descent, descend
from flows.problem import Problem, plant_of, with_order
from flows.types import Floats

SINGLE_DROPS = 3  # the last states go one at a time; those before may go together
MOST_DROPS = 3  # that are followed at each order, the cheapest first
STEPS_ON_THE_WAY = 20  # of Newton's method, at an order that is only passed through
MOST_WEAKENINGS = 6  # by a tenth each, of a coupling that makes the loop unstable
NO_LOSS = 1e-9  # a state is idle if the best controller without it costs no more than this share more
WEAK = 1e-3  # that is looked into if dropping it alone costs less than this share


def useful_order(problem: Problem) -> int:
    """Each exact sensor spares the filter one of the plant's n states."""
    if problem.mask is not None:
        return problem.order
    V = np.zeros((problem.p, problem.p)) if problem.sensor_noise is None else problem.sensor_noise
    exact = sensors_of(problem)[V.diagonal() == 0]
    return min(problem.order, problem.n - (int(np.linalg.matrix_rank(exact)) if len(exact) else 0))


def reductions(problem: Problem) -> list[Floats]:
    """Stabilizing controllers of at most the problem's order, if this way leads to any."""
    if problem.mask is not None:
        return []
    K = full = balanced_lqg(nearest_with_lqg(problem))
    found = [K]
    while found and order_of(problem, K) > problem.order:
        found = _smaller(problem, K)
        if found and order_of(problem, found[0]) > problem.order:
            ends = [descend(plant_for(problem, start), start, STEPS_ON_THE_WAY) for start in found]
            K = balanced(problem, min(ends, key=lambda end: end.cost).K)
            found = [K]
        elif found:
            break
    at_once = [truncated(problem, full, problem.order)] if order_of(problem, full) > problem.order + 1 else []
    return _cheapest(problem, [*found, *at_once])


def _smaller(problem: Problem, K: Floats) -> list[Floats]:
    """From a balanced controller, some with fewer states that stabilize."""
    order = order_of(problem, K)
    for lower in range(problem.order + SINGLE_DROPS, order - 1):
        if found := _cheapest(problem, [truncated(problem, K, lower)]):
            return found
    return _cheapest(problem, [without_state(problem, K, i) for i in range(order)])[:MOST_DROPS]


@np.errstate(all="ignore")
def _cost(problem: Problem, K: Floats) -> float:
    is_stable = stabilizes(with_order(problem, order_of(problem, K)), K)
    return (
        float(np.nan_to_num(ClosedLoop(plant_for(problem, K), K).cost, nan=np.inf, posinf=np.inf))
        if is_stable
        else np.inf
    )


def _cheapest(problem: Problem, gains: list[Floats]) -> list[Floats]:
    """Those that stabilize, by their cost."""
    costs = np.array([_cost(problem, K) for K in gains])
    return [gains[i] for i in np.argsort(costs, kind="stable") if costs[i] < np.inf]


def woken(problem: Problem, K: Floats, rng: np.random.Generator) -> list[Floats]:
    """The user's start. Its idle states, which no descent would move, are coupled to the plant with either sign."""
    used = _tidied(problem, K)
    if not (K[problem.m :, : problem.p].any() and K[: problem.m, problem.p :].any()):
        used = truncated(problem, K, 0)
    if order_of(problem, used) == problem.order:
        return [K]
    for coupling in COUPLING * 0.1 ** np.arange(MOST_WEAKENINGS):
        first = awake(problem, used, rng, coupling)
        second = first.copy()
        second[: problem.m, used.shape[1] :] *= -1
        if len(found := _cheapest(problem, [first, second])) == 2:
            return found
    return [K]


def lowest_controllers(problem: Problem, starts: Iterable[Floats]) -> list[Descent]:
    """`lowest_ends`, in balanced coordinates."""
    gains = [_tidied(problem, K) for K in starts]
    ends = []
    for order in sorted({order_of(problem, K) for K in gains}):
        ends += lowest_ends(plant_of(with_order(problem, order)), [K for K in gains if order_of(problem, K) == order])
    ends.sort(key=lambda end: end.cost)
    lowest_minimum = next((i for i, end in enumerate(ends) if end.ending is Ending.minimum), 0)
    for i in {0, lowest_minimum}:
        ends[i] = _finished(problem, ends[i])
    return sorted(ends, key=lambda end: end.cost)


def _tidied(problem: Problem, K: Floats) -> Floats:
    """Balanced, unless rounding spoils that."""
    tidy = balanced(problem, K)
    return tidy if _cost(problem, tidy) <= _cost(problem, K) * (1 + WEAK) else K


def _finished(problem: Problem, end: Descent) -> Descent:
    """A descent crawls where a state is losing its use, and is better off without it."""
    K = _tidied(problem, end.K)
    if problem.mask is None and order_of(problem, K) > 0:
        fewer = truncated(problem, K, order_of(problem, K) - 1)
        if plant_for(problem, fewer).free.any() and _cost(problem, fewer) < end.cost * (1 + WEAK):
            other = lowest_ends(plant_for(problem, fewer), [fewer])[0]
            if other.cost <= end.cost * (1 + NO_LOSS):
                return _finished(problem, other)
    if end.ending is not Ending.minimum:
        end = lowest_ends(plant_for(problem, K), [K])[0]
        K = _tidied(problem, end.K)
    return descend(plant_for(problem, K), K) if end.ending is Ending.minimum else end._replace(K=K)
