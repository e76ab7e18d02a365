"""Whether an iteration with one of the paper's steps plainly cannot arrive within its limit."""

import math
from typing import NamedTuple

from flows.numerics.types import TINY

SHORTFALL = 10  # it is hopeless if this many times the remaining steps would not do
STEADY = 0.5  # the paper's step grows as the cost falls. If log η would rise by less than this, that is no help


class Checkpoint(NamedTuple):
    steps: int
    eta: float
    error: float
    gap: float  # of the cost over that of the limit


def is_hopeless(before: Checkpoint, now: Checkpoint, limit: int, tol: float) -> bool:
    """At the pace between the two, by whichever of the error and the gap falls faster."""

    def fall(first: float, second: float) -> float:
        return math.log(max(first, TINY)) - math.log(max(second, TINY))

    if now.steps <= before.steps or min(before.gap, now.gap) <= 0:
        return False
    repeats = (limit - now.steps) / (now.steps - before.steps)
    pace = max(fall(before.error, now.error), fall(before.gap, now.gap) / 2)
    return fall(now.eta, before.eta) * repeats < STEADY and SHORTFALL * pace * repeats < fall(now.error, tol)
