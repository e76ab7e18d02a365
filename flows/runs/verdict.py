"""The one place that decides from a run's latest samples whether it has ended, and why. It changes nothing."""

from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at, is_finite
from flows.analysis.stability import clearly_stabilizes, stabilizes
from flows.closed_loop import ClosedLoop
from flows.design.local.ending import NEAR_EDGE, Ending, has_inaccurate_cost, is_high_gain, margin
from flows.equation.base import Equation
from flows.fields.derived import is_own
from flows.plant import Plant
from flows.runs.goal import Goal, Outcome, is_nominal
from flows.types import Floats

AT_EDGE = 1e-7  # the relative margin at which a run has met the edge of stability


class Criteria(NamedTuple):
    """What stays the same throughout a run."""

    equation: Equation
    to_convergence: bool  # and not to a given time
    long_after: int  # steps, from which a slow approach to a limit that is no minimum will do
    has_barrier: bool  # the cost keeps every descent from the edge of stability and from infinity
    edge_cost: float  # above which a gain at that edge has been carried there. Infinite for a field that descends
    first_margin: float  # of stability, at the start
    is_open_ended: bool  # the user has set no time or number of steps

    @property
    def may_leave(self) -> bool:
        return self.edge_cost < np.inf


class Latest(NamedTuple):
    """A run's last segment."""

    plant: Plant  # in coordinates that suit it
    times: Floats  # of its start, its samples and its end. Before the first step there is only the start
    path: Floats  # the whole state at each
    before: Floats  # the gain at its start
    gains: list[Floats]  # and at the others
    steps: int  # of the run so far
    cost_rose: bool = False  # in a descent, that may be rounding
    is_stuck: bool = False  # the driver cannot go on
    has_failed: bool = False  # because its solver finds no step
    may_rebound: bool = False  # from the edge of stability, within the segment

    @property
    def t(self) -> float:
        return float(self.times[-1])

    @property
    def Z(self) -> Floats:
        return self.path[-1]


class Verdict(NamedTuple):
    goal: Goal  # for the next segment
    kept: int  # how many of the latest gains belong to the run
    outcome: Outcome | None  # None if it goes on
    ending: Ending  # what it has met, or what lies ahead
    is_at_boundary: bool = False


@np.errstate(all="ignore")
def assess(goal: Goal, criteria: Criteria, latest: Latest) -> Verdict:
    """A run ends at the boundary of the stabilizing set, or else where it has reached its goal."""
    gains, steps, equation = latest.gains, latest.steps, criteria.equation
    if gains and (criteria.may_leave or not criteria.has_barrier):
        goal, kept = _first_at_boundary(goal, criteria, latest)
        if kept is not None:
            return _at_boundary(goal, criteria, latest, kept)._replace(is_at_boundary=True)
    K, kept = equation.gain(latest.Z), len(gains)
    goal = goal.updated(K, steps).within_rounding() if latest.is_stuck else goal.updated(K, steps)
    # With a velocity, a gain at the goal may only be passing through.
    is_moving = equation.has_state and goal.state_norm(equation).error(latest.Z) > goal.target >= 0
    if criteria.to_convergence and not is_moving:
        if not equation.has_state and (kept := goal.samples_to_arrival(gains)) < len(gains):
            K = gains[kept - 1]
            goal = goal.updated(K, steps)
        is_long = steps > criteria.long_after
        goal = goal.confirmed(K, steps, is_long)
        if goal.is_reached(K, is_long):
            return Verdict(goal, kept, *goal.outcome(K, goal.ending))
    return Verdict(goal, kept, None, goal.ending)


def _first_at_boundary(goal: Goal, criteria: Criteria, latest: Latest) -> tuple[Goal, int | None]:
    """How many gains lead up to infinity or the edge of stability, if any do. Beyond, rounding decides the cost."""
    problem, gains, steps = goal.problem, latest.gains, latest.steps
    if criteria.to_convergence and goal.plant.structure is not None and is_high_gain(goal.plant, gains[-1]):
        first = next(i for i, K in enumerate(gains) if is_high_gain(goal.plant, K))
        goal = goal.seen_from(gains[first], steps)
        if goal.ending is Ending.infinity:
            return goal, first + 1

    def margin_at(K: Floats) -> float:
        return margin(ClosedLoop(latest.plant, K))

    nearest = gains[int(np.argmax(latest.plant.excess(np.array(gains))))] if latest.may_rebound else gains[-1]
    if not latest.cost_rose and margin_at(nearest) > min(NEAR_EDGE, criteria.first_margin / 2):
        return goal, None
    may_ask_goal = criteria.to_convergence  # once per segment, since that takes a descent
    for i, K in enumerate(gains):
        if latest.cost_rose and margin_at(K) < NEAR_EDGE and has_inaccurate_cost(ClosedLoop(latest.plant, K)):
            return goal, i
        if clearly_stabilizes(problem, K) or margin_at(K) > min(AT_EDGE, criteria.first_margin / 2):
            continue
        if not (stabilizes(problem, K) and is_finite(evaluation_at(problem, K))):
            return goal, i
        if _is_carried(criteria, latest, K) or (may_ask_goal and (goal := goal.seen_from(K, steps)).is_blocked_at(K)):
            return goal, i + 1
        may_ask_goal = False
    return goal, None


def _is_carried(criteria: Criteria, latest: Latest, K: Floats) -> bool:
    return criteria.may_leave and not ClosedLoop(latest.plant, K).cost <= criteria.edge_cost


def _at_boundary(goal: Goal, criteria: Criteria, latest: Latest, kept: int) -> Verdict:
    K = latest.gains[kept - 1] if kept else latest.before
    goal = goal.updated(K, latest.steps)
    is_users = is_own(criteria.equation.field) or criteria.equation.has_noise
    if is_users and (criteria.has_barrier or not is_nominal(goal)):
        return Verdict(goal, kept, Outcome.carried_to_edge, goal.ending)
    if _is_carried(criteria, latest, K) and (is_users or goal.ending.is_stationary):
        return Verdict(goal, kept, Outcome.carried_to_edge, goal.ending)
    # From the edge, Newton's method can slide along it to infinity.
    is_infinite = goal.ending is Ending.infinity and is_high_gain(goal.plant, K)
    return Verdict(goal, kept, *goal.outcome(K, Ending.infinity if is_infinite else Ending.edge))
