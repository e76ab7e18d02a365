"""Where the run of a controller with states is headed: a family of equivalent gains, or only a cost."""

from itertools import takewhile

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.closed_loop import ClosedLoop
from flows.design.controllers.balancing import hankel_shares, order_of, with_idle_states
from flows.design.controllers.lqg import COST_RESOLUTION, lqg_cost
from flows.design.controllers.orders import AS_GOOD_AS_LQG, with_fewer_states, with_more_states
from flows.design.limit import Limit
from flows.design.local.ending import Ending
from flows.design.local.stationary import Descent, descend
from flows.problem import Problem, plant_of
from flows.runs.goal import LocalGoal
from flows.types import EPS, Floats

STEPS_AHEAD = 60  # of Newton's method from a controller with states, which is looked at after every segment
LITTLE_USE = 1e-3  # a Hankel value, as a share of the cost
_IDLE_STATES = (
    "The controller has next to no use for {idle} of its {order} states here. Descent is then slow, the gain may have "
    "no one limit, and every metric but the gradient's is nearly singular. {remedy}, or call optimum with this gain "
    "as K0."
)


class ControllerGoal(LocalGoal):
    """For a controller with states. If one of them is losing its use, the cost has a limit but K has none."""

    def __init__(self, problem: Problem, start: Evaluation, tol: float, Y_may_be_singular: bool) -> None:
        self.smaller: Descent | None = None  # the minimum that is left without such states
        self.lqg_cost = lqg_cost(problem)
        super().__init__(problem, start, tol, Y_may_be_singular)

    def _descent_from(self, K: Floats) -> Descent:
        descent = descend(plant_of(self.problem), K, STEPS_AHEAD)
        self.smaller = with_fewer_states(self.problem, descent)
        if self.smaller is not None and not hankel_shares(self.problem, descent.K)[-1] > EPS:
            # Newton's method has shrunk that state without end, and left it no size to measure by.
            return descent._replace(K=with_idle_states(self.problem, self.smaller.K))
        return descent

    def _aim_at(self, limit: Limit) -> None:
        super()._aim_at(limit)
        structure, K = self.plant.any_structure, self.limit.K
        self.norm = self.norm.across(structure.gain(structure.level_directions(K).T, K.shape))

    def follow(self, K: Floats, steps: int) -> None:
        """The run drifts along the family of equivalent controllers, and its limit with it."""
        self._look_again(K, steps)

    def is_reached(self, K: Floats, steps: int, is_long: bool) -> bool:
        if self._is_at_least_cost(K):
            return True
        return (is_long or not self._is_judged_by_cost) and super().is_reached(K, steps, is_long)

    def samples_to_arrival(self, gains: list[Floats], steps: int) -> int | None:
        """The family is curved, so the member at which a run arrives is known only afterwards."""
        self.follow(gains[-1], steps)
        arrived = sum(1 for _ in takewhile(self._is_near, reversed(gains)))
        return len(gains) - arrived + 1 if arrived > 1 else None

    def _is_near(self, K: Floats) -> bool:
        return self._is_at_least_cost(K) or (not self._is_judged_by_cost and self.error(K) <= self.target)

    @property
    def _is_judged_by_cost(self) -> bool:
        """Whether a known least cost lies ahead, but no regular minimum."""
        is_as_good = self.lqg_cost is not None and self.limit.cost <= self.lqg_cost * (1 + AS_GOOD_AS_LQG)
        return self.smaller is not None or (is_as_good and not self.ending.is_stationary)

    def _is_at_least_cost(self, K: Floats) -> bool:
        return self._is_at_smaller(K) or self._is_at_lqg(K)

    def _is_at_smaller(self, K: Floats) -> bool:
        return self.smaller is not None and self._has_cost(K, self.smaller.cost)

    def _is_at_lqg(self, K: Floats) -> bool:
        """With no regular minimum ahead. No controller costs less, so that needs no other evidence."""
        return self.ending is not Ending.minimum and self.lqg_cost is not None and self._has_cost(K, self.lqg_cost)

    @np.errstate(all="ignore")
    def _has_cost(self, K: Floats, cost: float) -> bool:
        return bool(abs(ClosedLoop(self.plant, K).cost - cost) <= self._cost_tol * cost)

    @property
    def _cost_tol(self) -> float:
        return max(self.tol**2, COST_RESOLUTION)

    def arrival(self, K: Floats) -> str | None:
        near = f"the cost is within a relative {self._cost_tol:g} of"
        if self.smaller is not None and self._is_at_smaller(K):
            if with_more_states(self.problem, self.smaller) is not None:
                self.ending = Ending.saddle
                return None
            self.ending, order = Ending.minimum, order_of(self.problem, self.smaller.K)
            return (
                f"{near} a minimum of order {order}. The other states have lost their use, so the gain has no one limit"
            )
        if self._is_at_lqg(K):
            self.ending = Ending.minimum
            return f"{near} the least that any controller has"
        return None

    def hindrance(self, K: Floats) -> str | None:
        order, idle = self.problem.order, np.count_nonzero(hankel_shares(self.problem, K) < LITTLE_USE)
        if not idle or self.ending is Ending.infinity:
            return None
        remedy = f"Use order={order - idle}" if idle < order else "Lower the order"
        return _IDLE_STATES.format(idle=idle, order=order, remedy=remedy)
