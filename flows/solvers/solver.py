"""What every ODE solver is told, and what it hands back."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from flows.numerics.types import Floats
from flows.runs.norm import ErrorNorm
from flows.solvers.ode import ODE


class Point(NamedTuple):
    """Where a flow stands."""

    t: float
    K: Floats
    dt: float  # the next step


class Stop(NamedTuple):
    """When a segment ends: at whichever of these comes first, or earlier if the solver likes."""

    steps: int
    t_end: float
    norm: ErrorNorm
    target: float  # the error in that norm; negative for none
    times: Floats | None  # the sample times that remain, or None for a sample at every step


class Work(NamedTuple):
    """The counts that `Trajectory.stats` sums."""

    steps: int = 0  # the rejected ones included
    rejected: int = 0
    evaluations: int = 0
    jacobians: int = 0


class Segment(NamedTuple):
    """The piece of a flow that one call of a solver computed. Every gain in it stabilizes."""

    times: Floats
    gains: Floats
    end: Point
    work: Work
    failed: bool  # no step is possible from `end`


class Solver(ABC):
    """Works in short segments, so that in between the flow can store samples, judge itself and see Ctrl-C."""

    name: str  # as in `stats["solver"]`

    def __init__(self, ode: ODE) -> None:
        self.ode = ode

    @abstractmethod
    def advance(self, start: Point, stop: Stop) -> Segment:
        """The next segment. `start` is the end of the one before."""
