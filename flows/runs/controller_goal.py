"""Where the run of a controller with states is headed: a family of equivalent gains, or only a cost."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Self

from flows.closed_loop import ClosedLoop
from flows.design.controllers.balancing import hankel_shares, with_idle_states
from flows.design.controllers.lqg import COST_RESOLUTION, lqg_cost
from flows.design.controllers.orders import AS_GOOD_AS_LQG, with_fewer_states, with_more_states
from flows.design.local.ending import COST_ERROR, Ending
from flows.design.local.stationary import Descent, descend
from flows.problem import Problem, plant_of
from flows.runs.goal import LocalGoal, Outcome
from flows.runs.norm import ErrorNorm
from flows.types import EPS, Floats

STEPS_AHEAD = 60  # of Newton's method, which here runs after every segment


@dataclass(frozen=True, eq=False, kw_only=True)
class ControllerGoal(LocalGoal):
    """If the controller is becoming non-minimal, the cost has a limit but K has none."""

    reduced: Descent | None  # the minimum that is left without the idle states
    cost_resolution: float = COST_RESOLUTION

    @staticmethod
    def _descent(problem: Problem, K: Floats) -> tuple[Descent, dict]:
        descent = descend(plant_of(problem), K, STEPS_AHEAD)
        reduced = with_fewer_states(problem, descent)
        if reduced is not None and not hankel_shares(problem, descent.K)[-1] > EPS:
            # Newton's method has scaled that state down to zero, and the norm needs a size for it.
            descent = descent._replace(K=with_idle_states(problem, reduced.K))
        return descent, {"reduced": reduced}

    @cached_property
    def norm(self) -> ErrorNorm:
        """Similarity transforms of the controller's states change no cost, so they count as no distance."""
        structure, K = self.plant.any_structure, self.limit.evaluation.K
        return super().norm.across(structure.gain(structure.similarity_tangents(K).T, K.shape))

    @property
    def cost_tol(self) -> float:
        return max(self.tol**2, self.cost_resolution)

    def within_rounding(self) -> Self:
        """An idle state lets the entries grow until rounding shows in the cost."""
        return replace(self, cost_resolution=COST_ERROR)

    def updated(self, K: Floats, steps: int) -> Self:
        """The run drifts along the family of equivalent controllers, and its limit with it."""
        return self.seen_from(K, steps)

    def confirmed(self, K: Floats, steps: int, is_long: bool) -> Self:
        by_gain = not self._is_at_least_cost(K) and (is_long or not self._is_judged_by_cost)
        return super().confirmed(K, steps, is_long) if by_gain else self

    def is_reached(self, K: Floats, is_long: bool) -> bool:
        by_gain = is_long or not self._is_judged_by_cost
        return self._is_at_least_cost(K) or (by_gain and super().is_reached(K, is_long))

    def samples_to_arrival(self, gains: list[Floats]) -> int:
        """The family is curved, so the member at which a run arrives is known only afterwards."""
        arrived = sum(1 for _ in takewhile(self._is_near, reversed(gains)))
        return len(gains) - max(arrived - 1, 0)

    def outcome(self, K: Floats, ending: Ending) -> tuple[Outcome, Ending]:
        if self.reduced is not None and self._has_cost(K, self.reduced.cost):
            is_saddle = with_more_states(self.problem, self.reduced) is not None
            return (Outcome.no_minimum, Ending.saddle) if is_saddle else (Outcome.at_lower_order, Ending.minimum)
        return (Outcome.at_lqg_cost, Ending.minimum) if self._is_at_lqg(K, ending) else super().outcome(K, ending)

    def _is_near(self, K: Floats) -> bool:
        return self._is_at_least_cost(K) or (not self._is_judged_by_cost and self.error(K) <= self.target)

    @property
    def _is_judged_by_cost(self) -> bool:
        """Whether a known least cost lies ahead, but no regular minimum."""
        least = lqg_cost(self.problem)
        is_as_good = least is not None and self.limit.evaluation.cost <= least * (1 + AS_GOOD_AS_LQG)
        return self.reduced is not None or (is_as_good and not self.ending.is_stationary)

    def _is_at_least_cost(self, K: Floats) -> bool:
        return (self.reduced is not None and self._has_cost(K, self.reduced.cost)) or self._is_at_lqg(K, self.ending)

    def _is_at_lqg(self, K: Floats, ending: Ending) -> bool:
        """With no regular minimum ahead. No controller costs less, so that needs no other evidence."""
        least = lqg_cost(self.problem)
        return ending is not Ending.minimum and least is not None and self._has_cost(K, least)

    def _has_cost(self, K: Floats, cost: float) -> bool:
        return bool(abs(ClosedLoop(self.plant, K).cost - cost) <= self.cost_tol * cost)
