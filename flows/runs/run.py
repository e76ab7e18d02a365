"""What a flow and an iteration share: the start, the limit that measures them, and the loop that advances them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.analysis.evaluate import checked, evaluation_at
from flows.analysis.stability import stabilizing_gain
from flows.closed_loop import ClosedLoop, framed
from flows.design.limit import Limit
from flows.design.local.ending import margin
from flows.design.stabilize import stabilize, start_with_margin
from flows.design.unstructured.relaxation import first_gain
from flows.equation.choice import equation_of
from flows.equation.examination import examined, gives_two_values
from flows.fields import Field
from flows.fields.derived import is_own, may_leave
from flows.problem import Problem, excitation_floor, plant_of, state_weight_floor, with_mask
from flows.runs import excitation, messages
from flows.runs.budgets import MOST_SAMPLES, kept_samples
from flows.runs.controller_goal import ControllerGoal
from flows.runs.goal import ROUNDING_MARGIN, Goal, LocalGoal, NoGoal, RestGoal, is_nominal
from flows.runs.limit import keep_limit
from flows.runs.norm import Norm
from flows.runs.own_verdict import History, assess_own, first_goal
from flows.runs.verdict import Criteria, Latest, Verdict, assess
from flows.runtime.backend import Backend
from flows.runtime.strategy import holds_tracers, replaced
from flows.runtime.threads import one_blas_thread
from flows.trajectory import Status, Trajectory, is_structured, optimum_of, optimum_to_measure_by, start_of
from flows.types import Floats
from flows.validation.errors import Interrupted
from flows.validation.tracing import cannot_be_traced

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


class Shared(NamedTuple):
    """What the runs of an ensemble have in common."""

    optimal: Limit | None
    goal: Goal | None  # unless it depends on the start
    samples: int  # the most that each may keep


class CompiledSegment(NamedTuple):
    """A run's next segment is accept(formula(*arguments))."""

    formula: Callable[..., Any]
    arguments: tuple[Any, ...]
    accept: Callable[[Any], Progress]


class Run(ABC):
    """A run under way. A driver advances it, passes each segment to `judge`, and calls `end` when it is over."""

    long_after: int  # steps
    horizon_argument: str  # by which a user sets the end
    runs_users_python: bool
    can_compile: bool  # whether `compiled_segment` has one if asked for from the start
    restarted: Callable[[Floats], "Run"]  # the same run from another start

    @np.errstate(all="ignore")
    def __init__(
        self,
        problem: Problem,
        field: Field,
        K0: ArrayLike | None,
        tol: float,
        backend: Backend,
        needs_Y: bool,
        to_convergence: bool,
        is_open_ended: bool,
        shared: Shared | None,
    ) -> None:
        """`needs_Y` says whether Y steers the run, through the field or the stepsize."""
        if holds_tracers(field):
            raise cannot_be_traced("field")
        self.problem, self.field, self.tol = problem, field, tol
        # A field's own mask is part of the structure, but the field applies it itself.
        self.allowed = with_mask(problem, field.mask)
        self.is_structured, self.is_own = is_structured(problem, field), is_own(field)
        with one_blas_thread(problem.n):
            K = _start(self.allowed, field, K0, backend)
            self.plant = framed(plant_of(problem), K)
            self.nominal = self._nominal_goal(
                K, backend if self.plant.frame is None else Backend.numpy, needs_Y, shared
            )
            self.first_error = self.nominal.error(K)
            self.equation = equation_of(field, self.nominal.plant.free, K, float(self.nominal.norm.scale.mean()))
            self.first_state = self.equation.start(K)
            if self.is_own:
                self.equation = examined(self.equation, self.plant, self.first_state, backend is Backend.jax)
            self.check_field(is_open_ended)
            self.criteria = self._criteria(to_convergence, is_open_ended)
            goal = NoGoal.beside(self.nominal) if self.equation.has_noise else self.nominal
            self.history: History | None = None
            if self.is_own and not self.equation.has_noise:
                goal, self.history = first_goal(goal, self.criteria, self.plant, self.first_state)
        self.verdict = Verdict(goal, 0, None, goal.ending)
        self.status: Status | None = None
        self.message = ""
        self.most_samples = min(kept_samples(self.first_state.size), shared.samples if shared else MOST_SAMPLES)
        self.least_cost = (self.optimal or goal.limit).evaluation.cost
        self.may_restart = K0 is None and not K.any() and self.start.cost > BARELY_STABLE_COST * self.least_cost

    def _nominal_goal(self, K: Floats, backend: Backend, needs_Y: bool, shared: Shared | None) -> Goal:
        """Where a descent from K ends. This also sets `start` and `optimal`."""
        problem, field, tol = self.problem, self.field, self.tol
        # One evaluation on NumPy is quicker than a compiled call, and the optimum is known already.
        self.start = checked(evaluation_at(problem, K, Backend.numpy if shared else backend), "K0")
        self.optimal = (
            shared.optimal if shared else optimum_to_measure_by(problem, field, K, backend, tol / ROUNDING_MARGIN)
        )
        Y_may_be_singular = (needs_Y or self.is_structured) and excitation_floor(problem) == 0
        if Y_may_be_singular:
            excitation.check_excited(self.allowed, field, K, self.optimal)
        if shared and shared.goal:
            return shared.goal
        if self.is_structured or self.optimal is None:
            kind = ControllerGoal if problem.order else LocalGoal
            return kind.of(self.allowed, K, self.start.cost, tol, Y_may_be_singular)
        return Goal(problem, self.optimal, tol, Y_may_be_singular)

    def _criteria(self, to_convergence: bool, is_open_ended: bool) -> Criteria:
        may_climb = self.is_own or self.equation.has_noise
        edge_cost = self.start.cost if may_climb else -np.inf if may_leave(self.field) else np.inf
        has_barrier = not (
            self.nominal.Y_may_be_singular or (self.is_structured and state_weight_floor(self.problem) == 0)
        )
        first_margin = np.inf if has_barrier and edge_cost == np.inf else margin(ClosedLoop(self.plant, self.start.K))
        return Criteria(
            self.equation, to_convergence, self.long_after, has_barrier, edge_cost, first_margin, is_open_ended
        )

    def shared(self, samples: int) -> Shared:
        """For runs like this one from other starts. With noise a goal only measures, so any will do."""
        is_common = type(self.nominal) is Goal or self.equation.has_noise
        return Shared(self.optimal, self.nominal if is_common else None, samples)

    @property
    def is_random(self) -> bool:
        """Whether a user's code has been seen to draw random numbers."""
        return self.equation.is_random

    @abstractmethod
    def compiled_segment(self) -> CompiledSegment | None:
        """None if the next segment is not one call of a compiled formula."""

    @property
    @abstractmethod
    def gain(self) -> Floats:
        """Where the run stands."""

    @abstractmethod
    def check_field(self, is_open_ended: bool) -> None:
        """Refuse a field that this driver cannot run, now that `equation` has been examined."""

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
            return messages.with_remark(self.restarted(K0).finish(progress), messages.NEW_START)
        return self.trajectory()

    @np.errstate(all="ignore")
    def _has_failed_from_zero(self) -> bool:
        """Whether zero will do as a start depends on the field and the driver, so only the run itself can tell."""
        if not (self.may_restart and self.status is Status.stalled):
            return False
        return not abs(ClosedLoop(self.plant, self.gain).cost) <= UNFINISHED_COST * self.least_cost

    @property
    def goal(self) -> Goal:
        return self.verdict.goal

    def judge(self, times: Floats, path: Floats, steps: int, **flags: bool) -> Verdict:
        """Keep the verdict on a segment. The arguments are those of `Latest`."""
        before, *gains = self.equation.gains(path)
        latest = Latest(self.plant, times, path, before, gains, steps, **flags)
        if self.equation.has_noise or (self.is_own and (self.criteria.has_barrier or not is_nominal(self.goal))):
            latest = latest._replace(cost_rose=False)  # that is no sign of rounding here
        if self.history is None:
            self.verdict = assess(self.goal, self.criteria, latest)
        else:
            verdict, self.history = assess_own(self.goal, self.history, self.criteria, latest)
            seems_at_rest = latest.is_stuck or (isinstance(verdict.goal, RestGoal) and verdict.goal is not self.goal)
            if seems_at_rest and self._proves_random(latest):
                verdict, self.history = assess_own(self.goal, self.history, self.criteria, latest)
            self.verdict = verdict
        return self.verdict

    def _proves_random(self, latest: Latest) -> bool:
        """Of a function that did not seem so at the start. The run then goes on as for a random one, if it can."""
        equation = self.equation
        if equation.is_random or not equation.is_plain:
            return False
        if not gives_two_values(equation, self.plant, latest.t, latest.Z, latest.is_stuck):
            return False
        self.equation = replaced(equation, is_random=True)
        self.criteria = self.criteria._replace(equation=self.equation)
        self.check_field(self.criteria.is_open_ended)
        return True

    def end_by_verdict(self, when: str) -> None:
        if self.equation.has_noise:  # the edge is its only verdict
            self.end(Status.stalled, f"Stalled {when}: {messages.NOISE_AT_EDGE}")
            return
        horizon = self.horizon_argument if self.criteria.is_open_ended else None
        own = self.is_own and messages.of_own_field(self.verdict, self.gain, when, horizon)
        self.end(*(own or messages.conclusion(self.verdict, self.gain, self.field.label, when)))

    def end(self, status: Status, message: str) -> None:
        self.status, self.message = status, message

    @property
    def norm(self) -> Norm:
        return self.goal.state_norm(self.equation)

    @np.errstate(all="ignore")
    def error(self, Z: Floats) -> float:
        return float(self.norm.error(Z))

    def reported(self, now: Progress, K: Floats) -> Progress:
        """With the error of the gain alone, and not of the whole state."""
        return now._replace(error=self.goal.error(K)) if self.equation.has_state else now

    def segment_steps(self, steps: int, first: int) -> int:
        """Segments double from this first length. On a hard plant they start short, so that `plant` keeps up."""
        return max(steps, HARD_SEGMENT if self.goal.limit.frame or self.plant.frame else first)

    def follow_plant(self, K: Floats) -> None:
        """Between segments the plant gets coordinates that suit the present gain, if the user's do not."""
        if self.status is None:
            self.plant = framed(self.plant, K)

    def fraction(self, error: float) -> float:
        """The share of the decades from the start down to `tol` that lies behind."""
        if not self.tol < error < self.first_error:
            return float(error <= self.tol)
        return float(np.log(self.first_error / error) / np.log(self.first_error / self.tol))

    def as_trajectory(
        self, stats: dict[str, Any], settings: dict[str, Any], path: Floats, **columns: Any
    ) -> Trajectory:
        assert self.status is not None
        columns |= {"K": self.equation.gains(path), "state": self.equation.states(path)}
        trajectory = Trajectory(self.problem, self.field, self.status, self.message, stats, settings, **columns)
        optimum_of.keep(trajectory, self.optimal)
        start_of.keep(trajectory, self.start.K)
        stats["relative_error"] = self.goal.error(trajectory.gain)
        if self.is_own or self.equation.has_noise:
            keep_limit(trajectory, self.goal, self.equation, self.plant, path[-1])
        if self.is_structured:
            last = trajectory.measure(trajectory.gain)
            stats |= {"gradient_norm": last.gradient_norm, "price_of_structure": last.gap}
            stats["ending"] = self.verdict.ending.name if is_nominal(self.goal) else "own"
            trajectory.message += f" {messages.under_a_structure(trajectory, last)}"
        for remark in [*stats.pop("remarks", ()), *messages.remarks(self.verdict, trajectory)]:
            messages.with_remark(trajectory, remark)
        return trajectory


@np.errstate(all="ignore")
def _start(problem: Problem, field: Field, K0: ArrayLike | None, backend: Backend) -> Floats:
    if K0 is not None:
        return stabilizing_gain(problem, "K0", K0)
    plant = plant_of(problem)
    K = first_gain(problem, backend) if plant.structure is None else stabilize(problem)
    overflows = not K.any() and not ClosedLoop(plant, K).Y.max() <= LARGEST_GROWTH * plant.Sigma.max()
    if K.any() or not (overflows or excitation.is_singular_for(problem, field, K)):
        return K
    better = start_with_margin(problem)
    return K if better is None else better
