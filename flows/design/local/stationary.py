"""Local minima of f under a structure, by Newton's method. They also measure a run, as K* does where there is none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flows.analysis.evaluate import evaluation_at
from flows.calculus.curvature import curvature_at
from flows.calculus.derivatives import rough_linearization
from flows.closed_loop import ClosedLoop
from flows.design.limit import GOOD_ENOUGH, Limit, estimated_limit
from flows.design.linesearch import backtrack, cost_change
from flows.frame import frame_at, similar_loop, suited_coordinates
from flows.numerics.kronecker import Kronecker
from flows.plant import Plant
from flows.problem import Problem, plant_of
from flows.types import EPS, TINY, Floats

MAX_NEWTON_STEPS = 200
SUFFICIENT_DECREASE = 1e-4  # so little that the full Newton step passes near a minimum
# Relative steps. One below the first is rounding, and so is one below the second that has not halved.
NEGLIGIBLE_STEP, QUADRATIC_STEP = 1e-13, 1e-6
STUCK_STEP = 1e-4  # a search that cannot take a longer step than this has met an obstacle, and not rounding
SADDLE = -1e-7  # a relative curvature below this is not rounding
LEVEL = 1e-9  # a relative slope below this, with no curvature, is none
SADDLE_HALVINGS = 25  # of a step away from a saddle; by then its gain is lost in rounding

EDGE_MARGIN = 1e-11  # a step that takes a pole relatively nearer than this to the edge of stability ends the descent
# So do this many steps in a row that each gain less than this share of the cost, and enlarge the gain by this factor.
MOST_FLAT_STEPS, FLAT, GROWTH = 4, 1e-7, 1.05

WHOLE_HESSIAN_UP_TO = 150  # free entries; beyond, conjugate gradients are quicker than the whole Hessian
CG_RESIDUAL = 1e-4  # relative, at which they stop: each Newton step then gains four digits at most
CG_STEPS, CG_STEPS_PER_ENTRY = 20, 3  # one per entry would do in exact arithmetic
RIDGE = 1e-12  # on the unit diagonal of S in the preconditioner, which dependent outputs would make singular


class Descent(NamedTuple):
    K: Floats
    uncertainty: Floats  # the last Newton step, or inf unless that led to a minimum
    status: str  # as in `Optimum`


def _preconditioner(loop: ClosedLoop) -> Callable[[Floats], Floats]:
    """About the inverse of 2H ⊗ S on the free entries, worked out with the units of H and S removed."""
    h, s = np.sqrt(loop.H.diagonal()), np.sqrt(np.maximum(loop.S.diagonal(), EPS**2 * loop.S.max()))
    scale, S = np.outer(h, s), loop.S / np.outer(s, s) + RIDGE * np.eye(len(s))
    inverse = Kronecker(loop.H / np.outer(h, h), S, loop.plant.free).function(lambda h, y: 0.5 / (h * y))
    return lambda E: loop.plant.any_structure.effective(inverse(E / scale) / scale)


def _conjugate_gradients(loop: ClosedLoop) -> tuple[Floats, bool]:
    """Newton's step, cut short at negative curvature. Also whether the system was solved."""
    linearization, precondition = rough_linearization(loop), _preconditioner(loop)
    step, residual = np.zeros_like(loop.K), -loop.gradient
    search = precondition(residual)
    square = np.vdot(residual, search)
    goal = CG_RESIDUAL**2 * square
    for iteration in range(CG_STEPS + CG_STEPS_PER_ENTRY * int(loop.plant.free.sum())):
        if square <= goal:
            return step, True
        product = linearization.along(search).gradient
        curvature = np.vdot(search, product)
        if not curvature > 0:
            return (step if iteration else search), False
        step = step + square / curvature * search
        residual = residual - square / curvature * product
        downhill = precondition(residual)
        square, previous = np.vdot(residual, downhill), square
        search = downhill + square / previous * search
    return step, False


def _newton_step(loop: ClosedLoop) -> tuple[Floats, bool]:
    """The step, and whether the cost is convex here."""
    if (inner := loop.inner) is not loop:
        step, is_convex = _newton_step(inner)
        return loop.outward(step), is_convex
    structure = loop.plant.any_structure
    if len(structure.rows) > WHOLE_HESSIAN_UP_TO:
        return _conjugate_gradients(loop)
    curvature = curvature_at(loop)
    # Along a valley of equally good gains, as a change of a compensator's basis makes, the slope is only rounding.
    is_level = (np.abs(curvature.values) < -SADDLE) & (curvature.slopes**2 < LEVEL**2 * loop.cost)
    curvature = curvature._replace(slopes=np.where(is_level, 0.0, curvature.slopes))
    return structure.gain(curvature.step(loop.cost), loop.K.shape), bool(curvature.values[0] > SADDLE)


def relative_size(loop: ClosedLoop, step: Floats) -> float:
    """Of a step against K, without units. A small share of the cost stands in where K is zero."""
    weights = 2 * np.outer(loop.H.diagonal(), loop.S.diagonal())
    return float(np.sqrt(np.sum(weights * step**2) / (np.sum(weights * loop.K**2) + EPS * loop.cost + TINY)))


def _falls_outwards(loop: ClosedLoop) -> bool:
    """Far out on a cost that falls for ever, slope and curvature vanish. Doubling that part of K tells."""
    loop = loop.inner
    structure = loop.plant.any_structure
    if len(structure.rows) > WHOLE_HESSIAN_UP_TO:
        return False
    curvature = curvature_at(loop)
    level = curvature.directions[:, np.abs(curvature.values) < -SADDLE]
    part = level @ (level.T @ structure.entries(2 * loop.H @ loop.K @ loop.S))
    falls = cost_change(loop, structure.gain(part, loop.K.shape)) < -NEGLIGIBLE_STEP * loop.cost
    return bool(level.size and (falls or _margin(loop.plant, loop.K) < EDGE_MARGIN))  # or it is too far out to tell


def _margin(plant: Plant, K: Floats) -> float:
    """The distance of the slowest pole from the edge of stability, relative to the scale of the poles."""
    dynamics, F = similar_loop(plant, K)
    margin, scale = dynamics.margin(F)
    return float(margin / scale)


def _at_rest(loop: ClosedLoop, looks_like_a_minimum: bool) -> str:
    """The status of a descent whose steps have ended."""
    if _falls_outwards(loop):
        return "unbounded"
    if _margin(loop.plant, loop.K) < EDGE_MARGIN:
        return "stalled" if looks_like_a_minimum else "boundary"
    return "converged" if looks_like_a_minimum else "stalled"


@np.errstate(all="ignore")
def descend(plant: Plant, K: Floats, max_steps: int = MAX_NEWTON_STEPS) -> Descent:
    """Take Newton steps downhill from a stabilizing K, until they end in rounding or show that no minimum is near."""
    unknown, previous, flat_steps = np.full_like(K, np.inf), np.inf, 0
    for _ in range(max_steps):
        loop = ClosedLoop(plant, K, together=True)
        if not np.isfinite(loop.gradient).all():
            break
        step, is_convex = _newton_step(loop)
        size = relative_size(loop, step)
        eta = 0.0 if size < NEGLIGIBLE_STEP else backtrack(loop, step, 1.0, shrink=0.5, decrease=SUFFICIENT_DECREASE)
        moved = K + eta * step if eta else K
        if np.array_equal(moved, K) or previous / 2 < size < QUADRATIC_STEP:
            status = _at_rest(loop, is_convex and size < STUCK_STEP)
            return Descent(moved, step if status == "converged" else unknown, status)
        if eta < 1 and _margin(plant, moved) < min(EDGE_MARGIN, _margin(plant, K)):
            return Descent(K, unknown, "unbounded" if flat_steps else "boundary")
        is_flat = -np.vdot(loop.gradient, step) < FLAT * loop.cost
        is_running_off = is_flat and relative_size(loop, moved) > GROWTH * relative_size(loop, K)
        flat_steps = flat_steps + 1 if is_running_off else 0
        if flat_steps >= MOST_FLAT_STEPS:
            return Descent(moved, unknown, "unbounded")
        K, previous = moved, size
    return Descent(K, unknown, "stalled")


@np.errstate(all="ignore")
def is_isolated(plant: Plant, K: Floats) -> bool:
    """Whether the cost rises in every direction from this minimum."""
    if plant.free.sum() > WHOLE_HESSIAN_UP_TO:
        return True
    return bool(curvature_at(ClosedLoop(plant, K, together=True).inner).values[0] > -SADDLE)


@np.errstate(all="ignore")
def off_the_saddle(plant: Plant, K: Floats) -> Floats | None:
    """A lower gain along the direction of most negative curvature, or None if there is no such direction."""
    loop = ClosedLoop(plant, K, together=True)
    if not np.isfinite(loop.gradient).all():
        return None
    curvature = curvature_at(loop.inner)
    if not curvature.values[0] < SADDLE:
        return None
    direction = loop.outward(plant.any_structure.gain(curvature.directions[:, 0], K.shape)) * np.sqrt(loop.cost)
    for length in 0.5 ** np.arange(1, SADDLE_HALVINGS):
        changes = {sign: cost_change(loop, sign * length * direction) for sign in (1, -1)}
        if lower := [sign for sign, change in changes.items() if change < 0]:
            return K + min(lower, key=changes.__getitem__) * length * direction
    return None


def local_limit(problem: Problem, descent: Descent, accuracy: float = GOOD_ENOUGH) -> Limit:
    """Where a descent has ended. If that may be off by more than `accuracy`, one in other coordinates says how far."""
    plant, K = plant_of(problem), descent.K
    limit = estimated_limit(plant, evaluation_at(problem, K), descent.uncertainty)
    if descent.status != "converged" or limit.relative_uncertainty <= accuracy:
        return limit
    frame = frame_at(plant, K, suited_coordinates(plant, K).in_other_units())
    again = descend(frame.plant, frame.gain)
    with np.errstate(all="ignore"):
        moved, last_step = (again.K - frame.gain) @ frame.outward, again.uncertainty @ frame.outward
    uncertainty = np.abs(moved) + np.abs(np.nan_to_num(last_step, nan=np.inf, posinf=np.inf)) + EPS * np.abs(K)
    return limit._replace(uncertainty=uncertainty, blur=moved)
