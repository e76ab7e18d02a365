"""An iteration under way: step it segment by segment, and decide when it has ended."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discretize import euler, messages
from discretize.forecast import Checkpoint, cannot_arrive
from discretize.rule_choice import is_proven_stabilizing
from discretize.schemes.base import Scheme
from discretize.schemes.forward import Euler
from discretize.schemes.function import FunctionScheme
from discretize.schemes.own_code import CompiledRule, rule_fingerprint
from discretize.stepsizes import Armijo, Constants, Safeguarded, StepsizeRule
from flows.analysis.stability import instability_text, is_lost_to_rounding
from flows.closed_loop import ClosedLoop
from flows.equation.examination import on_numpy
from flows.fields import Field
from flows.problem import Problem
from flows.runs.budgets import segment_evaluations, step_budget
from flows.runs.goal import is_nominal
from flows.runs.messages import needs_a_horizon, with_remark
from flows.runs.run import BARELY_STABLE_COST, CompiledSegment, Progress, Run, Shared
from flows.runs.samples import ThinnedSamples
from flows.runtime.backend import Backend
from flows.runtime.compilation import SMALL, compiled
from flows.runtime.strategy import is_ours, is_plain_python, runs_on_numpy
from flows.trajectory import Status, Trajectory
from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.programs import Fingerprint

FIRST_SEGMENT = 32  # iterations; later segments double. The run is judged after each
MOST_SLOTS, SLOT_NUMBERS = 256, 2**18  # samples per segment, and the numbers in them: 2 MB
LARGEST_REPORTED = 400  # entries of an unstable gain that `stats` holds
WORTH_COMPILING = 3000  # iterations: on NumPy they take about as long as compiling the loop
PATIENCE = 0.001  # the share of the default limit that even a hopeless run gets
SLOW_ITERATIONS = 1000  # a run that is not half-way, at a pace that needs more than these, has too small a step
AT_ROUNDING = 1e-9  # an error this small may well be all that float64 allows
FAR_FROM_ROUNDING = AT_ROUNDING**0.5  # above this error, rounding does not explain a lack of progress
COMPILED_UP_TO = 64  # states; beyond, NumPy is as fast
MOST_IN_PYTHON = 100_000  # iterations by default, where a user's code keeps the loop from being compiled


class Iteration(Run):
    long_after = 10_000
    remedy_if_unstable = messages.SMALLER_STEP
    horizon_argument = "max_iterations"
    remarks: tuple[str, ...] = ()  # for the end of its message

    def __init__(
        self,
        problem: Problem,
        field: Field,
        K0: ArrayLike | None,
        rule: StepsizeRule,
        tol: float,
        max_iterations: int | None,
        scheme: Scheme | None = None,
        shared: Shared | None = None,
    ) -> None:
        self.scheme, self.rule, self.constants = scheme or Euler(), rule, Constants.of(problem)
        super().__init__(
            problem, field, K0, tol, Backend.numpy, field.needs_Y or rule.needs_Y, True, max_iterations is None, shared
        )
        self.restarted = lambda K0: self._like_this(Iteration(problem, field, K0, rule, tol, max_iterations, scheme))
        self.fingerprint = Fingerprint()  # of the rule
        if not runs_on_numpy(rule):
            direction = self.equation.reduced_state(self.first_state)
            self.fingerprint = rule_fingerprint(rule, self.plant, self.start.K, direction, self.constants)
        self.runs_users_python = self.equation.is_plain or is_plain_python(rule) or self.fingerprint.is_random
        self.runs_users_python |= isinstance(self.scheme, FunctionScheme)
        self.can_compile = self.scheme.can_compile and not self.runs_users_python
        self.backend = Backend.jax if self.can_compile and not (is_ours(field) and is_ours(rule)) else Backend.numpy
        budget = min(step_budget(problem.n), MOST_IN_PYTHON) if self.runs_users_python else step_budget(problem.n)
        self.max_iterations = budget if max_iterations is None else max_iterations
        self.may_give_up, self.cannot_arrive = max_iterations is None, False
        self.longest_segment = segment_evaluations(problem.n)
        self.checkpoint: Checkpoint | None = None
        Z, zero, none = self.first_state, np.float64(0), np.int64(0)
        # A step of zero from iterate −1 has the loop itself visit K₀.
        self.last = euler.Iterate(np.int64(-1), zero, Z, zero, 0 * Z, np.float64(np.inf), none, none, zero, zero)
        self.outcome = euler.RUNNING  # of the last segment
        self.samples = ThinnedSamples(self.most_samples)
        slots = min(max(SLOT_NUMBERS // Z.size, 2), MOST_SLOTS)
        self.rows, self.slots = np.zeros((slots, 3)), np.zeros((slots, *Z.shape))

    def _like_this(self, other: "Iteration") -> "Iteration":
        other.remarks = self.remarks
        return other

    @property
    def is_random(self) -> bool:
        return self.equation.is_random or self.fingerprint.is_random

    @property
    def gain(self) -> Floats:
        return self.equation.gain(self.last.Z)

    @property
    def _judged(self) -> euler.Iterate:
        """The last iterate, for advice on its step. Only in a descent does a rising cost show one too large."""
        descends = is_nominal(self.goal) and not self.equation.has_state
        return self.last if descends else self.last._replace(rises=0)

    def check_field(self, is_open_ended: bool) -> None:
        if self.equation.reads_time and is_open_ended:
            raise InputError(needs_a_horizon(self.equation.has_noise, "max_iterations"), "max_iterations")
        if self.equation.is_random and not self.scheme.takes_random_fields:
            raise InputError(messages.cannot_solve_for(self.scheme), "scheme")

    def advance(self) -> Progress:
        return self._accept(self._segment_to(self._next_end()))

    def compiled_segment(self) -> CompiledSegment | None:
        if self.backend is not Backend.jax:
            return None
        return CompiledSegment(euler.advance, self._arguments(self._next_end()), self._accept)

    def _next_end(self) -> int:
        j = int(self.last.j)
        first = self.longest_segment if self.equation.has_noise else FIRST_SEGMENT  # noise leaves nothing to judge
        return min(j + min(self.segment_steps(j, first), self.longest_segment), self.max_iterations)

    def _accept(self, segment: euler.Segment) -> Progress:
        if segment.last.j == 0 and segment.outcome == euler.NO_STEP and np.isnan(segment.last.eta):
            raise InputError(messages.no_first_stepsize(), "stepsize")
        times = np.concatenate([[self.last.t], segment.rows[: segment.filled, 1], [segment.last.t]])
        path = np.concatenate([self.last.Z[None], segment.samples[: segment.filled], segment.last.Z[None]])
        flags = {"cost_rose": segment.last.rises > self.last.rises}
        flags["is_stuck"] = segment.outcome in (euler.UNCHANGED, euler.NO_STEP, euler.UNSOLVED)
        kept = self.judge(times, path, int(segment.last.j), **flags).kept
        if kept <= segment.filled:
            segment = self._cut(segment, kept)

        self.last, self.outcome = segment.last, int(segment.outcome)
        if self.outcome == euler.UNCHANGED and self.equation.is_random:  # that has only now come out
            self.outcome = euler.RUNNING
        indices, times, etas = segment.rows[: segment.filled].T
        self.samples.add(indices.astype(np.int64), times, segment.samples[: segment.filled], etas)
        error = self.error(self.last.Z)
        now = Progress(float(self.last.t), int(self.last.j), error, self.fraction(error))
        self._look_ahead(now, etas[0] if len(etas) else self.last.eta)
        self._end_if_over(self.reported(now, self.gain))
        self.follow_plant(self.gain)
        if self.status is None and not self.cannot_arrive and self._is_worth_compiling(now):
            self.backend = Backend.jax
        return now._replace(fraction=max(now.fraction, now.steps / max(self.max_iterations, 1)))

    def _cut(self, segment: euler.Segment, kept: int) -> euler.Segment:
        """Up to the last of so many samples."""
        if not (kept and self.runs_users_python):
            return self._segment_to(int(segment.rows[kept - 1, 0] if kept else self.last.j))
        # The user's code may not give the same again. The run ends here, so it needs no direction.
        j, t, eta = segment.rows[kept - 1]
        last = segment.last._replace(j=np.int64(j), t=t, Z=segment.samples[kept - 1].copy(), eta=eta)
        return segment._replace(last=last, outcome=euler.RUNNING, filled=kept)

    def _arguments(self, j: int) -> tuple[Any, ...]:
        """Of the loop, up to iterate j."""
        stop = euler.Stop(j, self.goal.target, self.samples.head, self.samples.stride)
        start = euler.Segment(self.last, euler.RUNNING, 0, self.rows, self.slots)
        is_foreign = self.backend is Backend.numpy and not runs_on_numpy(self.rule)
        rule = CompiledRule(self.rule, self.fingerprint) if is_foreign else self.rule
        method = euler.Method(self.equation, rule, self.scheme, self.fingerprint)
        return self.plant, method, self.constants, self.norm, stop, start

    def _segment_to(self, j: int) -> euler.Segment:
        arguments = self._arguments(j)
        if self.backend is Backend.jax:
            return compiled(euler.advance, small=len(self.plant.A) <= SMALL)(*arguments)
        return self.backend.run(euler.advance, *arguments)

    def _look_ahead(self, now: Progress, first_eta: float) -> None:
        self.cannot_arrive = False
        is_suspect = self.rule.conservative or messages.is_oscillating(self._judged) or self._is_slowed_by_its_start
        if self.may_give_up and is_suspect and is_nominal(self.goal):
            least = self.goal.limit.evaluation.cost
            here = Checkpoint(now.steps, float(self.last.eta), now.error, float(self.last.cost) - least)
            before = self.checkpoint or Checkpoint(0, first_eta, self.first_error, self.start.cost - least)
            self.cannot_arrive, self.checkpoint = cannot_arrive(before, here, self.max_iterations, self.tol), here

    @property
    def _is_slowed_by_its_start(self) -> bool:
        return (
            self.may_restart and isinstance(self.rule, Armijo) and self.last.cost > BARELY_STABLE_COST * self.least_cost
        )

    def _is_worth_compiling(self, now: Progress) -> bool:
        """Whether so many iterations are left, at the pace so far, or so many have been needed already."""
        at_this_pace = now.steps / now.fraction if now.fraction > 0 else np.inf
        left = min(at_this_pace, self.max_iterations) - now.steps
        return self.can_compile and self.problem.n <= COMPILED_UP_TO and max(left, now.steps) > WORTH_COMPILING

    def _end_if_over(self, now: Progress) -> None:
        gives_up = self.cannot_arrive and PATIENCE * self.max_iterations <= now.steps < self.max_iterations / 2
        if self._has_left() and self._is_lost_to_rounding():
            self.end(Status.stalled, messages.lost_to_rounding(self.last, self._next_gain()))
        elif self._has_left():
            remedy = "Use a smaller stepsize or temperature." if self.equation.has_noise else self.remedy_if_unstable
            instability = instability_text(self.problem, self._next_gain())
            self.end(Status.unstable, messages.unstable(self.last, instability, remedy))
        elif self.verdict.outcome is not None:
            self.end_by_verdict(messages.after(now.steps))
        elif self.outcome == euler.UNSTABLE:
            cause = "the next iterate stabilizes, but the field is not finite there"
            self.end(
                Status.stalled,
                messages.stalled(
                    now, cause, "Look for a root or a division in it." if self.is_own else "Use another field."
                ),
            )
        elif self.outcome in (euler.NO_STEP, euler.UNCHANGED) and self._does_not_descend():
            self.end(Status.stalled, messages.does_not_descend(now, self.equation.objective is not None))
        elif self.outcome == euler.NO_STEP and not isinstance(self.rule, Armijo | Safeguarded):
            cause = f"the stepsize rule gave η = {self.last.eta:.3g}"
            self.end(
                Status.stalled,
                messages.stalled(now, cause, "Have it return a positive number. At the start, step.previous is 0."),
            )
        elif self.outcome == euler.NO_STEP:
            cause = f"{self.rule.label} found no step that descends"
            self.end(Status.stalled, messages.stalled(now, cause, self._advice_on_scheme(now) or "Loosen tol."))
        elif self.outcome == euler.UNSOLVED:
            self.end(self.scheme.status, messages.unsolved(self.last, self.scheme))
        elif self.outcome == euler.UNCHANGED:
            advice = "Loosen tol." if now.error < AT_ROUNDING else self._advice(is_slow=True, remedy="Use")
            advice = f"{self._advice_on_scheme(now)} {advice}".lstrip()
            self.end(Status.stalled, messages.stalled(now, "a step no longer changes the gain in float64", advice))
        elif now.steps >= self.max_iterations:
            self.end(Status.step_limit, f"Stopped at the limit {messages.where(now)}{self._advice_at_limit(now)}")
        elif gives_up and self._is_slowed_by_its_start:
            self.end(Status.stalled, messages.stalled(now, "K = 0 barely stabilizes", "Pass a better K0."))
        elif gives_up:
            advice = messages.too_small(self.last, self.max_iterations)
            advice = self._advice(is_slow=False, remedy="Use") if messages.is_oscillating(self._judged) else advice
            self.end(Status.step_limit, f"Gave up {messages.where(now)}. {advice}")

    def _advice_on_scheme(self, now: Progress) -> str:
        """Far from the limit, a user's scheme that makes no progress may be at fault itself."""
        is_suspect = isinstance(self.scheme, FunctionScheme) and now.error > FAR_FROM_ROUNDING
        return "Check that the scheme returns about K + eta * v(t, K)." if is_suspect else ""

    @np.errstate(all="ignore")
    def _does_not_descend(self) -> bool:
        """Whether Armijo's rule is held up by the direction of a user's field, and not by rounding."""
        if not (self.is_own and isinstance(self.rule, Armijo)):
            return False
        equation, Z = self.equation, self.last.Z
        if equation.is_random or equation.reduced.has_state or not is_nominal(self.goal):
            return True
        loop, v = on_numpy(equation).evaluate(self.plant, self.last.t, equation.reduced_state(Z))
        return self.goal.error(self.gain) > FAR_FROM_ROUNDING or not np.vdot(loop.gradient, v) < 0

    def _has_left(self) -> bool:
        """Whether the next iterate has no cost. The loop also stops at one that only has no direction."""
        if self.outcome != euler.UNSTABLE:
            return False
        with np.errstate(all="ignore"):
            return not np.isfinite(ClosedLoop(self.plant, self._next_gain()).cost)

    def _is_lost_to_rounding(self) -> bool:
        is_proven = isinstance(self.scheme, Euler) and is_proven_stabilizing(self.rule, self.problem, self.field)
        return is_proven or is_lost_to_rounding(self.problem, self._next_gain())

    def _advice(self, is_slow: bool, remedy: str) -> str:
        return messages.advice(self._judged, self.field, self.rule, is_slow, remedy)

    def _advice_at_limit(self, now: Progress) -> str:
        if self.equation.has_noise:
            return ". With noise there is no limit."
        if self.equation.reads_time or (self.equation.is_random and not is_nominal(self.goal)):
            return ". The field has no known limit, since it reads the time or is random."
        is_slow = now.fraction < min(0.5, now.steps / SLOW_ITERATIONS)
        return f". {self._advice(is_slow, 'Raise max_iterations, or use')}"

    def _kept_samples(self) -> tuple[Any, ...]:
        """The columns j, t, Z and η."""
        return self.samples.columns(max(self.last.j, 0), self.last.t, self.last.Z, self.last.eta)

    def _next_gain(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.equation.gain(self.last.Z + self.last.eta * self.last.direction)

    def trajectory(self) -> Trajectory:
        last, rule = self.last, self.rule
        j, t, states, eta = self._kept_samples()
        stats: dict[str, Any] = {"solver": self.scheme.name, "method": self.scheme.label, "backend": str(self.backend)}
        stats |= {"iterations": int(j[-1]), "cost_increases": int(last.rises)}
        stats |= {"evaluations": int(last.j + 1 + last.evaluations), "jacobians": int(last.jacobians)}
        if self._has_left() and self.gain.size <= LARGEST_REPORTED:
            stats["unstable_gain"] = self._next_gain().tolist()
        settings = {"stepsize": rule.label, "rule": repr(rule), "tol": self.tol, "max_iterations": self.max_iterations}
        settings["scheme"] = self.scheme.name
        return reduce(
            with_remark, self.remarks, self.as_trajectory(stats, settings, states, t=t, iteration=j, stepsize=eta)
        )
