"""Where a run is headed, and whether a gain is there. A goal is immutable: one that has learnt more is a new one."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Self

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.limit import Limit
from flows.design.local.ending import NEAR_EDGE, Ending, margin
from flows.design.local.newton import directions_at
from flows.design.local.stationary import Descent, descend, local_limit
from flows.equation.base import Equation
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.runs.excitation import excited_part
from flows.runs.norm import ErrorNorm, Norm, RestState, error_norm, state_norm
from flows.types import EPS, Floats

ROUNDING_MARGIN = 30  # a run's own rounding can exceed that of its limit by about this factor
COARSEST_TARGET = 0.01  # a run goes at least this near, however badly its limit is known
NO_TARGET = -1.0  # an error that no run reaches
# Under a structure the limit is found anew after a move by this share of the error, or this many times the steps.
FAR_MOVE, MANY_MORE_STEPS = 0.5, 16
NEAR_MINIMUM = 1e-2  # the relative error below which a run is taken to stay with its minimum
STEEPEST = 30  # times `tol`: the relative slope up to which a gain near a minimum has converged
# With no minimum ahead, a run ends once the cost can fall by only the first share, or after many steps the second.
NEGLIGIBLE_FALL, SMALL_FALL = 1e-5, 1e-2


class Outcome(Enum):
    """Why a run need not go on."""

    converged = auto()  # the gain is within `tol` of a minimum
    at_lower_order = auto()  # the cost is that of a minimum with fewer controller states
    at_lqg_cost = auto()
    unresolved = auto()  # the gain is as near a minimum as rounding allows, but not within `tol`
    no_minimum = auto()  # the `Ending` says what it has met in place of one
    carried_to_edge = auto()  # of stability, by a field that need not lower the cost
    # Only a user's field ends in these ways.
    circles = auto()
    drifts = auto()  # the gain grows without bound
    state_drifts = auto()  # the gain has settled, and the rest of the state grows
    reads_time = auto()  # it has begun to, so it has no known limit


@dataclass(frozen=True, eq=False)
class Goal:
    """A limit that is known from the start: K*. Other kinds override the methods from `updated` on."""

    problem: Problem
    limit: Limit
    tol: float
    Y_may_be_singular: bool
    ending: Ending = Ending.minimum  # what the limit is
    tightened_tol: float = np.inf  # where a gain within `tol` was not near enough
    rest: RestState | None = None  # the evidence that a user's field stops there

    @property
    def plant(self) -> Plant:
        return plant_of(self.problem)

    @property
    def field_rounding(self) -> float:
        """The relative error of the field near the limit, where that needs other coordinates."""
        return 0.0 if self.limit.frame is None else ROUNDING_MARGIN * self.limit.frame.rounding()

    @cached_property
    def _excited(self) -> Floats | None:
        return excited_part(self.plant, self.limit.evaluation.K) if self.Y_may_be_singular else None

    @property
    def Y_is_singular(self) -> bool:
        return self._excited is not None

    @cached_property
    def norm(self) -> ErrorNorm:
        least_scale = ROUNDING_MARGIN * float(np.abs(self.limit.rounding_offset).max()) / self.tol
        norm = error_norm(self.plant.free, self.limit, least_scale if least_scale < np.inf else 0.0)
        if self.limit.frame is not None:
            norm = norm.also_in(self.limit.frame, max(self.field_rounding / self.tol, 1))
        return norm._replace(projector=self._excited) if self.plant.structure is None else norm

    def state_norm(self, equation: Equation) -> Norm:
        return state_norm(equation, self.norm, self.rest)

    @np.errstate(all="ignore")
    def error(self, K: Floats) -> float:
        return float(self.norm.error(K))

    @cached_property
    def resolution(self) -> float:
        """The error of the limit itself."""
        return max(
            self.limit.relative_uncertainty, self.error(self.limit.evaluation.K + self.limit.rounding_offset), EPS
        )

    @property
    def target(self) -> float:
        """The error at which to stop: `tol`, unless the limit is known less well."""
        if not self.ending.is_stationary:
            return NO_TARGET
        return max(min(self.tol, self.tightened_tol), min(self.resolution, COARSEST_TARGET))

    def updated(self, K: Floats, steps: int) -> Self:
        """The goal of a run that has come to K, unless this one is recent enough."""
        return self

    def seen_from(self, K: Floats, steps: int) -> Self:
        """The goal of a run that has come to K."""
        return self

    def confirmed(self, K: Floats, steps: int, is_long: bool) -> Self:
        """The goal after the costly checks that are due before a run ends at K. `is_long` is after many steps."""
        return self

    def within_rounding(self) -> Self:
        """The goal of a driver that can go no further."""
        return self

    def is_reached(self, K: Floats, is_long: bool) -> bool:
        return self.error(K) <= self.target

    def samples_to_arrival(self, gains: list[Floats]) -> int:
        """How many of these lead up to the goal. A driver stops there by itself, if it knows the limit beforehand."""
        return len(gains)

    def is_blocked_at(self, K: Floats) -> bool:
        """Whether a run that has come this near the edge of stability can get no further."""
        here, at_limit = (margin(ClosedLoop(self.plant, gain)) for gain in (K, self.limit.evaluation.K))
        return here < NEAR_EDGE * at_limit

    def outcome(self, K: Floats, ending: Ending) -> tuple[Outcome, Ending]:
        """Of a run that ends at K, where it has met this `ending`."""
        if ending is not Ending.minimum:
            return Outcome.no_minimum, ending
        return Outcome.converged if self.resolution <= self.tol else Outcome.unresolved, ending


class RestGoal(Goal):
    """The rest point of a user's field, where that is no stationary point of the cost."""


class NoGoal(Goal):
    """Of a user's field, while no rest point is known. Its limit only measures the run."""

    @classmethod
    def beside(cls, nominal: Goal) -> Self:
        return cls(nominal.problem, nominal.limit, nominal.tol, False, nominal.ending)

    @property
    def target(self) -> float:
        return NO_TARGET


def is_nominal(goal: Goal) -> bool:
    """Whether it is where a descent of the cost ends."""
    return not isinstance(goal, RestGoal | NoGoal)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalGoal(Goal):
    """Under a structure: where Newton's method ends from a recent gain of the run."""

    first_cost: float
    origin: Floats  # that gain
    origin_steps: int = 0  # the run's, when it was there

    @classmethod
    def of(cls, problem: Problem, K: Floats, first_cost: float, tol: float, Y_may_be_singular: bool) -> Self:
        descent, more = cls._descent(problem, K)
        limit = local_limit(problem, descent, tol / ROUNDING_MARGIN)
        return cls(problem, limit, tol, Y_may_be_singular, descent.ending, first_cost=first_cost, origin=K, **more)

    @staticmethod
    def _descent(problem: Problem, K: Floats) -> tuple[Descent, dict]:
        """With any further attributes of a subclass that follow from it."""
        return descend(plant_of(problem), K), {}

    def updated(self, K: Floats, steps: int) -> Self:
        moved = self.error(self.limit.evaluation.K + K - self.origin)
        is_recent = moved < FAR_MOVE * self.error(K) and steps < MANY_MORE_STEPS * self.origin_steps
        is_recent |= self.ending is Ending.minimum and self.error(K) < NEAR_MINIMUM
        is_unique = not (self.Y_is_singular and self.ending.is_stationary)
        return self if is_recent and is_unique else self.seen_from(K, steps)

    def seen_from(self, K: Floats, steps: int) -> Self:
        if np.array_equal(K, self.origin):
            return self
        goal = self.of(self.problem, K, self.first_cost, self.tol, self.Y_may_be_singular)
        return replace(goal, origin_steps=steps, tightened_tol=self.tightened_tol)

    def confirmed(self, K: Floats, steps: int, is_long: bool) -> Self:
        goal = self.seen_from(K, steps) if not self.ending.is_stationary and self._can_fall_little(K, is_long) else self
        # In a narrow valley, a gain that is near the minimum can still have a large gradient.
        while goal.error(K) <= goal.target and (tol := min(goal.tol, goal.tightened_tol)) > goal.resolution:
            if not directions_at(ClosedLoop(self.plant, K, together=True)).slope > STEEPEST * self.tol:
                break
            goal = replace(goal, tightened_tol=0.1 * tol)
        return goal

    def is_reached(self, K: Floats, is_long: bool) -> bool:
        return super().is_reached(K, is_long) if self.ending.is_stationary else self._can_fall_little(K, is_long)

    def _can_fall_little(self, K: Floats, is_long: bool) -> bool:
        cost, least = float(ClosedLoop(self.plant, K).cost), self.limit.evaluation.cost
        return cost - least <= (SMALL_FALL if is_long else NEGLIGIBLE_FALL) * min(abs(cost), self.first_cost - least)

    def is_blocked_at(self, K: Floats) -> bool:
        return self.ending in (Ending.edge, Ending.infinity)
