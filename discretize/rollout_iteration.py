"""The iteration of a `ModelFree` field: the same Euler loop, with a rule that is kept from the model."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from discretize import euler
from discretize.forecast import hovers
from discretize.iteration import Iteration
from discretize.model_free import ModelFree
from discretize.rollouts import Sampling, check_can_roll_out
from discretize.rule_choice import needs_the_model
from discretize.stepsizes import Step, StepsizeRule, iteration_of
from flows.analysis.stability import stabilizes
from flows.fields import Field
from flows.fields.base import innermost
from flows.problem import Problem, dynamics_of
from flows.runs.messages import with_remark
from flows.runs.run import Progress, Shared
from flows.runtime.backend import Backend
from flows.runtime.strategy import is_ours
from flows.trajectory import Status, Trajectory
from flows.types import Array
from flows.validation.errors import InputError

MOST_ITERATIONS, FEWEST_ITERATIONS = 1000, 20  # by default
RUN_WORK, SEGMENT_WORK = 2e10, 2e8  # multiplications: under a minute, and a fraction of a second
NUMPY_WORK = 1e5  # per step; up to this, a default run is over before JAX would have compiled it

_BLOWN_UP = (
    "Rollouts blew up at iterate {}: that gain stabilizes, but some perturbations of it do not. "
    "They were not used, and the iterates before it are kept. Use a smaller radius."
)
_GROWING = "{:,} rollouts grew without settling, and are in the estimates. Use a smaller radius."
_HOVERING = (
    ". The gain only hovers there, since the error of the estimates outweighs the slope. More rollouts or a smaller "
    "stepsize lessen their noise, and a longer horizon or a smaller radius their bias."
)


class _NoModel:
    """Stands in for the model."""

    def __init__(self, label: str, t: Any) -> None:
        self.label, self.t = label, t

    def __getattr__(self, name: str) -> NoReturn:
        raise needs_the_model(self.label)

    def __iter__(self) -> NoReturn:
        raise needs_the_model(self.label)


class _RuleWithoutModel(StepsizeRule, backend=Backend.numpy):
    """A rule that sees only the direction, its own last step, the time and the index."""

    def __init__(self, rule: StepsizeRule) -> None:
        self.rule = rule

    def __call__(self, step: Step) -> Array | float:
        no_model: Any = _NoModel(self.label if self.rule.gets_numpy else type(self.rule).__name__, step.loop.t)
        iteration_of.keep(no_model, step.iteration)
        return self.rule(step._replace(loop=no_model, constants=no_model))

    @property
    def label(self) -> str:
        return self.rule.label

    def __repr__(self) -> str:
        return repr(self.rule)


class RolloutIteration(Iteration):
    """`never_compile` keeps a short run with one of our rules on NumPy, however large its batches."""

    remedy_if_unstable = "Use a smaller stepsize, or more rollouts."

    def __init__(
        self,
        problem: Problem,
        field: Field,
        K0: ArrayLike | None,
        rule: StepsizeRule,
        tol: float,
        max_iterations: int | None,
        never_compile: bool = False,
        shared: Shared | None = None,
    ) -> None:
        estimate: Any = innermost(field)
        _check(problem, estimate)
        self.sampling, work = estimate.sampling, _work(problem, estimate.sampling)
        if max_iterations is None:
            max_iterations = int(np.clip(RUN_WORK / work, FEWEST_ITERATIONS, MOST_ITERATIONS))
        super().__init__(problem, field, K0, _RuleWithoutModel(rule), tol, max_iterations, None, shared)
        self.may_restart = False  # the noise of the estimates is far larger than rounding
        self.longest_segment = max(int(SEGMENT_WORK / work), 1)
        is_short = never_compile or work <= NUMPY_WORK
        self.backend = Backend.numpy if (is_short and is_ours(rule)) or not self.can_compile else Backend.jax
        self.can_compile = self.backend is Backend.jax  # the backend decides the random numbers, so a run keeps to one

    def _end_if_over(self, now: Progress) -> None:
        if self.outcome == euler.UNSTABLE and stabilizes(self.problem, self._next_gain()):
            self.end(Status.stalled, _BLOWN_UP.format(self.last.j + 1))
        else:
            super()._end_if_over(now)

    def _advice_at_limit(self, now: Progress) -> str:
        gains = self.equation.gains(self._kept_samples()[2])
        return _HOVERING if hovers(gains) else ", while still on the way. Raise max_iterations, or the stepsize."

    def trajectory(self) -> Trajectory:
        trajectory, growing = super().trajectory(), int(self.last.flagged)
        # One at each iterate, and one at a gain that was not kept.
        estimates = int(self.last.j) + 1 + (self.outcome == euler.UNSTABLE)
        rollouts = estimates * self.sampling.simulations
        trajectory.stats |= {"rollouts": rollouts, "plant_steps": rollouts * self.sampling.horizon}
        trajectory.stats["growing_rollouts"] = growing
        trajectory.settings |= self.sampling.as_json()
        return with_remark(trajectory, _GROWING.format(growing)) if growing else trajectory


def _check(problem: Problem, field: ModelFree) -> None:
    check_can_roll_out(problem)
    visited = field.sampling.simulations * field.sampling.horizon
    if field.needs_S and visited < problem.p:
        raise InputError(
            f"The natural field inverts a {problem.p}×{problem.p} covariance, and these rollouts visit only "
            f"{visited} states. Use more rollouts.",
            "rollouts",
        )


def _work(problem: Problem, sampling: Sampling) -> int:
    """About the multiplications in one estimate."""
    products = 2 + len(dynamics_of(problem).noise)  # the plant, the stage cost, and each term of the noise
    return sampling.simulations * sampling.horizon * products * (problem.n + problem.m) ** 2
