"""One flow under way: step its solver segment by segment, and decide when it has ended."""

import math
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from flows.fields import Field
from flows.problem import Problem
from flows.rates import with_default_mass
from flows.runs.goal import NO_TARGET, NoGoal
from flows.runs.messages import idle_states, needs_a_horizon
from flows.runs.run import CompiledSegment, Progress, Run, Shared
from flows.runs.samples import StepSamples, TimeSamples
from flows.runtime.backend import Backend
from flows.runtime.threads import one_blas_thread
from flows.solvers import messages
from flows.solvers.choice import SolverChoice
from flows.solvers.ode import ode_of
from flows.solvers.own_choice import OwnFieldChoice
from flows.solvers.settings import Settings
from flows.solvers.solver import CompiledSolver, Point, Segment, Stop, Work
from flows.solvers.stochastic import StochasticChoice
from flows.trajectory import Status, Trajectory
from flows.types import Floats
from flows.validation.errors import InputError

# The steps of the first segment; later ones double. Under a structure they start shorter, since the limit moves.
FIRST_SEGMENT, FIRST_STRUCTURED_SEGMENT = 256, 64
FIRST_SEGMENT_WITHOUT_GOAL = 16  # then nothing stops the solver at the limit
FIRST_NOISY_SEGMENT = 8192
MANY_PERIODS = 100
# The factor by which a segment of a user's field may raise t. A stiff solver's steps would else grow so far past an
# unknown rest point that rounding carried it along a family of them.
LONGEST_SPAN = 100


class Flow(Run):
    long_after = 1000
    horizon_argument = "t_end"

    def __init__(
        self,
        problem: Problem,
        field: Field,
        K0: ArrayLike | None,
        settings: Settings,
        in_sweep: bool = False,
        shared: Shared | None = None,
    ) -> None:
        settings.check_fits(problem, field)
        field, settings = with_default_mass(problem, field), settings.for_field(problem, field)
        # Compiling pays where it is asked for, and where many flows of a sweep share the programs.
        backend = Backend.jax if in_sweep or settings.needs_jax(field) else Backend.numpy
        if backend is Backend.jax:
            import_module("diffrax")  # first: it adds settings to JAX 0.12, which then compiles earlier programs again
        super().__init__(
            problem, field, K0, settings.tol, backend, field.needs_Y, not settings.timed, not settings.timed, shared
        )
        self.settings, self.restarted = settings, lambda K0: Flow(problem, field, K0, settings, in_sweep)
        settings.check_solver_fits(self.equation)
        with one_blas_thread(problem.n):
            ode = ode_of(self, settings)
        Z = self.first_state
        self.samples = StepSamples(Z, self.most_samples) if settings.ts is None else TimeSamples(Z, settings.ts)
        if t := settings.last_negligible_time:
            self.samples.hold(Z, until=t)
        self.point, self.work = Point(t, Z, ode.first_step), Work()
        start = Progress(t, 0, self.first_error, 0.0)
        kind = StochasticChoice if self.equation.has_noise else OwnFieldChoice if self.is_own else SolverChoice
        self.choice: SolverChoice = kind(ode, settings, backend, start)
        self.can_compile = self.equation.has_noise or (
            settings.solver in ("auto", "explicit") and not self.equation.is_plain
        )
        self.runs_users_python = self.equation.is_plain and backend is Backend.numpy
        self.can_compile |= self.compiled_segment() is not None
        self.judge(np.array([t]), Z[None], 0)
        self._end_if_over(start)

    @property
    def gain(self) -> Floats:
        return self.equation.gain(self.point.Z)

    def check_field(self, is_open_ended: bool) -> None:
        if self.equation.is_random:
            raise InputError(messages.IS_RANDOM, "field")
        if self.equation.reads_time and is_open_ended:
            raise InputError(needs_a_horizon(self.equation.has_noise, "t_end or ts"), "t_end")

    def advance(self) -> Progress:
        return self.accept(self.choice.solver.advance(self.point, self.next_stop()))

    def compiled_segment(self) -> CompiledSegment | None:
        solver, stop = self.choice.solver, self.next_stop()
        if not isinstance(solver, CompiledSolver) or getattr(solver, "stages", True) is None:  # it counts by callbacks
            return None
        arguments = solver.arguments(self.point, stop)
        return CompiledSegment(solver.formula, arguments, lambda result: self.accept(solver.segment(stop, result)))

    def next_stop(self) -> Stop:
        first = FIRST_STRUCTURED_SEGMENT if self.is_structured else FIRST_SEGMENT
        first = FIRST_SEGMENT_WITHOUT_GOAL if isinstance(self.goal, NoGoal) else first
        first = FIRST_NOISY_SEGMENT if self.equation.has_noise else first
        steps = min(self.segment_steps(self.work.steps, first), self.settings.max_steps - self.work.steps)
        target = NO_TARGET if self.settings.timed else self.goal.target
        pause = LONGEST_SPAN * (self.point.t + self.point.dt) if self.is_own else math.inf
        return Stop(steps, self.settings.t_end, self.norm, target, self.samples.pending, pause)

    def accept(self, segment: Segment) -> Progress:
        self.work = Work(*(total + more for total, more in zip(self.work, segment.work, strict=True)))
        times = np.concatenate([[self.point.t], segment.times, [segment.end.t]])
        path = np.concatenate([self.point.Z[None], segment.states, segment.end.Z[None]])
        may_rebound = self.criteria.may_leave and self.equation.has_state
        flags = {"is_stuck": segment.failed, "has_failed": segment.failed, "may_rebound": may_rebound}
        verdict = self.judge(times, path, self.work.steps, **flags)
        segment = _cut(segment, verdict.kept, self.point)
        self.samples.add(segment.times, segment.states)
        circles = self.history is not None and self.history.orbit.circles
        self.choice.observe(self.point.Z, segment, circles, not self.is_own or self.goal.rest is not None)
        self.point = segment.end
        t, error = self.point.t, self.error(self.point.Z)
        fraction = t / self.settings.t_end if self.settings.timed else self.fraction(error)
        now = Progress(t, self.work.steps, error, fraction)
        self._end_if_over(now)
        if self.status is None and (segment.failed or self.choice.too_slow(now)):
            self._change_or_end(now, segment.failed)
        self.follow_plant(self.gain)
        self.choice.use_plant(self.plant)
        return now

    def _end_if_over(self, now: Progress) -> None:
        now = self.reported(now, self.gain)
        if self.verdict.outcome is not None:
            self.end_by_verdict(messages.by_time(now))
        elif now.t >= self.settings.t_end:
            self.end(Status.reached_end, messages.reached_end(now, self.settings.t_end))
        elif now.steps >= self.settings.max_steps:
            self.end(Status.step_limit, messages.step_limit(now))

    def _change_or_end(self, now: Progress, failed: bool) -> None:
        """The solver is stuck. That is harmless if the flow has come to rest, or another solver can take over."""
        t_end, shown = self.settings.t_end, self.reported(now, self.gain)
        if self.equation.has_noise and failed:
            self.end(Status.stalled, messages.stopped_by_noise(shown))
        elif self.equation.has_noise:
            self.end(Status.step_limit, messages.too_many_noisy_steps(shown, self.choice.steps_to_end(now)))
        elif self.choice.is_at_rest(now._replace(error=max(now.error, self.goal.resolution))):
            self.samples.hold(self.point.Z, until=t_end)
            self.point = self.point._replace(t=t_end)
            self.end(Status.reached_end, messages.reached_end(shown, t_end))
        elif not failed and self.choice.oscillates_too_long(now):
            self.end(Status.step_limit, messages.oscillates_too_long(shown, self.choice.oscillation_steps(now)))
        elif not failed and self.choice.circles:
            self.end(Status.step_limit, messages.circles_too_long(shown, self.choice.steps_to_end(now)))
        elif self.is_own and self.choice.is_stiff and not self.choice.ode.is_finite_ahead(now.t, self.point.Z):
            self._end_stuck(now)
        elif self.choice.change(now, failed):
            return
        elif self.is_own and (failed or self.choice.is_stiff or self.choice.idle_steps):
            self._end_stuck(now)
        elif not self.choice.is_ours and (failed or self.choice.is_stiff):
            self.end(Status.stalled, messages.solver_stuck(shown, self.choice.solver.name))
        elif self.choice.is_stiff:
            self.end(Status.stalled, messages.lost_in_rounding(shown, self.field, idle_states(self.verdict, self.gain)))
        else:
            self.end(Status.stalled, messages.too_stiff(shown, self.field, self.choice.solver.name))

    def _end_stuck(self, now: Progress) -> None:
        """A user's field may have come to rest since the last search."""
        here = self.point
        self.judge(np.array([here.t] * 2), np.array([here.Z] * 2), now.steps, is_stuck=True, has_failed=True)
        self._end_if_over(now)
        if self.status is None:
            is_finite = self.choice.ode.is_finite_ahead(here.t, here.Z)
            self.end(Status.stalled, messages.no_step(self.reported(now, self.gain), is_finite))

    def trajectory(self) -> Trajectory:
        self.choice.solver.release()
        stats = self.choice.stats | self.work._asdict()
        if "loosened_rtol" in stats and not (self.is_own and self.status is Status.stalled):
            self.message += f" Rounding in the field allowed only rtol = {stats['loosened_rtol']:.0e} on the way."
        ode = self.choice.ode
        if (periods := ode.frequency * min(self.point.t, ode.oscillation_time) / math.tau) > MANY_PERIODS:
            stats["remarks"] = [messages.oscillates(periods)]
        t, states = self.samples.columns(self.point.t, self.point.Z)
        return self.as_trajectory(stats, self.settings.as_json(), states, t=t)


def _cut(segment: Segment, kept: int, start: Point) -> Segment:
    """Up to the last of so many samples, where its end counts as one more."""
    if kept > len(segment.times):
        return segment
    end = Point(float(segment.times[kept - 1]), segment.states[kept - 1], start.dt) if kept else start
    return segment._replace(times=segment.times[:kept], states=segment.states[:kept], end=end)
