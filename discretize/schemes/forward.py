"""Forward Euler: K⁺ = K + ηv(K). With momentum it is the heavy ball."""

from typing import Any

from discretize.schemes.base import Here, Scheme, Trial
from discretize.stepsizes import Move, StepsizeRule
from flows.runtime.backend import namespace


class Euler(Scheme):
    name, label = "euler", "forward Euler"
    summary = "step along the field here"

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        v = here.step.direction
        return Trial(here.equation.forward(v, here.Z, eta), v)

    def move(self, here: Here, rule: StepsizeRule) -> Move:
        if here.equation.has_state or here.equation.objective is not None:  # a rule cannot judge those by itself
            return super().move(here, rule)
        return Move(namespace(here.Z).float64(rule(here.step)), here.step.direction, 0.0, 0.0)
