"""A user's subclass of `StepsizeRule` is promised JAX arrays. An iteration that stays on NumPy calls it compiled."""

from typing import Any

import numpy as np

from discretize.stepsizes import Constants, Step, StepsizeRule, iteration_of
from flows.closed_loop import ClosedLoop
from flows.equation.examination import given_loop
from flows.fields.loops import GivenLoop, matrices_of
from flows.plant import Plant
from flows.runtime.backend import Backend
from flows.runtime.compilation import eagerly
from flows.types import Array, Floats
from flows.validation.functions import returned_array
from flows.validation.programs import Fingerprint, fingerprint

_REMEDY = (
    "A subclass of StepsizeRule gets JAX's arrays. Write it with jax.numpy, with jnp.where in place of an if. Or pass "
    "a plain function of the step, which gets NumPy's."
)


def _stepsize(plant: Plant, rule: StepsizeRule, _: Fingerprint, at: tuple[Any, ...], given: Any, *rest: Any) -> Any:
    """`at` is K, t and j. `given` has the loop's matrices, or is None to solve for them."""
    K, t, j = at
    loop = ClosedLoop(plant, K, t=t, together=rule.needs_Y) if given is None else GivenLoop(plant, K, t, given)
    iteration_of.keep(loop, j)
    return returned_array("stepsize", rule(Step(loop, *rest)), (), "a positive number")


@np.errstate(all="ignore")
def rule_fingerprint(
    rule: StepsizeRule, plant: Plant, K: Floats, direction: Floats, constants: Constants
) -> Fingerprint:
    zero, matrices = np.float64(0), matrices_of(given_loop(plant, 0.0, K))
    args = plant._replace(frame=None), rule, Fingerprint(), (K, zero, np.int64(0)), matrices, direction, zero, constants
    return fingerprint(_stepsize, args, "stepsize", _REMEDY)


class CompiledRule(StepsizeRule):
    """A random one is not compiled, since that would freeze its random numbers."""

    def __init__(self, rule: StepsizeRule, found: Fingerprint) -> None:
        self.rule, self.found = rule, found

    def __call__(self, step: Step) -> Array | float:
        loop, at = step.loop, (step.loop.K, np.float64(step.loop.t), np.int64(step.iteration))
        if self.found.is_random:
            return eagerly(
                _stepsize, loop.plant._replace(frame=None), self.rule, self.found, at, matrices_of(loop), *step[1:]
            )
        return Backend.jax.run(_stepsize, loop.plant, self.rule, self.found, at, None, *step[1:])
