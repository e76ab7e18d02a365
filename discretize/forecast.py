"""Whether an iteration plainly will not arrive: its step is too small, or its gain only hovers."""

import math
from typing import NamedTuple

import numpy as np

from flows.types import TINY, Floats

SHORTFALL = 10  # it cannot arrive if this many times the remaining steps would not do
STEADY = 0.5  # the paper's step grows as the cost falls. If log η would rise by less than this, that is no help
HOVERING_STEPS = 16  # the fewest from which hovering can be told


class Checkpoint(NamedTuple):
    steps: int
    eta: float
    error: float
    gap: float  # of the cost over that of the limit


def cannot_arrive(before: Checkpoint, now: Checkpoint, limit: int, tol: float) -> bool:
    """At the pace between the two, by whichever of the error and the gap falls faster."""

    def fall(first: float, second: float) -> float:
        return math.log(max(first, TINY)) - math.log(max(second, TINY))

    if now.steps <= before.steps or min(before.gap, now.gap) <= 0:
        return False
    repeats = (limit - now.steps) / (now.steps - before.steps)
    pace = max(fall(before.error, now.error), fall(before.gap, now.gap) / 2)
    return fall(now.eta, before.eta) * repeats < STEADY and SHORTFALL * pace * repeats < fall(now.error, tol)


def hovers(gains: Floats) -> bool:
    """Whether the second half of a run got no farther than a random walk with its steps would."""
    late = gains[len(gains) // 2 :]
    walk = np.linalg.norm(np.diff(late, axis=0))
    return len(late) > HOVERING_STEPS and bool(np.linalg.norm(late[-1] - late[0]) <= walk)
