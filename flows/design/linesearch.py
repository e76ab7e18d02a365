"""Backtracking along a descent direction, inside the stabilizing set."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.runtime.backend import choose, namespace, while_loop
from flows.types import Array, Floats

SUFFICIENT_DECREASE = 1e-4  # so little that the full Newton step passes near a minimum
BEYOND_QUADRATIC = 0.55  # of the first-order decrease; on a quadratic cost Newton's step gains half
LONGEST = 64
SHORTEST_STEP = 1e-200  # the search gives up here, well before η underflows


class Trial(NamedTuple):
    eta: Array
    accepted: Array
    result: Any = None  # whatever the caller keeps of it


def cost_change(loop: ClosedLoop, step: Array) -> Array:
    """f(K + E) − f(K) = Tr(Y(K + E) Eᵀ(2M + HE)), NaN if K + E does not stabilize.

    Noisy sensors add Tr(VEᵀP(2K + E)). Unlike a difference of costs, this keeps its digits however small it is.
    """
    loop, step = loop.inner, loop.inward(step)
    return _change(loop, step, ClosedLoop(loop.plant, loop.K + step).Y)


def _change(loop: ClosedLoop, step: Array, Y: Array) -> Array:
    E = loop.plant.state_gain(step)
    change = ((E @ Y) * (2 * loop.M + loop.M_slope @ E)).sum()
    if loop.plant.V is None:
        return change
    return change + ((step @ loop.plant.V) * (loop.P @ (2 * loop.K + step))).sum()


def backtracking(attempt: Callable[[Any, Trial], Trial], last: Trial, shrink: Any, is_finite: Any) -> Trial:
    """Shrink η until a trial is accepted, or else give η = 0. See Nocedal and Wright (2006), Algorithm 3.1."""
    xp = namespace(last.eta)

    def failing(last: Trial) -> Array:
        return ~last.accepted & (last.eta > SHORTEST_STEP) & is_finite

    last = while_loop(xp, failing, lambda last: attempt(last.eta * shrink, last), last)
    return last._replace(eta=choose(last.accepted, last.eta, xp.float64(0)))


def backtrack(loop: ClosedLoop, direction: Array, first: Any, shrink: Any, decrease: Any) -> Array:
    """The first η of first, first·shrink, ... that meets Armijo's condition of sufficient decrease, or 0."""
    xp, loop, direction = namespace(direction), loop.inner, loop.inward(direction)
    slope = xp.sum(loop.gradient * direction)
    _ = loop.H  # traced here, once, and not inside the loop below

    def attempt(eta: Any, _: Trial) -> Trial:
        return Trial(eta, cost_change(loop, eta * direction) <= decrease * eta * slope)

    return backtracking(attempt, Trial(xp.float64(first / shrink), xp.bool_(False)), shrink, xp.isfinite(slope)).eta


def line_search(loop: ClosedLoop, step: Floats, first: float = 1.0) -> tuple[float, ClosedLoop]:
    """The η for a step such as Newton's, on NumPy, and the loop that it leads to. It is 0 if none descends.

    Away from a steep wall that step is too short, so it may also be doubled.
    """
    slope, eta = np.vdot(loop.gradient, step), first
    change, moved = _trial(loop, eta * step)
    if not change <= SUFFICIENT_DECREASE * eta * slope:
        eta = float(backtrack(loop, step, first / 2, shrink=0.5, decrease=SUFFICIENT_DECREASE))
        return eta, _moved_by(loop, eta * step) if eta else loop
    is_short = change < BEYOND_QUADRATIC * eta * slope
    while is_short and eta < LONGEST and (further := _trial(loop, 2 * eta * step))[0] < change:
        eta, (change, moved) = 2 * eta, further
    return eta, moved


def _moved_by(loop: ClosedLoop, step: Floats) -> ClosedLoop:
    """It starts from this loop's coordinates."""
    plant = loop.plant if loop.frame is loop.plant.frame else loop.plant._replace(frame=loop.frame)
    return ClosedLoop(plant, loop.K + step, together=True)


def _trial(loop: ClosedLoop, step: Floats) -> tuple[float, ClosedLoop]:
    """`cost_change`, by way of the whole loop, since that is mostly needed next."""
    moved = _moved_by(loop, step)
    Y = moved.inner.Y
    return _change(loop.inner, loop.inward(step), Y) if moved.frame is loop.frame else cost_change(loop, step), moved
