"""The stiff solver: SciPy's LSODA on the compiled field, with its exact Jacobian."""

import warnings
from typing import Any

import jax
import numpy as np
from jax import Array

from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.numerics.compilation import compiled
from flows.numerics.jacobian import jacobian
from flows.numerics.spectra import is_definite
from flows.numerics.types import Floats
from flows.problem import Plant
from flows.runs.budgets import segment_evaluations
from flows.solvers.ode import ODE
from flows.solvers.solver import Point, Segment, Solver, Stop, Work

FAR = 1e280  # the end time of a run that has none
MAX_RESTARTS = 40  # in a row, each with a tenth of the step
MOST_STEPS = 200  # per segment
TIGHTEST_RTOL = 1e-13  # that LSODA takes
COSTLY_JACOBIAN = 3e5  # entries times n³, from which a Jacobian costs more than the test of whether it is still good
DRIFT = 1.3  # of H and Y, up to which a costly Jacobian is kept. LSODA allows its own matrix as much


def _direction(plant: Plant, field: Field, K: Array) -> Array:
    return field(ClosedLoop(plant, K, together=field.needs_Y))


_slope = compiled(_direction)


@compiled
def _jacobian(plant: Plant, field: Field, K: Array, entries: Array) -> Array:
    return jacobian(lambda K: _direction(plant, field, K), K, entries)


@compiled
def _metrics(plant: Plant, K: Array) -> tuple[Array, Array]:
    loop = ClosedLoop(plant, K, together=True)
    return loop.H, loop.Y


def _alike(new: Floats, old: Floats) -> bool:
    """Within the factor DRIFT in the Loewner order."""
    return is_definite(DRIFT * old - _finite(new)) and is_definite(DRIFT * new - old)


class _Unstable(Exception):
    """LSODA tried a gain outside the stabilizing set. It would accept a NaN, so it is stopped instead."""


class StiffSolver(Solver):
    """Integrates the free entries only, so the others stay exactly zero."""

    name = "stiff"

    def __init__(self, ode: ODE) -> None:
        super().__init__(ode)
        self.shape = ode.atol.shape
        self.entries = np.flatnonzero(np.ones(self.shape) if ode.field.mask is None else ode.field.mask)
        with jax.enable_x64(True):
            self.plant, self.field = jax.device_put((ode.plant, ode.field))
        self.chunk = min(max(segment_evaluations(self.shape[1]) // (2 + len(self.entries) // 10), 1), MOST_STEPS)
        self.lsoda: Any = None
        self.origin = 0.0  # LSODA counts time from its last restart, which keeps tiny steps resolvable
        self.evaluations = self.jacobians = self.restarts = self.accepted = self.asked_at_step = 0
        self.costly = len(self.entries) * self.shape[1] ** 3 > COSTLY_JACOBIAN
        self.kept: tuple[tuple[Floats, ...], Floats] | None = None

    def gain(self, y: Floats) -> Floats:
        K = np.zeros(self.shape)
        K.flat[self.entries] = y
        return K

    def slope(self, t: float, y: Floats) -> Floats:
        self.evaluations += 1
        return _finite(_slope(self.plant, self.field, self.gain(y)).ravel()[self.entries])

    def jacobian(self, t: float, y: Floats) -> Floats:
        """LSODA asks whenever its step changes. A costly Jacobian is kept while H and Y have barely moved."""
        K, retry = self.gain(y), self.asked_at_step == self.accepted
        self.asked_at_step = self.accepted
        metrics = _metrics(self.plant, K) if self.costly else ()
        if retry or not self.costly or self.kept is None or not all(map(_alike, metrics, self.kept[0])):
            self.jacobians += 1
            self.kept = metrics, _finite(_jacobian(self.plant, self.field, K, self.entries))
        return self.kept[1].copy()

    def restart(self, t: float, K: Floats, dt: float, t_end: float) -> None:
        from scipy.integrate import LSODA

        span = min(t_end - t, FAR)
        self.origin = t
        self.lsoda = LSODA(
            self.slope,
            0.0,
            K.ravel()[self.entries],
            span,
            first_step=min(dt, span),
            rtol=max(self.ode.rtol, TIGHTEST_RTOL),
            atol=self.ode.atol.ravel()[self.entries],
            jac=self.jacobian,
        )

    def step(self, stop: Stop, done: int) -> tuple[float, Floats, list[Floats]]:
        """One step: its end, and the samples within it after the first `done`. All of them stabilize."""
        lsoda = self.lsoda
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a failure shows in the status
            lsoda.step()
        if lsoda.status == "failed":
            raise _Unstable
        self.slope(lsoda.t, lsoda.y)
        t = min(stop.t_end, FAR) if lsoda.status == "finished" else self.origin + lsoda.t
        K = self.gain(lsoda.y)
        if stop.times is None:
            return t, K, [K]
        inside = []
        if (times := stop.times[done : np.searchsorted(stop.times, t, "right")]).size:
            for time, y in zip(times, lsoda.dense_output()(times - self.origin).T, strict=True):
                self.slope(time, y)
                inside.append(K if time == t else self.gain(y))
        return t, K, inside

    def advance(self, start: Point, stop: Stop) -> Segment:
        t, K, dt = start
        stamps: list[float] = []
        gains: list[Floats] = []
        self.evaluations = self.jacobians = steps = rejected = 0
        while steps < min(stop.steps, self.chunk) and t < min(stop.t_end, FAR) and self.restarts < MAX_RESTARTS:
            steps += 1
            try:
                if self.lsoda is None:
                    self.restart(t, K, dt, stop.t_end)
                t, K, inside = self.step(stop, len(gains))
            except _Unstable:
                self.lsoda, dt = None, dt / 10
                self.restarts += 1
                rejected += 1
                continue
            dt, self.restarts = self.lsoda.step_size, 0
            self.accepted += 1
            stamps.append(t)
            gains += inside
            if stop.norm.error(K) <= stop.target:
                break
        times = np.array(stamps) if stop.times is None else stop.times[: len(gains)]
        failed = self.restarts >= MAX_RESTARTS or t >= FAR
        samples = np.reshape(gains, (-1, *self.shape))
        return Segment(times, samples, Point(t, K, dt), Work(steps, rejected, self.evaluations, self.jacobians), failed)


def _finite(array: Floats) -> Floats:
    if not np.isfinite(array).all():
        raise _Unstable
    return array
