"""Where a run is headed, how far it still has to go, and whether it is there."""

from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.closed_loop import ClosedLoop
from flows.design.limit import Limit
from flows.design.local.ending import NEAR_EDGE, Ending, is_far_out, margin
from flows.design.local.newton import directions_at
from flows.design.local.stationary import Descent, descend, local_limit
from flows.problem import Problem, plant_of
from flows.runs import excitation
from flows.runs.norm import ErrorNorm, error_norm
from flows.types import EPS, Floats

ROUNDING_MARGIN = 30  # a run's own rounding can exceed that of its limit by about this factor
COARSEST_TARGET = 0.01  # a run goes at least this near, however badly its limit is known
NO_TARGET = -1.0  # an error that no run reaches
# Under a structure the limit is found anew after a move by this share of the error, or this many times the steps.
FAR_MOVE, MANY_MORE_STEPS = 0.5, 16
SURE = 1e-2  # but not once the run is relatively this near a minimum
STEEPEST = 30  # times `tol`: the relative slope up to which a gain near a minimum has converged
TIGHTENING = 0.1  # of the target, while it is steeper
# With no minimum ahead, a run is at its end once it can gain only the first share of the cost. After many steps
# the second will do.
NOTHING_LEFT, LITTLE_LEFT = 1e-5, 1e-2
AT_EDGE = 1e-7  # the relative margin at which a run has met the edge of stability


class _Place(NamedTuple):
    K: Floats
    steps: int


class Goal:
    """K*. It measures the run, and never steers it."""

    ending = Ending.minimum

    def __init__(self, problem: Problem, limit: Limit, tol: float, Y_may_be_singular: bool) -> None:
        self.plant, self.tol, self.Y_may_be_singular = plant_of(problem), tol, Y_may_be_singular
        self.wanted = tol  # the error at which to stop, if the limit were exact
        self._aim_at(limit)

    def _aim_at(self, limit: Limit) -> None:
        self.limit: Evaluation = limit.evaluation
        self.is_hard = limit.frame is not None
        self.noise = 0.0 if limit.frame is None else ROUNDING_MARGIN * limit.frame.rounding()  # of the field
        blur = ROUNDING_MARGIN * float(np.abs(limit.blur).max()) / self.tol
        self.norm: ErrorNorm = error_norm(self.plant.free, limit, blur if blur < np.inf else 0.0)
        if limit.frame is not None:
            self.norm = self.norm.also_in(limit.frame, max(self.noise / self.tol, 1))
        projector = excitation.excited_part(self.plant, self.limit.K) if self.Y_may_be_singular else None
        self.Y_is_singular = projector is not None
        if self.plant.structure is None:
            self.norm = self.norm._replace(projector=projector)
        # The error of the limit itself.
        self.resolution = max(limit.relative_uncertainty, self.error(self.limit.K + limit.blur), EPS)

    def error(self, K: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.norm.error(K))

    @property
    def target(self) -> float:
        """The error at which to stop: `tol`, unless the limit itself is known less well."""
        return max(self.wanted, min(self.resolution, COARSEST_TARGET))

    def follow(self, K: Floats, steps: int) -> None:
        """Take note of where the run stands."""

    def is_reached(self, K: Floats, steps: int, is_long: bool) -> bool:
        """Whether a run to convergence should end here. `is_long` says that it has taken many steps."""
        return self.error(K) <= self.target

    def arrival(self, K: Floats) -> str | None:
        """In what sense a run has converged here, if not by its gain."""
        return None

    def hindrance(self, K: Floats) -> str | None:
        """What holds a run up at this gain, if it explains more than `ending` does."""
        return None

    def samples_to_infinity(self, gains: list[Floats], steps: int) -> int | None:
        """How many of these lead up to the first that is far out on the way to infinity. Then rounding takes over."""
        return None

    def samples_to_arrival(self, gains: list[Floats], steps: int) -> int | None:
        """How many of these lead up to the goal, if the run has passed it unawares."""
        return None

    def is_blocked_at(self, K: Floats, steps: int) -> bool:
        """Whether a run that has come this near the edge of stability can get no further."""
        is_blocked = _margin_at(self, K) < NEAR_EDGE * _margin_at(self, self.limit.K)
        self.ending = Ending.edge if is_blocked else self.ending
        return is_blocked


@np.errstate(all="ignore")
def _margin_at(goal: Goal, K: Floats) -> float:
    return margin(ClosedLoop(goal.plant, K))


class LocalGoal(Goal):
    """Under a structure: where Newton's method ends from the run's latest gain."""

    def __init__(self, problem: Problem, start: Evaluation, tol: float, Y_may_be_singular: bool) -> None:
        self.problem, self.first_cost = problem, start.cost
        super().__init__(problem, self._limit_from(start.K, 0, tol), tol, Y_may_be_singular)

    def _limit_from(self, K: Floats, steps: int, tol: float) -> Limit:
        descent = self._descent_from(K)
        self.ending, self.found_at = descent.ending, _Place(K, steps)
        return local_limit(self.problem, descent, tol / ROUNDING_MARGIN)

    def _descent_from(self, K: Floats) -> Descent:
        return descend(plant_of(self.problem), K)

    def _look_again(self, K: Floats, steps: int) -> None:
        if not np.array_equal(K, self.found_at.K):
            self._aim_at(self._limit_from(K, steps, self.tol))

    @property
    def target(self) -> float:
        return super().target if self.ending.is_stationary else NO_TARGET

    def follow(self, K: Floats, steps: int) -> None:
        moved = self.error(self.limit.K + K - self.found_at.K)
        is_current = moved < FAR_MOVE * self.error(K) and steps < MANY_MORE_STEPS * self.found_at.steps
        is_current |= self.ending is Ending.minimum and self.error(K) < SURE
        if (self.Y_is_singular and self.ending.is_stationary) or not is_current:
            self._look_again(K, steps)

    @np.errstate(all="ignore")
    def is_reached(self, K: Floats, steps: int, is_long: bool) -> bool:
        if not self.ending.is_stationary and self._has_little_left(K, is_long):
            self._look_again(K, steps)
            if not self.ending.is_stationary:
                return self._has_little_left(K, is_long)
        while self.error(K) <= self.target:
            slope = directions_at(ClosedLoop(self.plant, K, together=True)).slope
            if not slope > STEEPEST * self.tol or self.wanted <= self.resolution:
                return True
            self.wanted *= TIGHTENING  # in a narrow valley, a gain that is near the minimum can be high up the wall
        return False

    def _has_little_left(self, K: Floats, is_long: bool) -> bool:
        cost = float(ClosedLoop(self.plant, K).cost)
        whole = min(abs(cost), self.first_cost - self.limit.cost)
        return cost - self.limit.cost <= (LITTLE_LEFT if is_long else NOTHING_LEFT) * whole

    def samples_to_infinity(self, gains: list[Floats], steps: int) -> int | None:
        if not is_far_out(self.plant, gains[-1]):
            return None
        first = next(i for i, K in enumerate(gains) if is_far_out(self.plant, K))
        self._look_again(gains[first], steps)
        return first + 1 if self.ending is Ending.infinity else None

    def is_blocked_at(self, K: Floats, steps: int) -> bool:
        self._look_again(K, steps)
        if self.ending is Ending.infinity and not is_far_out(self.plant, K):  # Newton's method slides along the edge
            self.ending = Ending.edge
        return self.ending in (Ending.edge, Ending.infinity)
