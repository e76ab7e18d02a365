"""The compiled explicit solver: diffrax's Dopri8 and step controller, stepped in a compiled loop.

Stepping here, and not through `diffeqsolve`, bounds the memory, keeps host callbacks out of the
program so that it can be cached, and lets interpolated samples be checked for stability too.
"""

from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.plant import Plant
from flows.runs.budgets import segment_evaluations
from flows.runs.norm import Norm
from flows.runtime.backend import Backend, choose, with_slot
from flows.runtime.compilation import SMALL, compiled
from flows.solvers.ode import NEAR_LIMIT
from flows.solvers.solver import UNSTABLE_SHRINK, Point, Segment, Solver, Stop, Work
from flows.types import Array

STAGES = 13  # field evaluations per step
FEWER_STEPS = 4  # than evaluations, per segment: steps are long, and each call from Python has its cost
ROOM_TO_SHRINK = 16  # the solver has failed when a step this many times shorter would no longer change t
MOST_SLOTS, SLOT_NUMBERS = 64, 2**19  # samples per segment, and the numbers in them: 4 MB


class _Scalars(NamedTuple):
    """The numbers that steer a segment. They travel as one array, which is quicker to hand over."""

    t: Any
    dt: Any
    t_stop: Any
    steps: Any
    rtol: Any
    accuracy: Any
    dt_near_limit: Any
    target: Any
    every_step: Any


class _Position(NamedTuple):
    """What a rejected step leaves as it was."""

    t: Array
    Z: Array
    error: Array
    solver_state: Any
    filled: Array  # slots that hold a sample


class _State(NamedTuple):
    position: _Position
    dt: Array
    controller_state: Any
    steps: Array
    rejected: Array
    times: Array
    samples: Array


class _Sampling(NamedTuple):
    filled: Array
    samples: Array
    stable: Array


def _can_step(t: Any, dt: Any) -> Any:
    return t + dt / ROOM_TO_SHRINK > t


def _sample(plant: Plant, equation: Equation, curve: Any, Z1: Array, times: Array, start: _Sampling) -> _Sampling:
    """Fill the slots whose times lie within a step, for as long as the interpolated gains stabilize."""
    import jax.numpy as jnp
    from jax import lax

    def time_at(slot: Array) -> Array:
        return lax.dynamic_index_in_dim(times, slot, keepdims=False)

    def unfinished(state: _Sampling) -> Array:
        return state.stable & (state.filled < len(times)) & (time_at(state.filled) <= curve.t1)

    def write(state: _Sampling) -> _Sampling:
        t = time_at(state.filled)
        Z = jnp.where(t == curve.t1, Z1, curve.evaluate(t))
        samples = with_slot(state.samples, state.filled, Z)
        return _Sampling(state.filled + 1, samples, ClosedLoop(plant, equation.gain(Z)).is_stable())

    return lax.while_loop(unfinished, write, start)


def advance(
    plant: Plant, equation: Equation, norm: Norm, Z: Array, atol: Array, times: Array, packed: Array
) -> tuple[Array, Array, Array, Array]:
    """Step until the scalars say to stop, or there is a sample for each slot of `times`."""
    import diffrax
    import jax
    import jax.numpy as jnp
    from jax import lax

    given = _Scalars(*packed)

    term = diffrax.ODETerm(lambda t, Z, args: equation.evaluate(plant, t, Z, given.accuracy)[1])
    solver = diffrax.Dopri8(scan_kind="lax")
    controller = diffrax.PIDController(rtol=given.rtol, atol=atol)
    order: Any = solver.error_order(term)

    def step(state: _State) -> _State:
        here = state.position
        dt = jnp.where(here.error < NEAR_LIMIT, jnp.minimum(state.dt, given.dt_near_limit), state.dt)
        t1 = jnp.minimum(here.t + dt, given.t_stop)
        Z1, step_error, dense, solver_state, _ = solver.step(term, here.t, t1, here.Z, None, here.solver_state, False)
        # The solver carries the field at Z1 over to its next step, and that is NaN outside the stabilizing set.
        carried = [jnp.isfinite(part).all() for part in jax.tree.leaves(solver_state)]
        step_error = jnp.where(jnp.isfinite(step_error) & jnp.stack(carried).all(), step_error, jnp.inf)
        accurate, next_t0, next_t1, _, controller_state, _ = controller.adapt_step_size(
            here.t, t1, here.Z, Z1, None, step_error, order, state.controller_state
        )

        # The step's end goes into the next slot, where it stays only if every step is to be sampled.
        stamps = with_slot(state.times, here.filled, t1)
        samples = with_slot(state.samples, here.filled, Z1)
        curve = solver.interpolation_cls(t0=here.t, t1=t1, **dense)
        unsampled = _Sampling(here.filled, samples, jnp.asarray(accurate))
        filled, samples, keep = _sample(plant, equation, curve, Z1, times, unsampled)
        filled = jnp.where(given.every_step > 0, filled + 1, filled)

        next_dt = jnp.where(keep == accurate, next_t1 - next_t0, (t1 - here.t) / UNSTABLE_SHRINK)
        next_dt = jnp.where(keep, jnp.maximum(next_dt, dt), next_dt)  # a step cut short at t_stop tells nothing
        position = choose(keep, _Position(t1, Z1, norm.error(Z1), solver_state, filled), here)
        rejected = jnp.where(keep, state.rejected, state.rejected + 1)
        return _State(position, next_dt, controller_state, state.steps + 1, rejected, stamps, samples)

    def unfinished(state: _State) -> Array:
        here = state.position
        has_room = (state.steps < given.steps) & (here.filled < len(times))
        return has_room & (here.t < given.t_stop) & (here.error > given.target) & _can_step(here.t, state.dt)

    t1, controller_state = controller.init(term, given.t, given.t_stop, Z, given.dt, None, solver.func, order)
    start = _Position(given.t, Z, norm.error(Z), solver.init(term, given.t, t1, Z, None), jnp.int32(0))
    zero, samples = jnp.float64(0), jnp.zeros((len(times), *Z.shape))
    end = lax.while_loop(unfinished, step, _State(start, given.dt, controller_state, zero, zero, times, samples))
    here = end.position
    counts = jnp.stack([here.t, end.dt, end.steps, end.rejected, here.filled.astype(jnp.float64)])
    return counts, here.Z, end.times, end.samples


class Dopri8Solver(Solver):
    name, method, backend = "explicit", "Dopri8", Backend.jax

    def advance(self, start: Point, stop: Stop) -> Segment:
        program = compiled(advance, small=len(self.ode.plant.A) <= SMALL)
        return self.segment(stop, program(*self.arguments(start, stop)))

    def arguments(self, start: Point, stop: Stop) -> tuple[Any, ...]:
        """What the compiled `advance` takes."""
        ode = self.ode
        slots = min(max(SLOT_NUMBERS // start.Z.size, 2), MOST_SLOTS)
        times, t_stop = np.full(slots, np.inf), stop.t_end
        if stop.times is not None and len(window := stop.times[:slots]):
            times[: len(window)], t_stop = window, window[-1]
        scalars = _Scalars(
            t=start.t,
            dt=start.dt,
            t_stop=t_stop,
            steps=min(stop.steps, max(segment_evaluations(len(ode.plant.A)) // FEWER_STEPS, 1)),
            rtol=ode.rtol,
            accuracy=ode.accuracy,
            dt_near_limit=ode.step_near_limit,
            target=stop.target,
            every_step=stop.times is None,
        )
        return ode.plant, ode.equation, stop.norm, start.Z, ode.atol, times, np.array(scalars, dtype=float)

    def segment(self, stop: Stop, result: tuple[Any, ...]) -> Segment:
        """From what the compiled `advance` returns."""
        counts, Z, stamps, samples = result
        t, dt, steps, rejected, filled = counts.tolist()
        times = stamps if stop.times is None else stop.times
        work = Work(int(steps), int(rejected), evaluations=STAGES * int(steps) + 1)
        return Segment(times[: int(filled)], samples[: int(filled)], Point(t, Z, dt), work, not _can_step(t, dt))
