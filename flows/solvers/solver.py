"""What every ODE solver is told, and what it hands back."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.runs.budgets import segment_evaluations
from flows.runs.norm import Norm
from flows.runtime.backend import Backend
from flows.runtime.compilation import SMALL, compiled
from flows.solvers.ode import ODE
from flows.solvers.settings import LONGEST_TIME
from flows.types import Floats

UNSTABLE_SHRINK = 4  # by which a step is cut if a gain within it does not stabilize
MOST_FAILURES = 70  # rejected steps in a row: by then the step has shrunk by some forty decades
MOST_EVALUATIONS = 1000  # per segment where Python takes the steps, however small the plant
TIGHTEST_STEPWISE_RTOL = 1e-13  # below this, the error estimate of a `StepwiseSolver` is only rounding


class Unstable(Exception):
    """A step came upon a gain outside the stabilizing set."""


class Point(NamedTuple):
    """Where a flow stands."""

    t: float
    Z: Floats
    dt: float  # the next step


class Stop(NamedTuple):
    """When a segment ends: at whichever of these comes first, or earlier if the solver likes."""

    steps: int
    t_end: float
    norm: Norm
    target: float  # the error in that norm; negative for none
    times: Floats | None  # the sample times that remain, or None for a sample at every step
    pause: float = np.inf  # the time after which the step in progress is the last


class Work(NamedTuple):
    """The counts that `Trajectory.stats` sums."""

    steps: int = 0  # the rejected ones included
    rejected: int = 0
    evaluations: int = 0
    jacobians: int = 0


class Segment(NamedTuple):
    """The piece of a flow that one call of a solver computed. Every gain in it stabilizes."""

    times: Floats
    states: Floats
    end: Point
    work: Work
    failed: bool  # no step is possible from `end`


class Solver(ABC):
    """Works in short segments, so that in between the flow can store samples, judge itself and see Ctrl-C."""

    # What `stats` says of it.
    name: str
    method: str
    backend: Backend
    is_implicit = False

    def __init__(self, ode: ODE) -> None:
        self.ode, self.equation = ode, ode.equation

    @abstractmethod
    def advance(self, start: Point, stop: Stop) -> Segment:
        """The next segment. `start` is the end of the one before."""

    def release(self) -> None:  # noqa: B027
        """Free the work arrays now. They lie on a reference cycle, which Python may not collect for many runs."""


class CompiledSolver(Solver):
    """A solver whose segment is one call of a compiled formula."""

    formula: Callable[..., Any]

    @abstractmethod
    def arguments(self, start: Point, stop: Stop) -> tuple[Any, ...]:
        """What the formula takes."""

    @abstractmethod
    def segment(self, stop: Stop, result: tuple[Any, ...]) -> Segment:
        """From what it returns."""

    @property
    def program(self) -> Callable[..., Any]:
        return compiled(self.formula, small=len(self.ode.plant.A) <= SMALL)

    def advance(self, start: Point, stop: Stop) -> Segment:
        return self.segment(stop, self.program(*self.arguments(start, stop)))


class StepwiseSolver(Solver):
    """A solver whose steps Python takes one by one. It integrates the free entries only, so the others stay zero."""

    def __init__(self, ode: ODE) -> None:
        super().__init__(ode)
        self.backend = Backend.numpy if ode.equation.runs_on_numpy else Backend.jax
        self.rtol, self.atol = max(ode.rtol, TIGHTEST_STEPWISE_RTOL), ode.equation.entries(ode.atol)
        self.started = False
        self.failures = 0  # rejected steps in a row
        self.counts: Counter[str] = Counter()  # the members of `Work`, for the present segment

    @abstractmethod
    def start(self, here: Point, stop: Stop) -> None:
        """Begin anew, with no memory of earlier steps."""

    @abstractmethod
    def step(self, here: Point, stop: Stop) -> Point | None:
        """Try a step from `here`, and not beyond `stop.t_end`. None if it was rejected. It may raise `Unstable`."""

    @abstractmethod
    def within_step(self, times: Floats) -> Floats:
        """The free entries at times within the last step, one row each."""

    def check_stable(self, Z: Floats) -> Floats:
        if not ClosedLoop(self.ode.plant, self.equation.gain(Z)).is_stable():
            raise Unstable
        return Z

    @np.errstate(all="ignore")
    def advance(self, start: Point, stop: Stop) -> Segment:
        here, times, states = start, list[float](), list[Floats]()
        self.counts = Counter()
        most_evaluations = min(segment_evaluations(len(self.ode.plant.A)), MOST_EVALUATIONS)
        while self.counts["steps"] < stop.steps and self.counts["evaluations"] < most_evaluations:
            self.counts["steps"] += 1
            try:
                end = self._sampled_step(here, stop, times, states)
            except Unstable:
                self.started, end, here = False, None, here._replace(dt=here.dt / UNSTABLE_SHRINK)
            if end is None:
                self.counts["rejected"] += 1
                self.failures += 1
            else:
                here, self.failures = end, 0
            if (
                self._has_failed(here)
                or here.t >= min(stop.t_end, stop.pause)
                or stop.norm.error(here.Z) <= stop.target
            ):
                break
        samples = np.reshape(states, (-1, *start.Z.shape))
        return Segment(np.array(times), samples, here, Work(**self.counts), self._has_failed(here))

    def _has_failed(self, here: Point) -> bool:
        return self.failures >= MOST_FAILURES or here.t > LONGEST_TIME

    def _sampled_step(self, here: Point, stop: Stop, times: list[float], states: list[Floats]) -> Point | None:
        """`step`, with its samples added to the lists."""
        if not self.started:
            self.release()
            self.start(here, stop)
            self.started = True
        end = self.step(here, stop)
        if end is None:
            return None
        if stop.times is None:
            times.append(end.t)
            states.append(end.Z)
        elif (due := stop.times[len(times) : stop.times.searchsorted(end.t, "right")]).size:
            inside = zip(due, self.within_step(due), strict=True)
            states += [end.Z if t == end.t else self.check_stable(self.equation.from_entries(y)) for t, y in inside]
            times += due.tolist()
        return end
