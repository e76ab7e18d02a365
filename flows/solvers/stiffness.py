"""Judge from a flow's rates and its recent steps whether a solver will get there."""

import math
from typing import NamedTuple

from flows.solvers.explicit import REACH
from flows.solvers.settings import Settings
from flows.solvers.solver import ODE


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

    def stagnates(self, factor: float) -> bool:
        """Whether neither the time nor the error changed by this factor over the last window."""
        _, before, now = self.marks
        return now.t < factor * before.t and now.distance > before.distance / factor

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


class Outlook:
    """The explicit solver's prospects, in multiples of `patience`: the steps that are worth taking."""

    def __init__(self, ode: ODE, settings: Settings, patience: float) -> None:
        self.ode, self.settings, self.patience = ode, settings, patience
        self.goal = ode.rtol if settings.timed else settings.tol  # a timed flow that gets this near has come to rest

    def time_left(self, here: Mark) -> float:
        to_end = self.settings.t_end - here.t
        if not self.ode.slowest or (self.settings.timed and here.distance <= self.goal):
            return to_end
        return min(to_end, max(math.log(max(here.distance, self.goal) / self.goal), 1) / self.ode.slowest)

    def predicted(self, here: Mark) -> float:
        """From the fastest rate at the limit, which bounds the step there. 0 if the field does not know it."""
        return self.ode.fastest * self.time_left(here) / REACH / self.patience if self.ode.slowest else 0.0

    def hopeless(self, here: Mark) -> bool:
        """Whether the limit lies so many steps away that their growth so far says nothing."""
        return not self.settings.timed and self.predicted(here) > 20

    def observed(self, pace: Pace) -> float:
        """From the recent steps, by whichever of time and error gives more hope."""
        here = pace.marks[-1]
        by_time = math.inf if self.hopeless(here) else pace.steps_to_cover(self.time_left(here))
        by_error = pace.steps_to_reach(self.goal) if here.distance > self.goal else math.inf
        return min(by_time, by_error) / self.patience
