"""The stiff solver: backward differentiation formulas, with the linear algebra of `jacobians`."""

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.equation.jacobians import Jacobian, is_dense, jacobian_at
from flows.solvers.bdf import BDF
from flows.solvers.ode import ODE
from flows.solvers.solver import Point, StepwiseSolver, Stop
from flows.types import Floats


class StiffSolver(StepwiseSolver):
    name, is_implicit = "stiff", True

    def __init__(self, ode: ODE) -> None:
        super().__init__(ode)
        self.method = "BDF with a dense Jacobian" if is_dense(ode.equation, len(ode.plant.A)) else "BDF with GMRES"

    def start(self, here: Point, stop: Stop) -> None:
        self.t, self.t_end = here.t, stop.t_end
        self.bdf = BDF(self._slope, self._jacobian, self.equation.entries(here.Z), here.dt, self.rtol, self.atol)

    def release(self) -> None:
        vars(self).pop("bdf", None)

    def step(self, here: Point, stop: Stop) -> Point | None:
        self.t = here.t
        # A step may pass the end time, and be interpolated there, unless the field depends on t.
        to_end = stop.t_end - here.t if self.equation.reads_time else np.inf
        if not self.bdf.attempt(min(to_end, self.ode.longest_step)):
            return None
        self.t = stop.t_end if self.bdf.h == to_end else here.t + self.bdf.h
        y = self.bdf.y if self.t <= stop.t_end else self.within_step(np.array([stop.t_end]))[0]
        return Point(min(self.t, stop.t_end), self.check_stable(self.equation.from_entries(y)), self.bdf.h)

    def within_step(self, times: Floats) -> Floats:
        return self.bdf.before(self.t - times)

    def _slope(self, ahead: float, y: Floats) -> Floats:
        self.counts["evaluations"] += 1
        self.loop, slope = self.equation.evaluate(
            self.ode.plant, min(self.t + ahead, self.t_end), self.equation.from_entries(y)
        )
        return self.equation.entries(slope)

    def _jacobian(self, y: Floats, tolerance: Floats) -> Jacobian:
        self.counts["jacobians"] += 1
        Z = self.equation.from_entries(y)
        K = self.equation.gain(Z)
        is_at_hand = np.array_equal(self.loop.K, K)  # mostly the field has just been evaluated there
        loop = self.loop if is_at_hand else ClosedLoop(self.ode.plant, K, t=self.loop.t, together=True)
        return jacobian_at(self.equation, loop, Z, tolerance)
