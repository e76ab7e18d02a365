"""A user's own rule is promised JAX arrays. An iteration that stays on NumPy calls it compiled."""

from typing import Any

from discretize.stepsizes import Constants, Step, StepsizeRule
from flows.closed_loop import ClosedLoop
from flows.plant import Plant
from flows.runtime.backend import Backend
from flows.types import Array


def _stepsize(plant: Plant, rule: StepsizeRule, K: Array, direction: Array, previous: Any, constants: Constants) -> Any:
    return rule(Step(ClosedLoop(plant, K, together=rule.needs_Y), direction, previous, constants))


class CompiledRule(StepsizeRule):
    def __init__(self, rule: StepsizeRule) -> None:
        self.rule = rule

    def __call__(self, step: Step) -> Array | float:
        return Backend.jax.run(_stepsize, step.loop.plant, self.rule, step.loop.K, *step[1:])
