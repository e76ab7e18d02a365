"""The gain to which a finished run is headed."""

from typing import NamedTuple

import numpy as np

from flows.closed_loop import framed
from flows.design.limit import Limit
from flows.design.local.stationary import descend, local_limit
from flows.equation.base import Equation
from flows.equation.choice import equation_of
from flows.equation.examination import on_numpy, with_fingerprint
from flows.lazy import remembered
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.problem import excitation_floor, plant_of, with_mask
from flows.runs.excitation import excited_part
from flows.runs.goal import ROUNDING_MARGIN, Goal, RestGoal, is_nominal
from flows.runs.rest import rest_point
from flows.trajectory import Status, Trajectory, is_structured, optimum_of, own_limit_of, start_of
from flows.types import EPS, Floats
from flows.validation.errors import InputError

SAME_SLOPE, SAME_GAIN = 1e-6, 1e-10  # relative
REST_ROUNDING = 1e-12  # the relative error of a rest point from Newton's method
SETTLED = 1e-3  # of its largest error: a run with no known limit that ends this near K* is measured against K*


class RunLimit(NamedTuple):
    K: Floats
    size: float  # ‖K‖_F, or its stand-in where K is zero
    resolution: float  # the smallest relative distance from it that means anything

    def offsets(self, gains: Floats) -> Floats:
        """Of a stack of gains from it, relative to its size. One row each."""
        return (gains - self.K).reshape(len(gains), -1) / self.size


class _End(NamedTuple):
    """Where a run of a user's field ended short of any rest, for a search from there."""

    Z: Floats
    slope: Floats
    scale: Floats


@remembered
def _end_of(run: Trajectory) -> _End | None:
    return None


def keep_limit(run: Trajectory, goal: Goal, equation: Equation, plant: Plant, Z: Floats) -> None:
    """What the run of a user's field has found out. Its `stats["limit"]` is "stationary", "own" or "unknown"."""
    run.stats["limit"] = "stationary" if is_nominal(goal) else "own" if isinstance(goal, RestGoal) else "unknown"
    if isinstance(goal, RestGoal):
        own_limit_of.keep(run, goal.limit.evaluation.K)
    if run.status is not Status.converged and not (equation.reads_time or equation.is_random):
        with np.errstate(all="ignore"):
            slope = on_numpy(equation).evaluate(plant, run.t[-1], equation.reduced_state(Z))[1]
        _end_of.keep(run, _End(Z, slope, equation.scale(goal.norm.scale)))


@remembered
def _rest_ahead(run: Trajectory) -> Floats | None:
    """The gain at which the field would come to rest. It may read variables that have changed since: then None."""
    if (end := _end_of(run)) is None:
        return None
    plant, free = framed(plant_of(run.problem), run.gain), plant_of(with_mask(run.problem, run.field.mask)).free
    equation = equation_of(run.field, free, start_of(run))
    equation = equation if equation.is_plain else with_fingerprint(equation, plant)
    slope = on_numpy(equation).evaluate(plant, run.t[-1], equation.reduced_state(end.Z))[1]
    if not norm(slope - end.slope) <= SAME_SLOPE * norm(end.slope):
        return None
    found = rest_point(equation, plant, run.t[-1], end.Z, end.scale, np.inf)
    return None if found is None else equation.reduced.gain(found)


@np.errstate(all="ignore")
def own_limit(run: Trajectory) -> RunLimit | None:
    """That of a user's field. None if it is a stationary point of the cost, as for our own fields."""
    kind = run.stats.get("limit")
    if kind is None:
        return None
    K = _rest_ahead(run)
    K = own_limit_of(run) if K is None else K
    if K is None and kind == "stationary":
        return None
    if K is None:
        if run.error is None or is_structured(run.problem, run.field) or run.error[-1] > SETTLED * run.error.max():
            raise InputError(
                "The run has no known limit: its field reads the time, is random, or has not come to rest. To measure "
                "it against K*, pass Trajectory.from_samples(run.problem, run.t, run.K).",
                "run",
            )
        return None
    if kind != "own" and not is_structured(run.problem, run.field) and norm(K - run.optimum.K) <= SAME_GAIN * norm(K):
        return None
    size = norm(K) if norm(K) > SAME_GAIN * norm(run.K[0]) else norm(run.K[0]) or 1.0
    return RunLimit(K, size, REST_ROUNDING)


@np.errstate(all="ignore")
def limit_of(run: Trajectory) -> RunLimit:
    """K*, or under a structure the minimum at which Newton's method ends from the last gain, or a field's own."""
    if (own := own_limit(run)) is not None:
        return own
    best = optimum_of(run)
    if best is None or is_structured(run.problem, run.field):
        allowed = with_mask(run.problem, run.field.mask)
        descent = descend(plant_of(allowed), run.gain)
        if not descent.ending.is_stationary:
            raise InputError("The run has no limit: no minimum lies downhill from its last gain.", "run")
        return _of(local_limit(allowed, descent), descent.K)
    K = best.evaluation.K
    if excitation_floor(run.problem) == 0 and run.field.needs_Y:
        excited = excited_part(plant_of(run.problem), K)
        K = K if excited is None else run.gain + (K - run.gain) @ excited  # elsewhere the gain stays where it is
    return _of(best, K)


def _of(limit: Limit, K: Floats) -> RunLimit:
    size = limit.size if limit.is_zero else norm(K)
    return RunLimit(K, size, max(norm(limit.rounding_offset) / size, ROUNDING_MARGIN * EPS))
