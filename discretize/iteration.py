"""An iteration under way: step it segment by segment, and decide when it has ended."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discretize import euler, messages
from discretize.forecast import Checkpoint, cannot_arrive
from discretize.rule_choice import is_proven_stabilizing
from discretize.schemes.base import Scheme
from discretize.schemes.forward import Euler
from discretize.schemes.own_code import CompiledRule
from discretize.stepsizes import Armijo, Constants, StepsizeRule
from flows.analysis.stability import instability_text, is_lost_to_rounding
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.problem import Problem
from flows.runs.budgets import kept_samples, segment_evaluations, step_budget
from flows.runs.run import BARELY_STABLE_COST, Progress, Run
from flows.runs.samples import ThinnedSamples
from flows.runtime.backend import Backend
from flows.runtime.compilation import SMALL, compiled
from flows.runtime.strategy import runs_on_numpy
from flows.trajectory import Status, Trajectory
from flows.types import Floats

FIRST_SEGMENT = 32  # iterations; later segments double. The run is judged after each
MOST_SLOTS, SLOT_NUMBERS = 256, 2**18  # samples per segment, and the numbers in them: 2 MB
LARGEST_REPORTED = 400  # entries of an unstable gain that `stats` holds
WORTH_COMPILING = 3000  # iterations: on NumPy they take about as long as compiling the loop
PATIENCE = 0.001  # the share of the default limit that even a hopeless run gets
SLOW_ITERATIONS = 1000  # a run that is not half-way, at a pace that needs more than these, has too small a step
AT_ROUNDING = 1e-9  # an error this small may well be all that float64 allows
COMPILED_UP_TO = 64  # states; beyond, NumPy is as fast


class Iteration(Run):
    long_after = 10_000
    remedy_if_unstable = messages.SMALLER_STEP

    def __init__(
        self,
        problem: Problem,
        field: Field,
        K0: ArrayLike | None,
        rule: StepsizeRule,
        tol: float,
        max_iterations: int | None,
        scheme: Scheme | None = None,
    ) -> None:
        super().__init__(problem, field, K0, tol, Backend.numpy, field.needs_Y or rule.needs_Y)
        self.scheme, is_ours = scheme or Euler(), runs_on_numpy(field) and runs_on_numpy(rule)
        self.backend = Backend.numpy if is_ours or not self.scheme.can_compile else Backend.jax
        self.restarted = lambda K0: Iteration(problem, field, K0, rule, tol, max_iterations, scheme)
        self.rule, self.constants = rule, Constants.of(problem)
        self.max_iterations = step_budget(problem.n) if max_iterations is None else max_iterations
        self.may_give_up, self.cannot_arrive = max_iterations is None, False
        self.longest_segment = segment_evaluations(problem.n)
        self.checkpoint: Checkpoint | None = None
        K, zero, none = self.start.K, np.float64(0), np.int64(0)
        # A step of zero from iterate −1 has the loop itself visit K₀.
        Z = self.equation.start(K)
        self.last = euler.Iterate(np.int64(-1), zero, Z, zero, 0 * Z, np.float64(np.inf), none, none, zero, zero)
        self.outcome = euler.RUNNING  # of the last segment
        self.samples = ThinnedSamples(kept_samples(Z.size))
        slots = min(max(SLOT_NUMBERS // Z.size, 2), MOST_SLOTS)
        self.rows, self.slots = np.zeros((slots, 3)), np.zeros((slots, *Z.shape))

    @property
    def gain(self) -> Floats:
        return self.equation.gain(self.last.Z)

    @property
    def _judged(self) -> euler.Iterate:
        """The last iterate, for advice on its step. With momentum, a rising cost does not show one too large."""
        return self.last._replace(rises=0) if self.equation.has_state else self.last

    def advance(self) -> Progress:
        j = int(self.last.j)
        length = min(self.segment_steps(j, FIRST_SEGMENT), self.longest_segment)
        segment = self._segment_to(min(j + length, self.max_iterations))
        gains = [*self.equation.gains(segment.samples[: segment.filled]), self.equation.gain(segment.last.Z)]
        kept = self.judge(gains, segment.last.Z, int(segment.last.j), segment.last.rises > self.last.rises).kept
        if kept <= segment.filled:
            segment = self._segment_to(int(segment.rows[kept - 1, 0]) if kept else j)

        self.last, self.outcome = segment.last, int(segment.outcome)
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

    def _segment_to(self, j: int) -> euler.Segment:
        stop = euler.Stop(j, self.goal.target, self.samples.head, self.samples.stride)
        start = euler.Segment(self.last, euler.RUNNING, 0, self.rows, self.slots)
        is_foreign = self.backend is Backend.numpy and not runs_on_numpy(self.rule)
        method = euler.Method(self.equation, CompiledRule(self.rule) if is_foreign else self.rule, self.scheme)
        arguments = self.plant, method, self.constants, self.norm, stop, start
        if self.backend is Backend.jax:
            return compiled(euler.advance, small=len(self.plant.A) <= SMALL)(*arguments)
        return self.backend.run(euler.advance, *arguments)

    def _look_ahead(self, now: Progress, first_eta: float) -> None:
        self.cannot_arrive = False
        is_suspect = self.rule.conservative or messages.is_oscillating(self._judged) or self._is_slowed_by_its_start
        if self.may_give_up and is_suspect:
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
        return self.scheme.can_compile and self.problem.n <= COMPILED_UP_TO and max(left, now.steps) > WORTH_COMPILING

    def _end_if_over(self, now: Progress) -> None:
        gives_up = self.cannot_arrive and PATIENCE * self.max_iterations <= now.steps < self.max_iterations / 2
        if self._has_left() and self._is_lost_to_rounding():
            self.end(Status.stalled, messages.lost_to_rounding(self.last, self._next_gain()))
        elif self._has_left():
            instability = instability_text(self.problem, self._next_gain())
            self.end(Status.unstable, messages.unstable(self.last, instability, self.remedy_if_unstable))
        elif self.verdict.outcome is not None:
            self.end_by_verdict(messages.after(now.steps))
        elif self.outcome == euler.UNSTABLE:
            cause = "the next iterate stabilizes, but the field is not finite there"
            self.end(Status.stalled, messages.stalled(now, cause, "Use another field."))
        elif self.outcome == euler.NO_STEP:
            cause = f"{self.rule.label} found no step that descends"
            self.end(Status.stalled, messages.stalled(now, cause, "Loosen tol."))
        elif self.outcome == euler.UNSOLVED:
            self.end(self.scheme.status, messages.unsolved(self.last, self.scheme))
        elif self.outcome == euler.UNCHANGED:
            advice = "Loosen tol." if now.error < AT_ROUNDING else self._advice(is_slow=True, remedy="Use")
            self.end(Status.stalled, messages.stalled(now, "a step no longer changes the gain in float64", advice))
        elif now.steps >= self.max_iterations:
            self.end(Status.step_limit, f"Stopped at the limit {messages.where(now)}{self._advice_at_limit(now)}")
        elif gives_up and self._is_slowed_by_its_start:
            self.end(Status.stalled, messages.stalled(now, "K = 0 barely stabilizes", "Pass a better K0."))
        elif gives_up:
            advice = messages.too_small(self.last, self.max_iterations)
            advice = self._advice(is_slow=False, remedy="Use") if messages.is_oscillating(self._judged) else advice
            self.end(Status.step_limit, f"Gave up {messages.where(now)}. {advice}")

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
        return self.as_trajectory(stats, settings, t=t, K=self.equation.gains(states), iteration=j, stepsize=eta)
