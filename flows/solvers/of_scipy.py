"""The explicit solver that needs no compiling: SciPy's DOP853 on NumPy."""

from typing import Any

import numpy as np

from flows.lyapunov.doubling import FULL, SINGLE_FROM
from flows.solvers.ode import NEAR_LIMIT
from flows.solvers.solver import Point, StepwiseSolver, Stop, Unstable
from flows.types import Floats

STAGES = 12  # field evaluations per attempt


class DOP853Solver(StepwiseSolver):
    name, method = "explicit", "DOP853"
    near: Any = None  # X and Y at the last evaluation, where it pays to start from them

    def start(self, here: Point, stop: Stop) -> None:
        from scipy.integrate import DOP853

        self.near_limit = stop.norm.error(here.Z) < NEAR_LIMIT
        self.evaluations_left = 1
        self.scipy = DOP853(
            self._slope,
            here.t,
            self.equation.entries(here.Z),
            stop.t_end,
            first_step=min(here.dt, stop.t_end - here.t),
            max_step=self.ode.step_near_limit if self.near_limit else np.inf,
            rtol=self.rtol,
            atol=self.atol,
        )

    def release(self) -> None:
        if scipy := vars(self).pop("scipy", None):
            vars(scipy).clear()

    def step(self, here: Point, stop: Stop) -> Point | None:
        if not self.near_limit and stop.norm.error(here.Z) < NEAR_LIMIT:
            self.release()
            self.start(here, stop)
        # SciPy tries until a step is accepted. Its rejected attempts show only in the evaluations.
        allowed = self.evaluations_left = STAGES * (stop.steps - self.counts["steps"] + 1)
        try:
            self.scipy.step()
        finally:
            rejected = max(allowed - self.evaluations_left - 1, 0) // STAGES
            self.counts.update(steps=rejected, rejected=rejected)
        if self.scipy.status == "failed":
            raise Unstable
        return Point(self.scipy.t, self.equation.from_entries(self.scipy.y), self.scipy.step_size)

    def within_step(self, times: Floats) -> Floats:
        self.evaluations_left = STAGES  # the interpolant takes three more
        return self.scipy.dense_output()(times).T

    def _slope(self, t: float, y: Floats) -> Floats:
        """An exception is the only way out of SciPy's step, whether for a NaN or because the steps have run out."""
        if not self.evaluations_left:
            raise Unstable
        self.evaluations_left -= 1
        self.counts["evaluations"] += 1
        ode, equation = self.ode, self.equation
        loop, slope = equation.evaluate(ode.plant, t, equation.from_entries(y), ode.accuracy, self.near)
        direction = equation.entries(slope)
        if not np.isfinite(direction).all():
            raise Unstable
        if ode.accuracy > FULL and len(loop.F) >= SINGLE_FROM:
            self.near = loop.X, loop.Y if equation.field.needs_Y else None
        return direction
