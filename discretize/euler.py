"""The loop K_{j+1} = K_j + η_j·direction_j, on NumPy or on JAX. For forward Euler the direction is the field.

K is the whole of `flows.runs.state` here: the gain, with any memory of its field.
"""

from typing import Any, NamedTuple

from discretize.schemes.base import Here, Scheme
from discretize.stepsizes import Constants, Step, StepsizeRule
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.plant import Plant
from flows.runs.norm import ErrorNorm
from flows.runs.state import state_of
from flows.runtime.backend import choose, namespace, while_loop, with_slot
from flows.types import Array

# Why the loop ended: not at all, at the target error, outside the stabilizing set, on a step too small to
# change the gain, for want of a stepsize, or because the scheme has no step of that size.
RUNNING, NEAR, UNSTABLE, UNCHANGED, NO_STEP, UNSOLVED = range(6)
COST_ROUNDING = 1e-9  # a relative rise of the cost below this is not counted


class Iterate(NamedTuple):
    """A gain that is known to stabilize, with the step that leads away from it."""

    j: Any
    t: Any
    K: Any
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
    gains: Any  # (slots, m, n)


class Method(NamedTuple):
    field: Field
    rule: StepsizeRule
    scheme: Scheme


def advance(plant: Plant, method: Method, constants: Constants, norm: ErrorNorm, stop: Stop, start: Segment) -> Segment:
    """Iterate until `stop`, an outcome, or the last free slot."""
    xp, (field, rule, scheme) = namespace(start.gains), method
    gain = state_of(field).gain

    def step(state: Segment) -> Segment:
        last = state.last
        K = last.K + last.eta * last.direction
        loop = ClosedLoop(plant, gain(K), together=field.needs_Y or rule.needs_Y)
        (v, flagged), cost = scheme.field_at(field, loop, last.j + 1), loop.cost
        stable = xp.isfinite(cost) & xp.isfinite(v).all()
        here = Here(field, K, Step(loop, v, last.eta, constants), norm.scale)
        eta, direction, evaluations, jacobians = scheme.move(here, rule)
        rises = choose(cost > last.cost * (1 + COST_ROUNDING), last.rises + 1, last.rises)
        counts = rises, last.flagged + flagged, last.evaluations + evaluations, last.jacobians + jacobians
        new = Iterate(last.j + 1, last.t + last.eta, K, eta, direction, cost, *counts)

        outcome = RUNNING if direction is v else choose(xp.isfinite(direction).all(), RUNNING, UNSOLVED)
        outcome = choose((eta > 0) & xp.isfinite(eta), outcome, NO_STEP)
        outcome = choose((new.j > 0) & xp.all(last.K == K) & (eta <= last.eta), UNCHANGED, outcome)
        outcome = choose(norm.error(K) <= stop.target, NEAR, outcome)
        outcome = choose(stable, outcome, UNSTABLE)

        row = xp.asarray([new.j.astype(xp.float64), new.t, eta])
        rows = with_slot(state.rows, state.filled, row)
        gains = with_slot(state.gains, state.filled, gain(K))
        wanted = stable & ((new.j < stop.head) | (new.j % stop.stride == 0))
        filled = choose(wanted, state.filled + 1, state.filled)
        return Segment(choose(stable, new, last), outcome, filled, rows, gains)

    def unfinished(state: Segment) -> Array:
        return (state.outcome == RUNNING) & (state.last.j < stop.j) & (state.filled < len(state.rows))

    return while_loop(xp, unfinished, step, start)
