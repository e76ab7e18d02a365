"""Policy iteration towards the optimal gain: Hewer (1971), and in continuous time Kleinman (1968)."""

from typing import Any, NamedTuple

from flows.analysis.sizes import COSTLESS_STATE
from flows.closed_loop import ClosedLoop
from flows.fields.descent import hewer_step
from flows.plant import Plant
from flows.runtime.backend import choose, namespace, while_loop
from flows.types import EPS, Array

MAX_HEWER_STEPS = 200
NEGLIGIBLE_STEP = 1e-13  # relative to K: the next one would be its square
SHORT_STEP = 1e-3  # from here on each step squares the error, so two of them tell the next
MOST_SHIFT = 100  # the factor by which one step may change the sum of the poles
ZERO_COLUMN = 1e-6  # of its natural size: what stands in for a column of K that is zero
VALUE_ROUNDING = 1e-9  # a relative fall of X below this may be rounding
SMALLEST_VALUE = 1e-280  # stands in for X = 0, and does not underflow when multiplied by ZERO_COLUMN²


class _Hewer(NamedTuple):
    K: Array
    size: Array  # the square of the last step, relative to K
    lowest: Array  # the diagonal of X, at its lowest so far
    steps: Any
    settled: Any
    failed: Any


def damped_step(loop: ClosedLoop, rate: Any) -> Array:
    """Hewer's. In continuous time it can throw a pole out by many decades, and any part of it descends too."""
    step = hewer_step(loop)
    shift, allowed = abs(loop.B_times(step).trace()), MOST_SHIFT * (rate + abs(loop.F.trace()))
    return step * (allowed / namespace(step).maximum(shift, allowed))


def hewer(plant: Plant, K: Array) -> tuple[Array, Any]:
    """From a stabilizing K: the last gain, and whether the steps ended in rounding."""
    xp = namespace(K)

    def advance(last: _Hewer) -> _Hewer:
        loop = ClosedLoop(plant, last.K)
        step = damped_step(loop, plant.edge * len(plant.A))
        values = abs(loop.X.diagonal())
        values = values + COSTLESS_STATE * values.max() + SMALLEST_VALUE
        # Column by column against K, weighted by H: a measure without units.
        h = loop.H.diagonal()
        size = ((h @ step**2) / (h @ last.K**2 + ZERO_COLUMN**2 * values)).max()
        # Exact arithmetic lowers X at every step, so a step that neither halves nor lowers it is noise.
        noise = (size >= last.size / 4) & (values >= last.lowest * (1 - VALUE_ROUNDING)).all()
        failed = ~xp.isfinite(step).all()
        K = choose(failed, last.K, last.K - step)
        is_last = (last.size < SHORT_STEP**2) & (size * (size / last.size) ** 2 < EPS**2)
        settled = (size < NEGLIGIBLE_STEP**2) | is_last | noise
        return _Hewer(K, size, xp.minimum(values, last.lowest), last.steps + 1, settled, failed)

    def unfinished(last: _Hewer) -> Array:
        return ~last.settled & ~last.failed & (last.steps < MAX_HEWER_STEPS)

    no = xp.bool_(False)
    start = _Hewer(K, xp.float64(xp.inf), xp.full(K.shape[1], xp.inf), 0, no, no)
    end = while_loop(xp, unfinished, advance, start)
    return end.K, end.settled & ~end.failed
