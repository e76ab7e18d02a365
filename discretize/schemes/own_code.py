"""A user's own field or rule is promised JAX arrays. A scheme that stays on NumPy calls it compiled."""

from typing import Any

from discretize.stepsizes import Constants, Step, StepsizeRule
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.plant import Plant
from flows.runs.state import state_of
from flows.runtime.backend import Backend
from flows.runtime.strategy import runs_on_numpy
from flows.solvers.ode import slope
from flows.types import Array


def field_value(field: Field, loop: ClosedLoop) -> Array:
    return field(loop) if runs_on_numpy(field) else Backend.jax.run(slope, loop.plant, state_of(field).force, loop.K)


def _stepsize(plant: Plant, rule: StepsizeRule, K: Array, direction: Array, previous: Any, constants: Constants) -> Any:
    return rule(Step(ClosedLoop(plant, K, together=rule.needs_Y), direction, previous, constants))


class CompiledRule(StepsizeRule):
    def __init__(self, rule: StepsizeRule) -> None:
        self.rule = rule

    def __call__(self, step: Step) -> Array | float:
        return Backend.jax.run(_stepsize, step.loop.plant, self.rule, step.loop.K, *step[1:])
