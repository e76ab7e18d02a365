"""The verdict on a run of a user's field, whose limit is not known beforehand.

If the field vanishes with the gradient, the run is first taken to head for the *nominal* goal, which is that of our own
fields. Wherever it slows down short of its goal, a search finds the field's own rest point. It ends as converged only
with evidence from `rest`, or else when it circles, drifts away or meets the edge of stability.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at
from flows.closed_loop import ClosedLoop
from flows.design.limit import estimated_limit
from flows.design.local.ending import margin
from flows.equation.base import Equation
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.runs import rest
from flows.runs.goal import ROUNDING_MARGIN, Goal, NoGoal, Outcome, RestGoal
from flows.runs.norm import RestState
from flows.runs.orbit import Orbit
from flows.runs.verdict import Criteria, Latest, Verdict, assess
from flows.types import Floats

STILL = 1e-2  # of its distance from the goal: a run that has moved less in the last half of its time is searched from
REACH = 0.1  # the relative distance up to which that search goes
SAME_POINT = 1e-9  # a rest point with at most this error is the nominal goal
WINDOWS_BEFORE_LONG = 16  # the first window of the orbit ends this many times earlier than a run is long
# Multiples of the larger of K₀ and K*. A growing gain drifts away at the first, or at the second if it keeps its speed.
FAR_OUT, OUTSIDE = 1e4, 10
STUCK_AT_EDGE = 1e-5  # the relative margin within which the edge is blamed for a solver's failure


class History(NamedTuple):
    """What is remembered of the run."""

    nominal: Goal
    gain_size: float  # the larger of ‖K₀‖ and ‖K*‖
    peak: Floats  # the largest modulus of each entry of the state
    orbit: Orbit
    searched: tuple[int, float] = (0, 0.0)  # the step and the time of the last search


def first_goal(nominal: Goal, criteria: Criteria, plant: Plant, Z: Floats) -> tuple[Goal, History]:
    equation = criteria.equation
    size = max(norm(equation.gain(Z)), nominal.limit.size)
    history = History(nominal, size, np.abs(Z), Orbit(criteria.long_after // WINDOWS_BEFORE_LONG))
    is_elsewhere = equation.reads_time or (rest.value_without_gradient(equation, plant, 0.0, Z) > 0).any()
    return NoGoal.beside(nominal) if is_elsewhere else nominal, history


@np.errstate(all="ignore")
def assess_own(goal: Goal, history: History, criteria: Criteria, latest: Latest) -> tuple[Verdict, History]:
    """Like `assess`, which it asks about each goal that it tries."""
    equation, path = criteria.equation, latest.path
    scale = equation.scale(history.nominal.norm.scale)
    orbit = history.orbit.extended(path / scale, latest.steps, ROUNDING_MARGIN * goal.tol)
    history = history._replace(peak=np.maximum(history.peak, np.abs(path).max(axis=0)), orbit=orbit)
    verdict = assess(goal, criteria, latest)
    if verdict.is_at_boundary:
        return _far_out(verdict, history, latest, OUTSIDE**2) or verdict, history

    goal, must_search = verdict.goal, latest.is_stuck
    if goal.rest is None and (verdict.outcome is not None or goal.error(equation.gain(latest.Z)) <= goal.target):
        if rest.rests_at_stationary_gain(equation, latest.plant, latest.t, latest.Z, goal.limit.evaluation.K):
            verdict = verdict._replace(goal=replace(goal, rest=RestState(latest.Z, 0 * latest.Z)))
        else:
            verdict, must_search = assess(NoGoal.beside(goal), criteria, latest), True
    is_autonomous = not (equation.reads_time or equation.is_random)
    if verdict.outcome is None and is_autonomous and (must_search or _is_due(verdict.goal, history, criteria, latest)):
        history = history._replace(searched=(latest.steps, latest.t))
        if (found := rest_goal(history, equation, latest.plant, latest.t, latest.Z, latest.steps)) is not None:
            verdict = _from_arrival(assess(found, criteria, latest), criteria, latest)
    has_news = verdict.goal.rest is not None and verdict.goal.rest is not goal.rest
    if has_news and rest.reads_time_at(equation, latest.plant, latest.t, latest.Z):
        outcome = Outcome.reads_time if criteria.is_open_ended else None
        return Verdict(NoGoal.beside(history.nominal), len(latest.gains), outcome, verdict.ending), history
    return verdict if verdict.outcome is not None else _without_rest(verdict, history, criteria, latest), history


def rest_goal(history: History, equation: Equation, plant: Plant, t: float, Z: Floats, steps: int) -> Goal | None:
    """The rest point next to Z."""
    nominal = history.nominal
    scale = equation.scale(nominal.norm.scale) + (history.peak if equation.reduced.has_state else 0)
    if (found := rest.rest_point(equation, plant, t, Z, scale, REACH)) is None:
        return None
    K, state = equation.reduced.gain(found), RestState(found, 1 / equation.reduced_state(scale))
    near = nominal.seen_from(K, steps)
    if near.ending.is_stationary and near.error(K) <= max(SAME_POINT, ROUNDING_MARGIN * near.resolution):
        return replace(near, rest=state)
    limit = estimated_limit(nominal.plant, evaluation_at(nominal.problem, K), 0 * K)
    return RestGoal(nominal.problem, limit._replace(uncertainty=0 * K, frame=None), nominal.tol, False, rest=state)


def _last_half(latest: Latest) -> Floats:
    """The states from half the present time on, or from the start of the segment."""
    first = min(int(latest.times.searchsorted(latest.t / 2, "right")), len(latest.times) - 1)
    return latest.path[max(first - 1, 0) :]


def _is_due(goal: Goal, history: History, criteria: Criteria, latest: Latest) -> bool:
    """Whether the run has slowed down short of its goal. Searches lie ever farther apart, so they cost little."""
    (steps, t), equation = history.searched, criteria.equation
    if not latest.gains or (latest.steps < 2 * steps and latest.t < rest.GROWTH * t):
        return False
    distance = 1.0 if isinstance(goal, NoGoal) else float(goal.state_norm(equation).error(latest.Z))
    sizes = equation.scale(goal.norm.scale) + (history.peak if equation.has_state else np.abs(latest.Z))
    return distance > goal.target and np.abs((_last_half(latest) - latest.Z) / sizes).max() < STILL * min(distance, 1)


def _from_arrival(verdict: Verdict, criteria: Criteria, latest: Latest) -> Verdict:
    """A goal that has only just been found may have been reached some samples ago."""
    if verdict.outcome is not Outcome.converged:
        return verdict
    kept, distance = verdict.kept, verdict.goal.state_norm(criteria.equation).error
    while kept > 1 and distance(latest.path[kept - 1]) <= verdict.goal.target:
        kept -= 1
    return verdict._replace(kept=kept)


def _far_out(verdict: Verdict, history: History, latest: Latest, multiple: float) -> Verdict | None:
    """Up to the first gain that is `FAR_OUT`, if the last is beyond this multiple."""
    sizes = np.linalg.norm(latest.gains[: verdict.kept], axis=(1, 2)) / history.gain_size if verdict.kept else [0.0]
    if not sizes[-1] > multiple or verdict.outcome not in (None, Outcome.carried_to_edge):
        return None
    beyond = np.flatnonzero(np.greater(sizes, FAR_OUT))
    return verdict._replace(kept=int(beyond[0]) + 1 if beyond.size else verdict.kept, outcome=Outcome.drifts)


def _without_rest(verdict: Verdict, history: History, criteria: Criteria, latest: Latest) -> Verdict:
    """Whether a run that has found no rest should end all the same."""
    equation, orbit = criteria.equation, history.orbit
    K, earlier = equation.gain(latest.Z), equation.gain(_last_half(latest)[0])
    is_growing = norm(K) > (1 + STILL) * norm(earlier)
    if latest.has_failed and (far := _far_out(verdict, history, latest, FAR_OUT)):
        return far
    is_ending = latest.has_failed or (orbit.circles and criteria.is_open_ended)
    if is_ending and margin(ClosedLoop(latest.plant, K)) < min(STUCK_AT_EDGE, criteria.first_margin / 2):
        return verdict._replace(outcome=Outcome.carried_to_edge)
    if not criteria.is_open_ended:
        return verdict
    keeps_going = orbit.keeps_its_speed and (latest.steps > criteria.long_after or latest.has_failed)
    if (is_growing or keeps_going) and (far := _far_out(verdict, history, latest, OUTSIDE if keeps_going else FAR_OUT)):
        return far
    if keeps_going and equation.reduced.has_state and norm(K - earlier) < STILL**2 * history.gain_size:
        return verdict._replace(outcome=Outcome.state_drifts)
    return verdict._replace(outcome=Outcome.circles) if orbit.circles else verdict
