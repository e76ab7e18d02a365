"""The solvers of diffrax with its step controller, stepped in a compiled loop. Dopri8 is our explicit solver on JAX.

Stepping here, and not through `diffeqsolve`, bounds the memory, keeps host callbacks out of the
program so that it can be cached, and lets interpolated samples be checked for stability too.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.base import Equation
from flows.plant import Plant
from flows.runs.budgets import segment_evaluations
from flows.runs.norm import Norm
from flows.runtime.backend import Backend, choose, with_slot
from flows.solvers.methods import Method, is_implicit_explicit
from flows.solvers.ode import NEAR_LIMIT, ODE
from flows.solvers.solver import UNSTABLE_SHRINK, CompiledSolver, Point, Segment, Stop, Work
from flows.solvers.tally import counted, tally
from flows.types import Array

FEWER_STEPS = 4  # than evaluations, per segment: steps are long, and each call from Python has its cost
ROOM_TO_SHRINK = 16  # the solver has failed when a step this many times shorter would no longer change t
MOST_SLOTS, SLOT_NUMBERS = 64, 2**19  # samples per segment, and the numbers in them: 4 MB


class _Scalars(NamedTuple):
    """The numbers that steer a segment. They travel as one array, which is quicker to hand over."""

    t: Any
    dt: Any
    t_stop: Any
    pause: Any
    longest_dt: Any
    steps: Any
    rtol: Any
    accuracy: Any
    dt_near_limit: Any
    target: Any
    every_step: Any
    tally: Any  # the key under which the field's evaluations are counted, if they are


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


def can_step(t: Any, dt: Any) -> Any:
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


def _stages(solver: Any) -> tuple[int, int] | None:
    """The evaluations per step and per segment of an explicit Runge-Kutta method. Any other's must be counted."""
    import diffrax

    if not issubclass(type(solver), diffrax.AbstractERK):
        return None
    reused = int(solver.tableau.fsal)  # the last stage is the next step's first
    return solver.tableau.num_stages - reused, reused


def _term(plant: Plant, equation: Equation, given: _Scalars, method: Method | None) -> Any:
    import diffrax

    if method is None:
        return diffrax.ODETerm(lambda t, Z, args: equation.evaluate(plant, t, Z, given.accuracy)[1])

    def slope(t: Any, Z: Array, args: Any) -> Array:
        Z = Z if _stages(method.solver) else counted(given.tally, Z)
        return equation.evaluate(plant, t, equation.restricted(Z))[1]

    if is_implicit_explicit(method.solver):
        return diffrax.MultiTerm(diffrax.ODETerm(lambda t, Z, args: 0 * Z), diffrax.ODETerm(slope))
    return diffrax.ODETerm(slope)


def _with_tolerances(solver: Any, controller: Any) -> Any:
    """An implicit solver has placeholders for those of its root finder, which `diffeqsolve` would fill in."""
    import diffrax
    import jax

    placeholder = diffrax.Kvaerno3().root_finder.rtol

    def filled(path: Any, leaf: Any) -> Any:
        return getattr(controller, path[-1].name) if leaf is placeholder else leaf

    return jax.tree.map_with_path(filled, solver)


def advance(
    plant: Plant,
    equation: Equation,
    norm: Norm,
    Z: Array,
    atol: Array,
    times: Array,
    packed: Array,
    method: Method | None = None,
) -> tuple[Array, Array, Array, Array]:
    """Step until the scalars say to stop, or there is a sample for each slot of `times`. With no method it is ours."""
    import diffrax
    import jax
    import jax.numpy as jnp
    from jax import lax

    given = _Scalars(*packed)

    term = _term(plant, equation, given, method)
    controller = diffrax.PIDController(rtol=given.rtol, atol=atol)
    solver = diffrax.Dopri8(scan_kind="lax") if method is None else _with_tolerances(method.solver, controller)
    order: Any = solver.error_order(term)

    def step(state: _State) -> _State:
        here = state.position
        dt = jnp.where(here.error < NEAR_LIMIT, jnp.minimum(state.dt, given.dt_near_limit), state.dt)
        dt = jnp.minimum(dt, given.longest_dt)
        t1 = jnp.minimum(here.t + dt, given.t_stop)
        Z1, step_error, dense, solver_state, result = solver.step(
            term, here.t, t1, here.Z, None, here.solver_state, False
        )
        # Dopri8 carries the field at Z1 over to its next step, and that is NaN outside the stabilizing set.
        checks: list[Any] = [jnp.isfinite(part).all() for part in jax.tree.leaves(solver_state)]
        if method is not None:
            checks += [result == diffrax.RESULTS.successful, ClosedLoop(plant, equation.gain(Z1)).is_stable()]
        step_error = jnp.where(jnp.isfinite(step_error) & jnp.stack(checks).all(), step_error, jnp.inf)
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
        has_time = (here.t < given.t_stop) & (here.t < given.pause)
        return has_room & has_time & (here.error > given.target) & can_step(here.t, state.dt)

    t1, controller_state = controller.init(term, given.t, given.t_stop, Z, given.dt, None, solver.func, order)
    start = _Position(given.t, Z, norm.error(Z), solver.init(term, given.t, t1, Z, None), jnp.int32(0))
    zero, samples = jnp.float64(0), jnp.zeros((len(times), *Z.shape))
    end = lax.while_loop(unfinished, step, _State(start, given.dt, controller_state, zero, zero, times, samples))
    here = end.position
    counts = jnp.stack([here.t, end.dt, end.steps, end.rejected, here.filled.astype(jnp.float64)])
    return counts, here.Z, end.times, end.samples


@functools.cache
def _advance_by(method: Method) -> Callable[..., Any]:
    """The same function for an equal method, so that it compiles once."""
    return functools.partial(advance, method=method)


class DiffraxSolver(CompiledSolver):
    backend = Backend.jax

    def __init__(self, ode: ODE, method: Method) -> None:
        super().__init__(ode)
        self.name = self.method = method.name
        self.is_implicit, self.stages = method.is_implicit, _stages(method.solver)
        self.formula, self.step_near_limit = _advance_by(method), np.inf

    def advance(self, start: Point, stop: Stop) -> Segment:
        if self.stages:
            return super().advance(start, stop)
        with tally() as (key, counts):
            segment = self.segment(stop, self.program(*self.arguments(start, stop, key)))
        return segment._replace(work=segment.work._replace(**counts))

    def arguments(self, start: Point, stop: Stop, tally: int = 0) -> tuple[Any, ...]:
        ode = self.ode
        slots = min(max(SLOT_NUMBERS // start.Z.size, 2), MOST_SLOTS)
        times, t_stop = np.full(slots, np.inf), stop.t_end
        if stop.times is not None and len(window := stop.times[:slots]):
            times[: len(window)], t_stop = window, window[-1]
        evaluations = FEWER_STEPS * (start.Z.size if self.is_implicit else 1)  # a Jacobian takes one for each entry
        scalars = _Scalars(
            t=start.t,
            dt=start.dt,
            t_stop=t_stop,
            pause=stop.pause,
            longest_dt=ode.longest_step,
            steps=min(stop.steps, max(segment_evaluations(len(ode.plant.A)) // evaluations, 1)),
            rtol=ode.rtol,
            accuracy=ode.accuracy,
            dt_near_limit=self.step_near_limit,
            target=stop.target,
            every_step=stop.times is None,
            tally=tally,
        )
        return ode.plant, ode.equation, stop.norm, start.Z, ode.atol, times, np.array(scalars, dtype=float)

    def segment(self, stop: Stop, result: tuple[Any, ...]) -> Segment:
        counts, Z, stamps, samples = result
        t, dt, steps, rejected, filled = counts.tolist()
        times = stamps if stop.times is None else stop.times
        per_step, per_segment = self.stages or (0, 0)
        work = Work(int(steps), int(rejected), evaluations=per_step * int(steps) + per_segment)
        return Segment(times[: int(filled)], samples[: int(filled)], Point(t, Z, dt), work, not can_step(t, dt))


class Dopri8Solver(DiffraxSolver):
    """With cheaper Lyapunov solves, and steps that stay short enough near the limit."""

    def __init__(self, ode: ODE) -> None:
        import diffrax

        super().__init__(ode, Method("Dopri8", diffrax.Dopri8(), Backend.jax, is_implicit=False))
        self.name, self.formula, self.step_near_limit = "explicit", advance, ode.step_near_limit
