"""The solver for a field with noise: ShARK of diffrax, which has the strong order 1.5 (Foster and others, 2024).

A step ends at each sample time, since no interpolation is right for a rough path. Its length is such that the drift
changes by a set share of the step. Unlike an absolute tolerance, that suits every temperature.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.langevin import LangevinEquation
from flows.plant import Plant
from flows.runs.budgets import segment_evaluations
from flows.runs.run import Progress
from flows.runtime.backend import Backend, choose, with_slot
from flows.solvers.choice import SolverChoice
from flows.solvers.of_diffrax import SLOT_NUMBERS, can_step
from flows.solvers.solver import UNSTABLE_SHRINK, CompiledSolver, Point, Segment, Solver, Stop, Work
from flows.types import TINY, Array

STAGES = 2
MOST_SLOTS = 512
REJECTED = 3  # a step is rejected if it is this many times too long
MOST_GROWTH, SMOOTHING = 2, 0.3  # of the step, which moves by this power of the ratio to its best length
RESOLVED = 1e-9  # of the time: in a shorter step the integral of the noise is only rounding
FORECAST_STEPS = 10_000  # from so many, the rest of a run is forecast


class _Position(NamedTuple):
    t: Array
    Z: Array
    noise: tuple[Array, Array]  # and its integral
    filled: Array  # slots that hold a sample


class _State(NamedTuple):
    position: _Position
    dt: Array
    steps: Array
    rejected: Array
    samples: Array


@functools.cache
def _additive_noise() -> Any:
    import diffrax

    class AdditiveNoise(diffrax.AbstractTerm):
        """The term dN of one step, whose increment is known."""

        increment: Any

        def vf(self, t: Any, y: Any, args: Any) -> Any:
            return 1.0

        def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
            return self.increment

        def prod(self, vf: Any, control: Any) -> Any:
            return vf * control

    return AdditiveNoise


def _shark_step(
    plant: Plant, equation: LangevinEquation, here: _Position, t1: Array, noise: Any
) -> tuple[Array, Array]:
    """The next gain, and the estimate of its error."""
    import diffrax
    import jax.numpy as jnp

    h, (N0, integral0), (N1, integral1) = t1 - here.t, here.noise, noise
    levy_area = jnp.where(h > RESOLVED * t1, (integral1 - integral0) / h - (N0 + N1) / 2, 0.0)
    increment = diffrax.SpaceTimeLevyArea(dt=h, W=N1 - N0, H=levy_area)
    terms: Any = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, Z, args: equation.evaluate(plant, t, Z)[1]),
        _additive_noise()(increment),
    )
    Z1, error, *_ = diffrax.ShARK().step(terms, here.t, t1, here.Z, None, None, False)
    return Z1, error


def advance(plant: Plant, equation: LangevinEquation, Z: Array, times: Array, packed: Array) -> tuple[Array, ...]:
    """Step until there is a sample for each finite one of `times`, or the steps run out."""
    import jax.numpy as jnp
    from jax import lax

    t, dt, longest_dt, most_steps, share = packed
    spread = equation.amplitude * jnp.sqrt(equation.free_gain.sum(dtype=float))  # of the noise in unit time

    def due(here: _Position) -> Array:
        return lax.dynamic_index_in_dim(times, here.filled, keepdims=False)

    def step(state: _State) -> _State:
        here = state.position
        t1 = jnp.minimum(here.t + state.dt, due(here))
        h, noise = t1 - here.t, equation.noise(t1)
        Z1, error = _shark_step(plant, equation, here, t1, noise)
        excess = jnp.linalg.norm(error) / (share * (jnp.linalg.norm(Z1 - here.Z) + spread * jnp.sqrt(h)) + TINY)
        is_stable = jnp.isfinite(excess) & ClosedLoop(plant, Z1).is_stable()
        keep, best = is_stable & (excess < REJECTED), (h + TINY) / (excess + TINY)
        after_kept = jnp.minimum(state.dt * jnp.minimum((best / state.dt) ** SMOOTHING, MOST_GROWTH), longest_dt)
        dt = jnp.where(keep, after_kept, jnp.where(is_stable, best, h / UNSTABLE_SHRINK))
        there = _Position(t1, Z1, noise, jnp.where(t1 == due(here), here.filled + 1, here.filled))
        rejected = jnp.where(keep, state.rejected, state.rejected + 1)
        samples = with_slot(state.samples, here.filled, Z1)
        return _State(choose(keep, there, here), dt, state.steps + 1, rejected, samples)

    def unfinished(state: _State) -> Array:
        here = state.position
        has_room = (state.steps < most_steps) & (here.filled < len(times))
        return has_room & jnp.isfinite(due(here)) & can_step(here.t, state.dt)

    start, zero = _Position(t, Z, equation.noise(t), jnp.int32(0)), jnp.float64(0)
    end = lax.while_loop(unfinished, step, _State(start, dt, zero, zero, jnp.zeros((len(times), *Z.shape))))
    here = end.position
    return jnp.stack([here.t, end.dt, end.steps, end.rejected, here.filled.astype(float)]), here.Z, end.samples


class StochasticSolver(CompiledSolver):
    name, method, backend = "stochastic", "ShARK", Backend.jax
    formula = staticmethod(advance)

    def arguments(self, start: Point, stop: Stop) -> tuple[Any, ...]:
        ode = self.ode
        assert stop.times is not None
        times = np.full(min(max(SLOT_NUMBERS // start.Z.size, 2), MOST_SLOTS), np.inf)
        times[: len(stop.times)] = stop.times[: len(times)]
        steps = min(stop.steps, max(segment_evaluations(len(ode.plant.A)) // STAGES, 1))
        # The error of the path goes with about the square of that share.
        scalars = start.t, min(start.dt, ode.longest_step), ode.longest_step, steps, ode.rtol**0.5
        return ode.plant, ode.equation, start.Z, times, np.array(scalars, dtype=float)

    def segment(self, stop: Stop, result: tuple[Any, ...]) -> Segment:
        assert stop.times is not None
        (t, dt, *counts), Z, samples = result[0].tolist(), *result[1:]
        steps, rejected, filled = map(int, counts)
        work = Work(steps, rejected, STAGES * steps)
        return Segment(stop.times[:filled], samples[:filled], Point(t, Z, dt), work, not can_step(t, dt))


class StochasticChoice(SolverChoice):
    """No other solver can take over."""

    def _first_solver(self, compiles: bool, start: Progress) -> Solver:
        return StochasticSolver(self.ode)

    def too_slow(self, now: Progress) -> bool:
        if (steps := now.steps - self.window_start.steps) < FORECAST_STEPS:
            return False
        self.window_start, self.step = now, (now.t - self.window_start.t) / steps
        return self.steps_to_end(now) > REJECTED * self.settings.max_steps
