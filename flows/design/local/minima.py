"""Multistart descent, which escapes saddles, follows the edge of stability, and continues slow descents."""

from collections.abc import Iterable

import numpy as np

from flows.analysis.sizes import state_scales
from flows.calculus.curvature import DENSE_UP_TO, curvature_at
from flows.closed_loop import ClosedLoop
from flows.design.linesearch import cost_change
from flows.design.local.ending import Ending
from flows.design.local.newton import NO_CURVATURE, WHOLE_HESSIAN_UP_TO
from flows.design.local.stationary import Descent, descend
from flows.numerics.spectra import is_definite
from flows.plant import Plant
from flows.types import Floats

MOST_SADDLES = 10  # that one descent steps away from
SADDLE_HALVINGS = 25  # of a step away from a saddle; by then its gain is lost in rounding
# The shares of the cost that a variance on every state adds, one after the other, and the steps at each.
BARRIERS, BARRIER_STEPS = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12), 20
MOST_CONTINUATIONS = 8  # of a descent that has run out of steps
LEAST_DECREASE = 1e-3  # the share of the cost by which the last one must have lowered it
CANDIDATE_COST_RATIO = 2  # times the lowest cost so far, up to which a descent is continued


def lowest_ends(plant: Plant, starts: Iterable[Floats]) -> list[Descent]:
    """One for each start, the lowest first."""
    ends = sorted((_end_from(plant, K) for K in starts), key=lambda end: end.cost)
    for i, end in enumerate(ends):
        for _ in range(MOST_CONTINUATIONS):
            if end.ending is not Ending.rounding or end.cost > CANDIDATE_COST_RATIO * min(other.cost for other in ends):
                break
            before, end = end, _end_from(plant, end.K)
            ends[i] = end
            if end.cost > before.cost * (1 - LEAST_DECREASE):
                break
    return sorted(ends, key=lambda end: end.cost)


def _end_from(plant: Plant, K: Floats) -> Descent:
    descent = _past_saddles(plant, K)
    if descent.ending is Ending.edge and not is_definite(plant.Sigma):
        return min(descent, _past_saddles(plant, _along_the_edge(plant, K, descent.K)), key=lambda end: end.cost)
    return descent


def _past_saddles(plant: Plant, K: Floats) -> Descent:
    descent = descend(plant, K)
    for _ in range(MOST_SADDLES if plant.free.sum() <= DENSE_UP_TO else 0):
        if descent.ending is not Ending.saddle or (lower := _off_the_saddle(plant, descent.K)) is None:
            break
        descent = descend(plant, lower)
    return descent


@np.errstate(all="ignore")
def _along_the_edge(plant: Plant, start: Floats, K: Floats) -> Floats:
    """A barrier method: a small variance on every state keeps the descent off the edge, and is lowered in stages."""
    loop = ClosedLoop(plant, start, together=True)
    variances = np.diag(ClosedLoop(plant, K).cost / state_scales(loop) ** 2)
    for share in BARRIERS:
        K = descend(plant.reweighted(Sigma=plant.Sigma + share * variances), K, BARRIER_STEPS).K
    return K


@np.errstate(all="ignore")
def is_isolated(plant: Plant, K: Floats) -> bool:
    """Whether the cost rises in every direction from this minimum."""
    if plant.has_controller_states:
        return False
    if plant.free.sum() > WHOLE_HESSIAN_UP_TO:
        return True
    return bool(curvature_at(ClosedLoop(plant, K, together=True).inner).values[0] > NO_CURVATURE)


@np.errstate(all="ignore")
def _off_the_saddle(plant: Plant, K: Floats) -> Floats | None:
    """A lower gain along the direction of most negative curvature, or None if there is no such direction."""
    loop = ClosedLoop(plant, K, together=True)
    if not np.isfinite(loop.gradient).all():
        return None
    curvature = curvature_at(loop.inner)
    if not curvature.values[0] < -NO_CURVATURE:
        return None
    direction = loop.outward(plant.any_structure.gain(curvature.directions[:, 0], K.shape)) * np.sqrt(loop.cost)
    for length in 0.5 ** np.arange(1, SADDLE_HALVINGS):
        changes = {sign: cost_change(loop, sign * length * direction) for sign in (1, -1)}
        if lower := [sign for sign, change in changes.items() if change < 0]:
            return K + min(lower, key=changes.__getitem__) * length * direction
    return None
