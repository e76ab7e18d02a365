"""The loop Z_{j+1} = Z_j + η_j·direction_j, on NumPy or on JAX. For forward Euler the direction is the field.

Z is the state of a `flows.equation`, which mostly is the gain.
"""

from typing import Any, NamedTuple

import numpy as np

from discretize.schemes.base import Here, Scheme
from discretize.stepsizes import Constants, Step, StepsizeRule, iteration_of
from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.fields.base import EstimatedField, innermost
from flows.plant import Plant
from flows.runs.norm import Norm
from flows.runtime.backend import choose, namespace, while_loop, with_slot
from flows.types import Array
from flows.validation.programs import Fingerprint

# Why the loop ended: not at all, at the target error, outside the stabilizing set, on a step too small to
# change the gain, for want of a stepsize, or because the scheme has no step of that size.
RUNNING, NEAR, UNSTABLE, UNCHANGED, NO_STEP, UNSOLVED = range(6)
COST_ROUNDING = 1e-9  # a relative rise of the cost below this is not counted


class Iterate(NamedTuple):
    """A gain that is known to stabilize, with the step that leads away from it."""

    j: Any
    t: Any
    Z: Any
    eta: Any
    direction: Any
    cost: Any
    rises: Any  # how many steps so far raised the cost
    flagged: Any  # how many samples behind the directions were doubtful
    evaluations: Any  # of the field, beyond one at each iterate
    jacobians: Any


class Stop(NamedTuple):
    """When a segment ends, and what it records."""

    j: Any  # the last iterate to compute
    target: Any  # the error at which to end
    head: Any  # record every iterate before this one,
    stride: Any  # and then every stride-th


class Segment(NamedTuple):
    """The loop's state, and in the end its result."""

    last: Iterate
    outcome: Any
    filled: Any  # the slots that hold a sample
    rows: Any  # (slots, 3): j, t and η
    samples: Any


class Method(NamedTuple):
    equation: Equation
    rule: StepsizeRule
    scheme: Scheme
    fingerprint: Fingerprint  # of the rule


def _field_at(equation: Equation, loop: ClosedLoop, Z: Array, j: Any) -> tuple[Array, Any]:
    """Its value at iterate j, and how many of the samples behind that were doubtful."""
    inner = innermost(equation.field)
    return inner.at_step(loop, j) if isinstance(inner, EstimatedField) else (equation.value(loop, Z), 0)


def advance(plant: Plant, method: Method, constants: Constants, norm: Norm, stop: Stop, start: Segment) -> Segment:
    """Iterate until `stop`, an outcome, or the last free slot."""
    xp, (equation, rule, scheme, _) = namespace(start.samples), method

    def step(state: Segment) -> Segment:
        last = state.last
        t, Z = last.t + last.eta, last.Z + last.eta * last.direction
        loop = ClosedLoop(plant, equation.gain(Z), t=t, together=equation.field.needs_Y or rule.needs_Y)
        iteration_of.keep(loop, int(last.j + 1) if xp is np else last.j + 1)
        (v, flagged), cost = _field_at(equation, loop, Z, last.j + 1), loop.cost
        stable = xp.isfinite(cost) & xp.isfinite(v).all()
        if xp is np and not stable:  # a user's rule or scheme might raise
            return state._replace(outcome=UNSTABLE)
        here = Here(equation, Z, Step(loop, v, last.eta, constants), norm.scale)
        eta, direction, evaluations, jacobians = scheme.move(here, rule)
        rises = choose(cost > last.cost * (1 + COST_ROUNDING), last.rises + 1, last.rises)
        counts = rises, last.flagged + flagged, last.evaluations + evaluations, last.jacobians + jacobians
        new = Iterate(last.j + 1, t, Z, eta, direction, cost, *counts)

        outcome = RUNNING if direction is v else choose(xp.isfinite(direction).all(), RUNNING, UNSOLVED)
        outcome = choose((eta > 0) & xp.isfinite(eta), outcome, NO_STEP)
        if not (equation.reads_time or equation.is_random):  # such a field may move again
            outcome = choose((new.j > 0) & xp.all(last.Z == Z) & (eta <= last.eta), UNCHANGED, outcome)
        outcome = choose(norm.error(Z) <= stop.target, NEAR, outcome)
        outcome = choose(stable, outcome, UNSTABLE)

        row = xp.asarray([new.j.astype(xp.float64), new.t, eta])
        rows = with_slot(state.rows, state.filled, row)
        samples = with_slot(state.samples, state.filled, Z)
        wanted = stable & ((new.j < stop.head) | (new.j % stop.stride == 0))
        filled = choose(wanted, state.filled + 1, state.filled)
        return Segment(choose(stable, new, last), outcome, filled, rows, samples)

    def unfinished(state: Segment) -> Array:
        return (state.outcome == RUNNING) & (state.last.j < stop.j) & (state.filled < len(state.rows))

    return while_loop(xp, unfinished, step, start)
