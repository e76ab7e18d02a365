"""A stabilizing gain under a structure, by `relaxation`. The search is local, and stays near its start."""

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import line_search
from flows.design.local.newton import directions_at
from flows.design.local.stationary import relative_size
from flows.design.unstructured.relaxation import Relaxation
from flows.fields.descent import hewer_step
from flows.types import Floats

NO_ROOM = 1e-9  # the search is stuck when g has come this near its bound, relatively
SLOW_PROGRESS, SLOW_ROUNDS = (
    0.05,
    15,
)  # or when the bound moves by less than this share of what is left, in so many rounds
NEAR_START = 0.2  # of the way from the bound to the usual first g: a heavy discount would make it forget its start
STEPS = 2  # per round: they gain about as much as one of Hewer's does without a structure
SHARE, LARGE_SHARE = 0.5, 0.9  # of the room up to the bound, by which g rises; the second if K hardly moved
SETTLED = 0.03  # the relative step that counts as hardly any
CHEAP_STEP = 0.01  # quasi-Newton steps, which need no Hessian, are taken until one must be cut to less than this
ENOUGH_ROOM = 0.02  # beyond the edge, against the room of the last round


@np.errstate(all="ignore")
def local_search(relaxation: Relaxation, K: Floats, most_rounds: int) -> tuple[Floats, int]:
    """The last gain reached from K, which stabilizes if the search succeeded, and the rounds that it took."""
    edge, bound = relaxation.plant.edge, relaxation.bound_for(K)
    g = first_g = relaxation.first_g
    if K.any():
        first_g = relaxation.discounting.search_scale(relaxation.plant.measure(K), relaxation.natural_rate)[0]
        g = bound - NEAR_START * (bound - first_g)
    share, is_cheap, rounds, bounds = SHARE, True, 0, [bound]
    while (rounds := rounds + 1) <= most_rounds:
        g, was_stable = min(g + share * (bound - g), edge), bound > edge
        better, is_cheap, moved = _improved(ClosedLoop(relaxation.at(g), K, together=True), is_cheap)
        if not (np.isfinite(better).all() and (new_bound := relaxation.bound_for(better)) > g):
            break
        K, bound, share = better, new_bound, LARGE_SHARE if moved < SETTLED else SHARE
        is_stable = bound - edge > (0 if was_stable else ENOUGH_ROOM * (bound - g))
        if is_stable or relaxation.has_arrived(g, bound) or bound - g < NO_ROOM * (bound - first_g):
            break
        bounds.append(bound)
        if len(bounds) > SLOW_ROUNDS and abs(bound - bounds[-SLOW_ROUNDS]) < SLOW_PROGRESS * (edge - bound):
            break
    return K, rounds


def _improved(loop: ClosedLoop, is_cheap: bool) -> tuple[Floats, bool, float]:
    """The gain after a few steps downhill, whether cheap steps still do, and the relative size of the last."""
    size = np.inf
    for _ in range(STEPS):
        if not np.isfinite(loop.gradient).all():
            break
        step = -hewer_step(loop) if is_cheap else directions_at(loop).newton
        eta, moved = line_search(loop, step)
        size, is_cheap = relative_size(loop, max(eta, 1) * step), is_cheap and eta >= CHEAP_STEP
        loop = moved
        if size < SETTLED**2:
            break
    return loop.K, is_cheap, size
