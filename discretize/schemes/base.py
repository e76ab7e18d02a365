"""What a scheme is given and returns."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from discretize.stepsizes import Move, Step, StepsizeRule
from flows.design.linesearch import cost_change
from flows.equation.base import Equation
from flows.runtime.backend import namespace
from flows.runtime.strategy import Strategy
from flows.trajectory import Status
from flows.types import Array


class Here(NamedTuple):
    """Where a step starts."""

    equation: Equation
    Z: Array
    step: Step  # what the rule sees: the loop and the field's value
    scale: Array  # against which each entry of Z is judged

    def slope(self, E: Array) -> Any:
        """The derivative along E of what the field descends."""
        loop, objective = self.step.loop, self.equation.objective
        return (loop.gradient * E).sum() if objective is None else objective.slope(loop, E)

    @property
    def field(self) -> Equation:
        """The name that the manual of release 0.3.0 has for the equation."""
        return self.equation


class Trial(NamedTuple):
    """A step of some η. It leads to Z + η·direction, and the direction is NaN if there is no such step."""

    direction: Array
    tangent: Array  # the direction whose slope enters Armijo's condition
    evaluations: Any = 0  # of the field, beyond that at the start
    jacobians: Any = 0


class Scheme(Strategy, ABC):
    """A one-step method. A subclass defines `trial`."""

    name: str
    label: str
    summary = ""  # in a few words, for the explorer
    can_compile = takes_random_fields = True
    # How a run ends if `trial` finds no step.
    status, failure = Status.stalled, "the step is not finite"

    @abstractmethod
    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        """`may_shorten` says that the rule will try a smaller η if this one fails."""

    def move(self, here: Here, rule: StepsizeRule) -> Move:
        equation, (loop, v, _, _), xp = here.equation, here.step, namespace(here.Z)
        change_of_objective = cost_change if equation.objective is None else equation.objective.change

        def attempt(eta: Any, decrease: Any) -> tuple[Move, Any]:
            trial = self.trial(here, eta, may_shorten=decrease is not None)
            move = Move(eta, trial.direction, xp.float64(trial.evaluations), xp.float64(trial.jacobians))
            if decrease is None:
                return move, True
            promise = eta * here.slope(equation.gain_derivatives(here.Z, trial.tangent[None])[0])
            kinetic, promise = equation.energy(here.slope, v, here.Z, trial.direction, eta, promise)
            change = change_of_objective(loop, equation.gain_step(here.Z, trial.direction, eta)) + kinetic
            return move, (change <= decrease * promise) & (promise <= 0)

        return rule.choose_move(here.step, attempt)
