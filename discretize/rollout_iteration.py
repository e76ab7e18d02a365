"""The iteration of a `ModelFree` field: the same Euler loop, with a rule that is kept from the model."""

from __future__ import annotations

from typing import Any, NoReturn

from numpy.typing import ArrayLike

from discretize import euler, messages
from discretize.iteration import Iteration
from discretize.model_free import NUMPY_WORK, ModelFree, hovers
from discretize.rule_choice import peeking
from discretize.stepsizes import Step, StepsizeRule
from flows.design.stability import stabilizes
from flows.numerics.backend import Backend
from flows.numerics.strategy import is_built_in
from flows.numerics.types import Array
from flows.problem import Problem
from flows.runs.run import Progress
from flows.trajectory import Status, Trajectory


class _Sealed:
    """Stands in for the model."""

    def __init__(self, label: str) -> None:
        self.label = label

    def __getattr__(self, name: str) -> NoReturn:
        raise peeking(self.label)

    def __iter__(self) -> NoReturn:
        raise peeking(self.label)


class _Blindfolded(StepsizeRule):
    """A rule that sees only the direction and its own last step."""

    def __init__(self, rule: StepsizeRule) -> None:
        self.rule = rule

    def __call__(self, step: Step) -> Array | float:
        sealed: Any = _Sealed(type(self.rule).__name__)
        return self.rule(step._replace(loop=sealed, constants=sealed))

    @property
    def label(self) -> str:
        return self.rule.label

    def __repr__(self) -> str:
        return repr(self.rule)


class RolloutIteration(Iteration):
    field: ModelFree

    def __init__(
        self, problem: Problem, field: ModelFree, K0: ArrayLike | None, rule: StepsizeRule, tol: float, most: int | None
    ) -> None:
        field._check(problem)
        by_default, segment = field._budgets(problem)
        super().__init__(problem, field, K0, _Blindfolded(rule), tol, by_default if most is None else most)
        self.longest_segment, self.wasted = segment, 0
        if is_built_in(rule) and field._work(problem) <= NUMPY_WORK:
            self.backend = Backend.numpy

    def _is_worth_compiling(self, now: Progress) -> bool:
        return False  # the backend decides the random numbers, so a run keeps to one

    def _end_if_over(self, now: Progress, outcome: int) -> None:
        self.wasted = int(outcome == euler.UNSTABLE)  # the estimate at the gain that was not kept
        if outcome == euler.UNSTABLE and stabilizes(self.problem, self._next_gain()):
            self.end(Status.stalled, messages.blown_up(self.last))
        elif outcome == euler.UNSTABLE:
            super()._end_if_over(now, outcome)
            self.message = self.message.removesuffix(messages.SMALLER_STEP) + messages.CALMER_STEP
        else:
            super()._end_if_over(now, outcome)
        if self.status == Status.step_limit:
            gains = self.samples.columns(self.last.j, self.last.t, self.last.K, self.last.eta)[2]
            self.message = messages.hovering(now) if hovers(gains) else messages.still_descending(now)

    def trajectory(self) -> Trajectory:
        trajectory, growing = super().trajectory(), int(self.last.flagged)
        trajectory.stats |= self.field._spent(int(self.last.j) + 1 + self.wasted)
        trajectory.stats["growing_rollouts"] = growing
        trajectory.settings |= self.field._settings
        if growing:
            trajectory.stats.setdefault("remarks", []).append(messages.growing(growing))
            trajectory.message += f" {messages.growing(growing)}"
        return trajectory
