"""The solvers of SciPy, which need no compiling. Its DOP853 is our explicit solver on NumPy."""

import math
from typing import Any

import numpy as np

from flows.equation.derivatives import jacobian_matrix
from flows.lyapunov.doubling import FULL, SINGLE_FROM
from flows.runtime.backend import Backend
from flows.solvers.methods import Method
from flows.solvers.ode import NEAR_LIMIT, ODE
from flows.solvers.solver import Point, StepwiseSolver, Stop, Unstable
from flows.types import Floats


class ScipySolver(StepwiseSolver):
    """Any subclass of `scipy.integrate.OdeSolver`. After a gain that does not stabilize, it starts anew."""

    accuracy: float | None = None  # of the Lyapunov solves, if they may stop short
    near: Any = None  # X and Y at the last evaluation, where it pays to start from them

    def __init__(self, ode: ODE, method: Method) -> None:
        super().__init__(ode)
        self.kind, self.is_implicit = method.solver, method.is_implicit
        self.name = self.method = method.name
        self.stages = getattr(self.kind, "n_stages", None)  # evaluations per attempt of a Runge-Kutta method
        self.longest_step = ode.longest_step

    def start(self, here: Point, stop: Stop) -> None:
        self.evaluations_left = math.inf
        options = {"jac": self._jacobian} if self.is_implicit else {}
        self.scipy = self.kind(
            self._slope,
            here.t,
            self.equation.entries(here.Z),
            stop.t_end,
            first_step=min(here.dt, stop.t_end - here.t, self.ode.longest_step),
            max_step=self.longest_step,
            rtol=self.rtol,
            atol=self.atol,
            **options,
        )

    def release(self) -> None:
        if scipy := vars(self).pop("scipy", None):
            vars(scipy).clear()

    def step(self, here: Point, stop: Stop) -> Point | None:
        if self.stages is None:
            self.scipy.step()
        else:
            self._runge_kutta_step(stop, self.stages)
        if self.scipy.status == "failed":
            raise Unstable
        Z = self.equation.from_entries(self.scipy.y)
        # A Runge-Kutta method of SciPy has evaluated the field there.
        return Point(self.scipy.t, Z if self.stages else self.check_stable(Z), self.scipy.step_size or here.dt)

    def _runge_kutta_step(self, stop: Stop, stages: int) -> None:
        """SciPy tries until a step is accepted. Its rejected attempts show only in the evaluations."""
        allowed = self.evaluations_left = stages * (stop.steps - self.counts["steps"] + 1)
        try:
            self.scipy.step()
        finally:
            rejected = max(allowed - self.evaluations_left - 1, 0) // stages
            self.counts.update(steps=rejected, rejected=rejected)

    def within_step(self, times: Floats) -> Floats:
        self.evaluations_left = math.inf
        return self.scipy.dense_output()(times).T

    def _slope(self, t: float, y: Floats) -> Floats:
        """An exception is the only way out of SciPy's step, whether for a NaN or because the steps have run out."""
        if not self.evaluations_left:
            raise Unstable
        self.evaluations_left -= 1
        self.counts["evaluations"] += 1
        equation = self.equation
        loop, slope = equation.evaluate(self.ode.plant, t, equation.from_entries(y), self.accuracy, self.near)
        if not np.isfinite(slope).all():
            raise Unstable
        if (self.accuracy or FULL) > FULL and len(loop.F) >= SINGLE_FROM:
            self.near = loop.X, loop.Y if equation.field.needs_Y else None
        return equation.entries(slope)

    def _jacobian(self, t: float, y: Floats) -> Floats:
        self.counts["jacobians"] += 1
        Z = self.equation.from_entries(y)
        loop, slope = self.equation.evaluate(self.ode.plant, t, Z)
        if not (np.isfinite(slope).all() and np.isfinite(J := jacobian_matrix(self.equation, loop, Z, True)).all()):
            raise Unstable
        return J


class DOP853Solver(ScipySolver):
    """With cheaper Lyapunov solves, and steps that stay short enough near the limit."""

    def __init__(self, ode: ODE) -> None:
        from scipy.integrate import DOP853

        super().__init__(ode, Method("DOP853", DOP853, Backend.numpy, is_implicit=False))
        self.name, self.accuracy = "explicit", ode.accuracy

    def start(self, here: Point, stop: Stop) -> None:
        self.near_limit = stop.norm.error(here.Z) < NEAR_LIMIT
        self.longest_step = self.ode.step_near_limit if self.near_limit else self.ode.longest_step
        super().start(here, stop)

    def step(self, here: Point, stop: Stop) -> Point | None:
        if not self.near_limit and stop.norm.error(here.Z) < NEAR_LIMIT:
            self.release()
            self.start(here, stop)
        return super().step(here, stop)
