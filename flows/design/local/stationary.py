"""Local minima of f under a structure, by Newton's method. They also measure a run, as K* does where there is none."""

from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at
from flows.closed_loop import ClosedLoop
from flows.design.limit import GOOD_ENOUGH, Limit, estimated_limit
from flows.design.linesearch import line_search
from flows.design.local.ending import ZERO_SLOPE, Ending, diverges, has_inaccurate_cost, is_unexcited, judged, margin
from flows.design.local.newton import directions_at
from flows.frame import frame_at, suited_coordinates
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.types import EPS, TINY, Floats

MAX_NEWTON_STEPS = 200
# Relative steps. One below the first is rounding. At a zero slope, so is one below the second that has not halved.
NEGLIGIBLE_STEP, QUADRATIC_STEP = 1e-13, 1e-6
SMALL_DECREASE = 1e-5  # a step that predicts a fall below this share of the cost may be on its way to an infinite gain
STEP_GROWTH = 16  # of a step that had to be shortened: the next line search starts so much above it
MOST_HALVINGS = 20  # halvings of a step that has led to where rounding decides the cost
# No step takes a pole relatively nearer to the edge of stability than the first, and no shortened one than the second.
EDGE_MARGIN, BLOCKED_MARGIN = 1e-11, 1e-7


class Descent(NamedTuple):
    K: Floats
    cost: float
    uncertainty: Floats  # Newton's step from there, or inf unless that gain is stationary
    ending: Ending


def relative_size(loop: ClosedLoop, step: Floats) -> float:
    """Of a step against K, without units. A small share of the cost stands in where K is zero."""
    weights = 2 * np.outer(loop.H.diagonal(), np.abs(loop.S.diagonal()))
    return float(np.sqrt(np.sum(weights * step**2) / (np.sum(weights * loop.K**2) + EPS * abs(loop.cost) + TINY)))


@np.errstate(all="ignore")
def descend(plant: Plant, K: Floats, max_steps: int = MAX_NEWTON_STEPS) -> Descent:
    """Take Newton steps downhill from a stabilizing K, for as long as they get anywhere."""
    loop, unknown = ClosedLoop(plant, K, together=True), np.full_like(K, np.inf)
    if not np.isfinite(loop.gradient).all():
        return Descent(K, np.inf, unknown, Ending.edge)
    if is_unexcited(loop):
        return Descent(K, float(loop.cost), 0 * K, Ending.minimum)
    previous, eta, first_margin = np.inf, 1.0, margin(loop)
    for steps in range(max_steps + 1):
        directions = directions_at(loop)
        step, size = directions.newton, relative_size(loop, directions.newton)
        if size < NEGLIGIBLE_STEP and directions.slope > ZERO_SLOPE and (off := _gradient_step(loop)) is not None:
            loop = off
            continue
        is_rounding = not size >= NEGLIGIBLE_STEP or (
            directions.slope < ZERO_SLOPE and previous / 2 < size < QUADRATIC_STEP
        )
        is_flat = -np.vdot(loop.gradient, step) < SMALL_DECREASE * loop.cost
        if is_rounding or steps == max_steps or (is_flat and size > QUADRATIC_STEP and diverges(loop, directions)):
            break
        eta, moved = line_search(loop, step, min(STEP_GROWTH * eta, 1.0))
        if np.array_equal(moved.K, loop.K) or not np.isfinite(moved.gradient).all():
            break
        if has_inaccurate_cost(moved) and not has_inaccurate_cost(loop):
            loop = _last_accurate(loop, eta * step)
            directions = directions_at(loop)
            break
        is_routine = eta == 1 and size < min(previous, 1) / 4  # then the margin needs no check
        if not is_routine and margin(moved) < min(EDGE_MARGIN if eta >= 1 else BLOCKED_MARGIN, first_margin / 2):
            break
        loop, previous = moved, size
    ending = judged(loop, directions)
    if ending is Ending.minimum:
        loop = _polished(loop, directions.newton)
    return Descent(loop.K, float(loop.cost), directions.newton if ending.is_stationary else unknown, ending)


def _gradient_step(loop: ClosedLoop) -> ClosedLoop | None:
    """For an output with no variance, at which the metric is singular and Newton's step vanishes. None if no use."""
    gradient = loop.gradient
    _, moved = line_search(loop, -loop.cost / np.vdot(gradient, gradient) * gradient)
    is_safe = margin(moved) > margin(loop) / 2 and not has_inaccurate_cost(moved)
    return moved if moved.cost < (1 - SMALL_DECREASE) * loop.cost and is_safe else None


def _polished(loop: ClosedLoop, step: Floats) -> ClosedLoop:
    """In a narrow valley, a step too short for the cost to show it can still remove most of the gradient."""
    moved = ClosedLoop(loop.plant, loop.K + step, together=True)
    is_better = relative_size(loop, step) < QUADRATIC_STEP and norm(moved.gradient) < norm(loop.gradient)
    return moved if is_better else loop


def _last_accurate(loop: ClosedLoop, step: Floats) -> ClosedLoop:
    for length in 0.5 ** np.arange(1, MOST_HALVINGS):
        moved = ClosedLoop(loop.plant, loop.K + length * step, together=True)
        if moved.cost < loop.cost and not has_inaccurate_cost(moved):
            return moved
    return loop


def local_limit(problem: Problem, descent: Descent, accuracy: float = GOOD_ENOUGH) -> Limit:
    """Where a descent has ended. If that may be off by more than `accuracy`, one in other coordinates checks it."""
    plant, K = plant_of(problem), descent.K
    limit = estimated_limit(plant, evaluation_at(problem, K), descent.uncertainty)
    if not descent.ending.is_stationary or limit.relative_uncertainty <= accuracy:
        return limit
    frame = frame_at(plant, K, suited_coordinates(plant, K).in_other_units())
    again = descend(frame.plant, frame.gain)
    with np.errstate(all="ignore"):
        moved, last_step = (again.K - frame.gain) @ frame.outward, again.uncertainty @ frame.outward
    uncertainty = np.abs(moved) + np.abs(np.nan_to_num(last_step, nan=np.inf, posinf=np.inf)) + EPS * np.abs(K)
    return limit._replace(uncertainty=uncertainty, rounding_offset=moved)
