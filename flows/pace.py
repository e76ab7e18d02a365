"""Judge from a flow's recent steps how many more it needs."""

import math
from typing import NamedTuple


class Mark(NamedTuple):
    steps: int
    t: float
    distance: float


class Pace:
    """Compares the last two windows of at least `window` steps each."""

    def __init__(self, window: int, start: Mark) -> None:
        self.window, self.marks = window, [start]

    def note(self, mark: Mark) -> bool:
        """Whether this mark closes a window, and there are two to compare."""
        if mark.steps - self.marks[-1].steps < self.window:
            return False
        self.marks = [*self.marks[-2:], mark]
        return len(self.marks) == 3

    def steps_to_cover(self, span: float) -> float:
        """The steps that `span` more time takes, if steps go on growing as they have."""
        first, middle, last = self.marks
        window, covered = last.steps - middle.steps, last.t - middle.t
        if covered <= 0:
            return math.inf
        before = (middle.t - first.t) * window / (middle.steps - first.steps)
        growth = covered / before - 1 if before > 0 else 1.0
        if growth < 0.05:
            return window * span / covered
        return window * math.log1p(growth * span / covered) / math.log1p(growth)

    def steps_to_reach(self, distance: float) -> float:
        """The steps until the error is down to `distance`, if it goes on falling as it has."""
        _, middle, last = self.marks
        if not 0 < last.distance < middle.distance:
            return math.inf
        decades = math.log(last.distance / distance) / math.log(middle.distance / last.distance)
        return (last.steps - middle.steps) * decades
