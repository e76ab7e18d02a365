"""The explicit solver: diffrax's Dopri8 and step controller, stepped in a compiled loop.

Stepping here, and not through `diffeqsolve`, bounds the memory, keeps host callbacks out of the
program so that it can be cached, and lets interpolated samples be checked for stability too.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.numerics.compilation import choose, fused
from flows.numerics.lyapunov import FULL, is_stable
from flows.problem import Plant
from flows.runs.norm import ErrorNorm
from flows.solvers.solver import ODE, Segment, Stop
from flows.validation.limits import chunk_steps

STAGES = 13  # field evaluations per step
REACH = 3.5  # steps up to REACH/rate damp a mode of that rate; at 5.2/rate it would neither grow nor decay
TRACE = 1.8  # steps up to TRACE/rate also interpolate such a mode well, however small it has become


class Controls(NamedTuple):
    t: Any
    dt: Any
    t_stop: Any
    steps: Any
    rtol: Any
    accuracy: Any
    dt_near_limit: Any
    target: Any
    every_step: Any


class _State(NamedTuple):
    t: Array
    dt: Array
    K: Array
    slope: Any  # diffrax's: whether this is the first step, and if not the field at K
    distance: Array
    steps: Array
    rejected: Array
    filled: Array
    times: Array
    gains: Array


def advance(
    plant: Plant, field: Field, norm: ErrorNorm, K: Array, atol: Array, times: Array, packed: Array
) -> tuple[Array, Array, Array, Array]:
    """Step until `Controls` says to stop, or there is a sample for each slot of `times`."""
    import diffrax  # slow to import, and iterations do not need it

    controls = Controls(*packed)
    solver = diffrax.Dopri8(scan_kind="lax")
    controller = diffrax.PIDController(rtol=controls.rtol, atol=atol)
    slots = len(times)

    term = diffrax.ODETerm(
        lambda t, K, _: field(ClosedLoop(plant, K, together=field.needs_Y, accuracy=controls.accuracy))
    )

    def attempt(state: _State, t1: Array) -> tuple[Array, Array, Any, Any]:
        K1, error, dense, slope, _ = solver.step(term, state.t, t1, state.K, None, state.slope, False)
        assert slope is not None
        # The last stage is the field at K1, which is NaN outside the stabilizing set.
        error = jnp.where(jnp.isfinite(error + slope[1]), error, jnp.inf)
        return K1, error, dense, (jnp.asarray(slope[0]), slope[1])

    def sample(state: _State, t1: Array, K1: Array, dense: Any, keep: Any) -> tuple[Array, Array, Array]:
        curve = solver.interpolation_cls(t0=state.t, t1=t1, **dense)

        def time_at(slot: Array) -> Array:
            return lax.dynamic_index_in_dim(times, slot, keepdims=False)

        def write(carry: Any) -> Any:
            slot, gains, _ = carry
            K = jnp.where(time_at(slot) == t1, K1, curve.evaluate(time_at(slot)))
            return slot + 1, lax.dynamic_update_index_in_dim(gains, K, slot, 0), is_stable(ClosedLoop(plant, K).F)

        gains = lax.dynamic_update_index_in_dim(state.gains, K1, state.filled, 0)
        return lax.while_loop(
            lambda c: c[2] & (c[0] < slots) & (time_at(c[0]) <= t1), write, (state.filled, gains, keep)
        )

    def step(state: _State) -> _State:
        # Left alone, the steps grow until the fastest mode stops decaying, and the error stays at rtol.
        dt = jnp.where(state.distance < 1e-3, jnp.minimum(state.dt, controls.dt_near_limit), state.dt)
        t1 = jnp.minimum(state.t + dt, controls.t_stop)
        K1, error, dense, slope = attempt(state, t1)
        accurate, t_next, t1_next, *_ = controller.adapt_step_size(
            state.t, t1, state.K, K1, None, error, 8, (1.0, 1.0, False)
        )
        filled, gains, keep = sample(state, t1, K1, dense, accurate)
        next_dt = jnp.where(keep == accurate, t1_next - t_next, (t1 - state.t) / 4)
        next_dt = jnp.where(keep, jnp.maximum(next_dt, dt), next_dt)  # a step cut short at t_stop tells nothing
        moved = (t1, K1, slope, norm.error(K1), jnp.where(controls.every_step > 0, filled + 1, filled))
        t, K, slope, distance, filled = choose(
            keep, moved, (state.t, state.K, state.slope, state.distance, state.filled)
        )
        stamps = lax.dynamic_update_index_in_dim(state.times, t1, state.filled, 0)
        rejected = jnp.where(keep, state.rejected, state.rejected + 1)
        return _State(t, next_dt, K, slope, distance, state.steps + 1, rejected, filled, stamps, gains)

    def unfinished(state: _State) -> Array:
        room = (state.steps < controls.steps) & (state.filled < slots) & (state.t < controls.t_stop)
        return room & (state.distance > controls.target) & (state.t + state.dt / 16 > state.t)

    zero, blank = jnp.float64(0), jnp.zeros((slots, *K.shape))
    first = (jnp.array(True), jnp.zeros_like(K))
    start = _State(controls.t, controls.dt, K, first, norm.error(K), zero, zero, jnp.int32(0), times, blank)
    end = lax.while_loop(unfinished, step, start)
    counts = jnp.stack([end.t, end.dt, end.steps, end.rejected, end.filled.astype(jnp.float64)])
    return counts, end.K, end.times, end.gains


_advance = fused(advance)


class ExplicitSolver:
    name = "explicit"

    def __init__(self, ode: ODE) -> None:
        self.ode = ode
        self.slots = min(max(2**19 // ode.atol.size, 2), 64)
        self.chunk = max(chunk_steps(len(ode.plant.A)) // 4, 1)

    def advance(self, last: Segment, stop: Stop) -> Segment:
        return self.unpack(stop, _advance(*self.arguments(last, stop)))

    def arguments(self, last: Segment, stop: Stop) -> tuple[Any, ...]:
        ode = self.ode
        times, t_stop = np.full(self.slots, np.inf), stop.t_end
        if stop.times is not None and len(window := stop.times[: self.slots]):
            times[: len(window)], t_stop = window, window[-1]
        controls = Controls(
            t=last.t,
            dt=last.dt,
            t_stop=t_stop,
            steps=min(stop.steps, self.chunk),
            rtol=ode.rtol,
            accuracy=ode.rtol / 1000 if ode.well_conditioned else FULL,
            dt_near_limit=min(REACH / ode.fastest, TRACE / ode.slowest) if ode.slowest else np.inf,
            target=stop.target,
            every_step=stop.times is None,
        )
        packed = np.array(controls, dtype=float)  # one array is quicker to hand over than nine numbers
        return ode.plant, ode.field, stop.norm, last.K, ode.atol, times, packed

    def unpack(self, stop: Stop, result: tuple[Any, ...]) -> Segment:
        counts, K, stamps, gains = result
        t, dt, steps, rejected, filled = counts.tolist()
        times = (stamps if stop.times is None else stop.times)[: int(filled)]
        evaluations = STAGES * int(steps) + 1
        failed = not t + dt / 16 > t
        return Segment(times, gains[: int(filled)], t, K, dt, int(steps), int(rejected), evaluations, 0, failed)
