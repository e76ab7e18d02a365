"""What a flow and an iteration share: the start, the limit that measures them, and the loop that advances them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.evaluate import checked, evaluation_at, is_finite
from flows.analysis.stability import clearly_stabilizes, discount_warning, stabilizes, stabilizing_gain
from flows.closed_loop import ClosedLoop, framed
from flows.design.controllers.lqg import above_lqg_text
from flows.design.local.ending import NEAR_EDGE, Ending, cause_of, has_lost_its_cost, margin
from flows.design.stabilize import stabilize, start_with_margin
from flows.design.unstructured.relaxation import first_gain
from flows.fields import Field, may_leave
from flows.numerics.spectra import is_definite
from flows.problem import Problem, excitation_floor, plant_of, state_weight_floor, with_mask
from flows.runs import excitation
from flows.runs.controller_goal import ControllerGoal
from flows.runs.goal import AT_EDGE, ROUNDING_MARGIN, Goal, LocalGoal
from flows.runs.norm import ErrorNorm
from flows.runs.state import state_of
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.trajectory import Status, Trajectory, is_structured, optimum_of, optimum_to_measure_by
from flows.types import Floats
from flows.validation.errors import Interrupted

_PRICE = "the cost is {:.6g} above the unstructured optimum"
_CARRIED_OUT = (
    'The field "{}" has carried the gain to the edge of stability. With momentum or a modification, only the gradient '
    "is proven to stay stabilizing. Use that, a smaller mass or η, or a start nearer to the limit."
)
_NEW_START = "K = 0 stabilizes so barely that rounding stopped the run from there, so it has another start."
HARD_SEGMENT = 8  # steps
# A run from zero gets another start if it began at the first multiple of the least cost, and stopped above the second.
BARELY_STABLE_COST, UNFINISHED_COST = 1e6, 2
LARGEST_GROWTH = 1e120  # of Y over Σ at a default start. The fields' rates go with its square, and would overflow


class Progress(NamedTuple):
    """Where a run stands. A `progress` callback is given one a few times a second.

    Attributes:
        t: the flow time reached.
        steps: the steps taken so far.
        error: the relative distance of the gain from its limit.
        fraction: a guess at how much of the run is done, from 0 to 1.

    Example:
        >>> reports = []
        >>> flow = lf.integrate(lf.examples.scalar(), lf.Gradient(), progress=reports.append)
        >>> reports[-1].fraction
        1.0
    """

    t: float
    steps: int
    error: float
    fraction: float


Reporter = Callable[[Progress], None]


class Run(ABC):
    """A run under way. A driver supplies `advance` and `trajectory`, and calls `end` when it is over."""

    def __init__(
        self, problem: Problem, field: Field, K0: ArrayLike | None, tol: float, backend: Backend, needs_Y: bool
    ) -> None:
        """`needs_Y` says whether Y steers the run, through the field or the stepsize."""
        self.problem, self.field, self.tol, self.state = problem, field, tol, state_of(field)
        # A field's own mask is part of the structure, but the field applies it itself.
        self.allowed = with_mask(problem, field.mask)
        self.is_structured = is_structured(problem, field)
        self.Y_may_be_singular = (needs_Y or self.is_structured) and excitation_floor(problem) == 0
        with one_blas_thread(problem.n):
            K = _start(self.allowed, K0, backend)
            self.plant = framed(plant_of(problem), K)
            backend = backend if self.plant.frame is None else Backend.numpy
            self.start = checked(evaluation_at(problem, K, backend), "K0")
            self.optimal = optimum_to_measure_by(problem, field, K, backend, tol / ROUNDING_MARGIN)
            if self.Y_may_be_singular:
                excitation.check_excited(self.allowed, field, K, self.optimal)
            if self.is_structured or self.optimal is None:
                kind = LocalGoal if self.plant.turns is None else ControllerGoal
                self.goal: Goal = kind(self.allowed, self.start, tol, self.Y_may_be_singular)
            else:
                self.goal = Goal(problem, self.optimal, tol, self.Y_may_be_singular)
        self.has_barrier = not (self.Y_may_be_singular or (self.is_structured and state_weight_floor(problem) == 0))
        self.first_error = self.goal.error(K)
        self.status: Status | None = None
        self.message = ""
        self.starts_at_default_zero = K0 is None and not K.any()

    @abstractmethod
    def restarted(self, K0: Floats) -> "Run":
        """The same run from another start."""

    @property
    @abstractmethod
    def gain(self) -> Floats:
        """Where the run stands."""

    @abstractmethod
    def advance(self) -> Progress:
        """Compute one more segment of the run."""

    @abstractmethod
    def trajectory(self) -> Trajectory:
        """The samples up to here."""

    def finish(self, progress: Reporter | None) -> Trajectory:
        """Advance until the run has ended. Ctrl-C raises `Interrupted`, with the part that was computed."""
        try:
            with one_blas_thread(self.problem.n):
                while self.status is None:
                    now = self.advance()
                    if progress is not None:
                        progress(now)
        except KeyboardInterrupt:
            self.end(Status.interrupted, "Interrupted. The samples up to here are kept.")
            raise Interrupted(self.trajectory()) from None
        if self._has_failed_from_zero() and (K0 := start_with_margin(self.allowed)) is not None:
            return with_remark(self.restarted(K0).finish(progress), _NEW_START)
        return self.trajectory()

    @property
    def is_stopped_by_rounding(self) -> bool:
        return self.status is Status.stalled

    @np.errstate(all="ignore")
    def _has_failed_from_zero(self) -> bool:
        """Whether zero will do as a start depends on the field and the driver, so only the run itself can tell."""
        if not (self.starts_at_default_zero and self.is_stopped_by_rounding):
            return False
        least = (self.goal.limit if self.optimal is None else self.optimal.evaluation).cost
        last = ClosedLoop(self.plant, self.gain).cost
        return bool(self.start.cost > BARELY_STABLE_COST * least and not abs(last) <= UNFINISHED_COST * least)

    def end(self, status: Status, message: str) -> None:
        self.status, self.message = status, message

    @property
    def norm(self) -> ErrorNorm:
        return self.goal.norm.of_state(self.state)

    def error(self, Z: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.norm.error(Z))

    def reported(self, now: Progress, K: Floats) -> Progress:
        """With the error of the gain alone, and not of the whole state."""
        return now if self.state.layers == 1 else now._replace(error=self.goal.error(K))

    def has_arrived(self, Z: Floats, steps: int, is_long: bool) -> bool:
        is_moving = self.state.layers > 1 and self.error(Z) > self.goal.target >= 0
        return not is_moving and self.goal.is_reached(self.state.gain(Z), steps, is_long)

    def segment_steps(self, steps: int, first: int) -> int:
        """Segments double from this first length. On a hard plant they start short, so that `plant` keeps up."""
        return max(steps, HARD_SEGMENT if self.goal.is_hard or self.plant.frame is not None else first)

    def follow_plant(self, K: Floats) -> None:
        """Between segments the plant gets coordinates that suit the present gain, if the user's do not."""
        if self.status is None:
            self.plant = framed(self.plant, K)

    @np.errstate(all="ignore")
    def samples_to_edge(
        self, gains: list[Floats], steps: int, to_convergence: bool, is_doubtful: bool = False
    ) -> int | None:
        """How many of these samples a run keeps, if it meets the edge of stability or infinity among them.

        That can happen where the cost is no barrier. Any nearer, rounding would decide the cost.
        """
        if self.has_barrier and not may_leave(self.field):
            return None
        if to_convergence and (kept := self.goal.samples_to_infinity(gains, steps)):
            return kept
        if not is_doubtful and self._margin(gains[-1]) > min(NEAR_EDGE, self._first_margin / 2):
            return None
        is_tried = not to_convergence
        for i, K in enumerate(gains):
            if is_doubtful and self._margin(K) < NEAR_EDGE and has_lost_its_cost(ClosedLoop(self.plant, K)):
                return i
            if clearly_stabilizes(self.problem, K) or self._margin(K) > min(AT_EDGE, self._first_margin / 2):
                continue
            if not (stabilizes(self.problem, K) and is_finite(evaluation_at(self.problem, K))):
                return i
            if may_leave(self.field) or (not is_tried and self.goal.is_blocked_at(K, steps)):
                return i + 1
            is_tried = True
        return None

    def samples_to_arrival(self, gains: list[Floats], steps: int) -> int | None:
        """With momentum, a gain at the goal may only be passing through."""
        return self.goal.samples_to_arrival(gains, steps) if self.state.layers == 1 else None

    def _margin(self, K: Floats) -> float:
        return margin(ClosedLoop(self.plant, K))

    @cached_property
    def _first_margin(self) -> float:
        return self._margin(self.start.K)

    def end_at_edge(self, when: str) -> None:
        if may_leave(self.field) and self.goal.ending.is_stationary:
            self.end(Status.stalled, f"Stalled {when}. {_CARRIED_OUT.format(self.field.label)}")
            return
        if self.goal.ending is not Ending.infinity:
            self.goal.ending = Ending.edge
        self.end_at_goal(when)

    def end_at_goal(self, when: str) -> None:
        goal = self.goal
        limit = "a stationary point" if self.is_structured else "an optimal gain" if goal.Y_is_singular else "K*"
        if arrival := goal.arrival(self.gain):
            self.end(Status.converged, f"Converged {when}: {arrival}.")
        elif goal.ending is not Ending.minimum:
            cause = cause_of(goal.ending, goal.plant) if self.is_structured else excitation.AT_THE_EDGE
            hindrance = None if goal.ending is Ending.saddle else goal.hindrance(self.gain)
            self.end(Status.stalled, f"Stalled {when}. {hindrance or cause}")
        elif goal.resolution <= self.tol:
            self.end(Status.converged, f"Converged {when}: the gain is within {self.tol:g} of {limit}.")
        else:
            self.end(
                Status.stalled,
                f"Stalled {when}: rounding blurs {limit} by a relative {goal.resolution:.1e}, and the gain "
                f"is that near. Ask for a tol above that, not {self.tol:g}.",
            )

    def fraction(self, error: float) -> float:
        """The share of the decades from the start down to `tol` that lies behind."""
        if not self.tol < error < self.first_error:
            return float(error <= self.tol)
        return float(np.log(self.first_error / error) / np.log(self.first_error / self.tol))

    def as_trajectory(self, stats: dict[str, Any], settings: dict[str, Any], **columns: Any) -> Trajectory:
        assert self.status is not None
        trajectory = Trajectory(self.problem, self.field, self.status, self.message, stats, settings, **columns)
        optimum_of.keep(trajectory, self.optimal)
        stats["relative_error"] = self.goal.error(trajectory.gain)
        if self.is_structured:
            last = trajectory.measure(trajectory.gain)
            stats |= {"gradient_norm": last.gradient_norm, "price_of_structure": last.gap}
            stats["ending"] = self.goal.ending.name
            price = "full state feedback has no optimum" if last.gap is None else _PRICE.format(last.gap)
            trajectory.message += f" The projected gradient has norm {last.gradient_norm:.2g}, and {price}."
            trajectory.message = f"{trajectory.message} {above_lqg_text(self.problem, last.cost)}".rstrip()
        remarks = [*stats.pop("remarks", ()), *self._remarks(trajectory.gain)]
        for remark in remarks:
            with_remark(trajectory, remark)
        return trajectory

    def _remarks(self, K: Floats) -> Iterator[str]:
        """What a singular Σ, a structure or a discount means for this result."""
        fell_short = self.status in (Status.stalled, Status.step_limit)
        is_at_saddle = cause_of(Ending.saddle, self.goal.plant) in self.message
        if fell_short and not is_at_saddle and (hindrance := self.goal.hindrance(K)):
            if hindrance not in self.message:
                yield hindrance
        elif self.is_structured and self.goal.ending not in (Ending.minimum, Ending.rounding):
            cause = cause_of(self.goal.ending, self.goal.plant)
            if fell_short and cause not in self.message:
                yield f"Downhill from here lies no minimum. {cause}"
        elif self.goal.Y_is_singular and not is_definite(self.problem.Sigma):
            yield excitation.MAYBE_NOT_UNIQUE if self.is_structured else excitation.NOT_UNIQUE
        elif self.Y_may_be_singular and fell_short and not self.is_structured and self.goal.ending is Ending.minimum:
            yield excitation.NO_BARRIER
        if warning := discount_warning(self.problem, K):
            yield warning


def with_remark(trajectory: Trajectory, remark: str) -> Trajectory:
    trajectory.stats.setdefault("remarks", []).append(remark)
    trajectory.message += f" {remark}"
    return trajectory


@np.errstate(all="ignore")
def _start(problem: Problem, K0: ArrayLike | None, backend: Backend) -> Floats:
    if K0 is not None:
        return stabilizing_gain(problem, "K0", K0)
    plant = plant_of(problem)
    K = first_gain(problem, backend) if plant.structure is None else stabilize(problem)
    if K.any() or ClosedLoop(plant, K).Y.max() <= LARGEST_GROWTH * plant.Sigma.max():
        return K
    better = start_with_margin(problem)
    return K if better is None else better
