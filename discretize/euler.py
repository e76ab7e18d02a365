"""The compiled forward-Euler loop: K_{j+1} = K_j + η_j·field(K_j)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from discretize.stepsizes import Constants, Step, StepsizeRule
from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.numerics.compilation import choose, fused
from flows.problem import Plant
from flows.runs.norm import ErrorNorm

RUNNING, NEAR, UNSTABLE, FROZEN, NO_STEP = range(5)


class Iterate(NamedTuple):
    """A gain that is known to stabilize, with the step that leads away from it."""

    j: Any
    t: Any
    K: Any
    eta: Any
    direction: Any
    cost: Any
    rises: Any  # how many steps so far raised the cost


class Stop(NamedTuple):
    stop: Any  # the last iterate to compute
    target: Any  # the distance at which to end
    head: Any  # record every iterate before this one,
    stride: Any  # and then every stride-th


@fused
def advance(
    plant: Plant,
    field: Field,
    rule: StepsizeRule,
    constants: Constants,
    norm: ErrorNorm,
    last: Iterate,
    stop_at: Stop,
    blank: tuple[Array, Array],
) -> tuple[Iterate, Any, Any, tuple[Array, Array]]:
    """The last good iterate, why the loop ended, and the filled slots of (j, t, η) and of K."""

    def step(state: Any) -> Any:
        last, _, filled, (rows, gains) = state
        K = last.K + last.eta * last.direction
        loop = ClosedLoop(plant, K, together=field.needs_Y or rule.needs_Y)
        direction, cost = field(loop), loop.cost
        eta = jnp.float64(rule(Step(loop, direction, last.eta, constants)))
        rises = jnp.where(cost > last.cost * (1 + 1e-9), last.rises + 1, last.rises)
        new = Iterate(last.j + 1, last.t + last.eta, K, eta, direction, cost, rises)

        stable = jnp.isfinite(cost) & jnp.isfinite(direction).all()
        outcome = jnp.where((eta > 0) & jnp.isfinite(eta), RUNNING, NO_STEP)
        outcome = jnp.where((new.j > 0) & jnp.all(last.K == K) & (eta <= last.eta), FROZEN, outcome)
        outcome = jnp.where(norm.error(K) <= stop_at.target, NEAR, outcome)
        outcome = jnp.where(stable, outcome, UNSTABLE)

        row = jnp.stack([new.j.astype(jnp.float64), new.t, eta])
        record = tuple(lax.dynamic_update_index_in_dim(*pair, filled, 0) for pair in ((rows, row), (gains, K)))
        wanted = stable & ((new.j < stop_at.head) | (new.j % stop_at.stride == 0))
        return choose(stable, new, last), outcome, jnp.where(wanted, filled + 1, filled), record

    def unfinished(state: Any) -> Array:
        last, outcome, filled, (rows, _) = state
        return (outcome == RUNNING) & (last.j < stop_at.stop) & (filled < len(rows))

    return lax.while_loop(unfinished, step, (last, RUNNING, 0, blank))
