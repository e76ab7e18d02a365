"""How many more steps a flow needs, judged from its rates and from its recent steps."""

import math

from flows.runs.run import Progress
from flows.solvers.ode import ODE, STABLE_STEP
from flows.solvers.settings import Settings

STEADY_GROWTH = 0.05  # steps that grow by less than this per window count as constant


class StepHistory:
    """Compares the last two windows of at least `window` steps each."""

    def __init__(self, window: int, start: Progress) -> None:
        self.window, self.points = window, [start]

    def record(self, now: Progress) -> bool:
        """Whether this point closes a window, and there are two to compare."""
        if now.steps - self.points[-1].steps < self.window:
            return False
        self.points = [*self.points[-2:], now]
        return len(self.points) == 3

    @property
    def is_approaching(self) -> bool:
        first, middle, last = self.points
        return last.error < middle.error < first.error

    def stagnates(self, factor: float) -> bool:
        """Whether neither the time nor the error changed by this factor over the last window."""
        _, before, now = self.points
        return now.t <= factor * before.t and now.error >= before.error / factor

    def steps_to_cover(self, span: float) -> float:
        """The steps that `span` more time takes, if steps go on growing as they have."""
        first, middle, last = self.points
        window, covered = last.steps - middle.steps, last.t - middle.t
        if covered <= 0:
            return math.inf
        before = (middle.t - first.t) * window / (middle.steps - first.steps)
        growth = covered / before - 1 if before > 0 else 1.0
        if growth < STEADY_GROWTH:
            return window * span / covered
        return window * math.log1p(growth * span / covered) / math.log1p(growth)

    def steps_to_reach(self, error: float) -> float:
        """The steps until the error is down to `error`, if it goes on falling as it has."""
        _, middle, last = self.points
        if last.error <= error or not last.error < middle.error:
            return math.inf
        windows = math.log(last.error / error) / math.log(middle.error / last.error)
        return (last.steps - middle.steps) * windows


def final_error(ode: ODE, settings: Settings) -> float:
    """The error at which a flow is over. A timed one that gets within `rtol` of its limit has come to rest."""
    return ode.rtol if settings.timed else settings.tol


def time_left(ode: ODE, settings: Settings, now: Progress) -> float:
    """Until the end time, or until the slowest mode has decayed to the final error."""
    to_end, goal = settings.t_end - now.t, final_error(ode, settings)
    if not ode.slowest or (settings.timed and now.error <= goal):
        return to_end
    time_constants = max(math.log(max(now.error, goal) / goal), 1)
    return min(to_end, time_constants / ode.slowest)


def explicit_steps(ode: ODE, settings: Settings, now: Progress) -> float:
    """The steps left for an explicit solver, which the fastest rate bounds. 0 if the field does not know its rates."""
    return ode.fastest * time_left(ode, settings, now) / STABLE_STEP if ode.slowest else 0.0
