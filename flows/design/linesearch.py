"""Backtracking along a descent direction, inside the stabilizing set."""

from typing import Any, NamedTuple

from flows.closed_loop import ClosedLoop
from flows.runtime.backend import choose, namespace, while_loop
from flows.types import Array

SHORTEST_STEP = 1e-200  # the search gives up here, well before η underflows


class _Trial(NamedTuple):
    eta: Array
    accepted: Array


def cost_change(loop: ClosedLoop, step: Array) -> Array:
    """f(K + E) − f(K) = Tr(Y(K + E) Eᵀ(2M + HE)), NaN if K + E does not stabilize.

    Unlike a difference of costs, this keeps its digits however small it is.
    """
    loop, step = loop.inner, loop.inward(step)
    E = loop.plant.state_gain(step)
    return ((E @ ClosedLoop(loop.plant, loop.K + step).Y) * (2 * loop.M + loop.H @ E)).sum()


def backtrack(loop: ClosedLoop, direction: Array, first: Any, shrink: Any, decrease: Any) -> Array:
    """The first η of first, first·shrink, ... that gains `decrease` of what the slope promises, or 0."""
    xp, loop, direction = namespace(direction), loop.inner, loop.inward(direction)
    slope = xp.sum(loop.gradient * direction)
    _ = loop.H  # traced here, once, and not inside the loop below

    def attempt(last: _Trial) -> _Trial:
        eta = last.eta * shrink
        return _Trial(eta, cost_change(loop, eta * direction) <= decrease * eta * slope)

    def failing(last: _Trial) -> Array:
        return ~last.accepted & (last.eta > SHORTEST_STEP) & xp.isfinite(slope)

    last = while_loop(xp, failing, attempt, _Trial(xp.float64(first / shrink), xp.bool_(False)))
    return choose(last.accepted, last.eta, xp.float64(0))
