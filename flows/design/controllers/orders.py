"""From the LQG controller down to a lower order: balance, drop a state, descend, and again.

A controller here may have fewer states than the problem allows, where more would do nothing.
"""

from collections.abc import Iterable

import numpy as np

from flows.analysis.stability import stabilizes
from flows.closed_loop import ClosedLoop
from flows.design.controllers.balancing import balanced, order_of, plant_for, truncated, with_idle_states, without_state
from flows.design.controllers.guesses import COUPLING, balanced_lqg, coupled, nearest_with_lqg
from flows.design.controllers.lqg import lqg_cost
from flows.design.local.ending import Ending
from flows.design.local.minima import lowest_ends
from flows.design.local.stationary import Descent, descend
from flows.problem import Problem, plant_of, sensor_noise_or_zero, sensors_of, with_order
from flows.types import Floats

SINGLE_DROPS = 3  # the last states go one at a time; those before may go together
MOST_DROPS = 3  # that are followed at each order, the cheapest first
STEPS_ON_THE_WAY = 20  # of Newton's method, at an order that is only passed through
FIRST_STEPS = 40  # that each start gets at the last order
MOST_ROUNDS = 12  # of as many steps again, for a descent that has not ended
AS_GOOD_AS_LQG = 1e-6  # within this share of its cost, no other start can gain much
COUPLING_FACTORS = 0.1 ** np.arange(6)  # tried in turn on a coupling that makes the loop unstable
NO_LOSS = 1e-9  # a state is idle if the best controller without it costs no more than this share more
WEAK = 1e-3  # that is looked into if dropping it alone costs less than this share


def useful_order(problem: Problem) -> int:
    """Each exact sensor spares the filter one of the plant's n states."""
    if problem.mask is not None:
        return problem.order
    exact = sensors_of(problem)[sensor_noise_or_zero(problem).diagonal() == 0]
    return min(problem.order, problem.n - (int(np.linalg.matrix_rank(exact)) if len(exact) else 0))


def reductions(problem: Problem) -> list[Floats]:
    """Stabilizing controllers of at most the problem's order, if this way leads to any."""
    if problem.mask is not None or not problem.order:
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
    sized = with_order(problem, order_of(problem, K))
    if not stabilizes(sized, K):
        return np.inf
    return float(np.nan_to_num(ClosedLoop(plant_of(sized), K).cost, nan=np.inf, posinf=np.inf))


def _cheapest(problem: Problem, gains: list[Floats]) -> list[Floats]:
    """Those that stabilize, by their cost."""
    costs = np.array([_cost(problem, K) for K in gains])
    return [gains[i] for i in np.argsort(costs, kind="stable") if costs[i] < np.inf]


def without_idle_states(problem: Problem, K: Floats) -> Floats:
    """The gradient vanishes on states that are not coupled, so no descent would move them."""
    if problem.mask is not None:
        return K
    is_joined = K[problem.m :, : problem.p].any() and K[: problem.m, problem.p :].any()
    return _balanced_if_accurate(problem, K) if is_joined else truncated(problem, K, 0)


def padded_starts(problem: Problem, K: Floats, rng: np.random.Generator) -> list[Floats]:
    """Starts of the problem's order, from a controller that may have fewer states. Those are added with either sign."""
    if order_of(problem, K) == problem.order:
        return [K]
    for coupling in COUPLING * COUPLING_FACTORS:
        first = coupled(problem, K, rng, coupling)
        second = first.copy()
        second[: problem.m, K.shape[1] :] *= -1
        if len(found := _cheapest(problem, [first, second])) == 2:
            return found
    return [with_idle_states(problem, K)]


def with_more_states(problem: Problem, end: Descent) -> Descent | None:
    """A cheaper controller, if this one leaves states idle. It is mostly a saddle then, unless it is as good as LQG."""
    if order_of(problem, end.K) == problem.order or end.cost <= (lqg_cost(problem) or 0) * (1 + AS_GOOD_AS_LQG):
        return None
    for K in padded_starts(problem, end.K, np.random.default_rng(0)):
        other = descend(plant_of(problem), K, FIRST_STEPS)
        if other.cost < end.cost * (1 - AS_GOOD_AS_LQG):
            return other
    return None


def lowest_controllers(problem: Problem, starts: Iterable[Floats]) -> list[Descent]:
    """`lowest_ends`, with the lowest in balanced coordinates."""
    ends, floor = list[Descent](), lqg_cost(problem) or 0.0
    for K in (_balanced_if_accurate(problem, start) for start in starts):
        ends.append(descend(plant_for(problem, K), K, FIRST_STEPS))
        if ends[-1].cost <= floor * (1 + AS_GOOD_AS_LQG):
            break
    ends.sort(key=lambda end: end.cost)
    for i, end in enumerate(ends):
        lowest = min(other.cost for other in ends)
        if not i or lowest > floor * (1 + AS_GOOD_AS_LQG):
            ends[i] = _continued(problem, end, lowest)
    ends.sort(key=lambda end: end.cost)
    lowest_minimum = next((i for i, end in enumerate(ends) if end.ending is Ending.minimum), 0)
    for i in {0, lowest_minimum}:
        ends[i] = _finished(problem, ends[i])
    return ends


def _continued(problem: Problem, end: Descent, lowest: float) -> Descent:
    """Continue a descent while it may become the lowest. Each round balances it, since its coordinates drift."""
    for _ in range(MOST_ROUNDS):
        if end.ending is Ending.minimum:
            break
        K, before = _balanced_if_accurate(problem, end.K), end.cost
        if end.ending is Ending.saddle:
            return lowest_ends(plant_for(problem, K), [K])[0]
        end = descend(plant_for(problem, K), K, FIRST_STEPS)
        decrease = before - end.cost
        if not decrease > max(NO_LOSS * before, (end.cost - lowest) / MOST_ROUNDS):
            break
    return end


def with_fewer_states(problem: Problem, end: Descent) -> Descent | None:
    """A minimum that costs no more without the least used state. A descent crawls where a state is losing its use."""
    if problem.mask is not None or not order_of(problem, end.K):
        return None
    K = without_idle_states(problem, end.K)
    fewer = truncated(problem, K, min(order_of(problem, K), order_of(problem, end.K) - 1))
    plant, cost = plant_for(problem, fewer), _cost(problem, fewer)
    if not cost < end.cost * (1 + WEAK):
        return None
    other = descend(plant, fewer, FIRST_STEPS) if plant.free.any() else Descent(fewer, cost, 0 * fewer, Ending.minimum)
    if not other.cost <= end.cost * (1 + NO_LOSS):
        return None
    return with_fewer_states(problem, other) or (other if other.ending is Ending.minimum else None)


def _balanced_if_accurate(problem: Problem, K: Floats) -> Floats:
    """Balanced, unless rounding spoils that."""
    candidate = balanced(problem, K)
    return candidate if _cost(problem, candidate) <= _cost(problem, K) * (1 + WEAK) else K


def _finished(problem: Problem, end: Descent) -> Descent:
    end = with_fewer_states(problem, end) or end
    if (lower := with_more_states(problem, end)) is not None:
        return _finished(problem, _continued(problem, lower, lower.cost))
    K = _balanced_if_accurate(problem, end.K)
    return descend(plant_for(problem, K), K, FIRST_STEPS) if end.ending is Ending.minimum else end._replace(K=K)
