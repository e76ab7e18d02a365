"""The stiff solver: backward differentiation formulas, with the linear algebra of `jacobians`."""

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.runtime.backend import Backend
from flows.runtime.strategy import runs_on_numpy
from flows.solvers.bdf import BDF, Jacobian
from flows.solvers.jacobians import is_dense, jacobian_at
from flows.solvers.ode import ODE, slope
from flows.solvers.solver import Point, StepwiseSolver, Stop
from flows.types import Floats


class StiffSolver(StepwiseSolver):
    name = "stiff"

    def __init__(self, ode: ODE) -> None:
        super().__init__(ode)
        self.method = "BDF with a dense Jacobian" if is_dense(ode) else "BDF with GMRES"

    def start(self, here: Point, stop: Stop) -> None:
        self.bdf = BDF(self._slope, self._jacobian, self.ode.entries(here.K), here.dt, self.rtol, self.atol)

    def release(self) -> None:
        vars(self).pop("bdf", None)

    def step(self, here: Point, stop: Stop) -> Point | None:
        if not self.bdf.attempt():
            return None
        # The field does not depend on t, so a step may pass the end time, and be interpolated there.
        self.t = here.t + self.bdf.h
        y = self.bdf.y if self.t <= stop.t_end else self.within_step(np.array([stop.t_end]))[0]
        return Point(min(self.t, stop.t_end), self.check_stable(self.ode.gain(y)), self.bdf.h)

    def within_step(self, times: Floats) -> Floats:
        return self.bdf.before(self.t - times)

    def _slope(self, y: Floats) -> Floats:
        self.counts["evaluations"] += 1
        self.loop, direction = loop_and_slope(self.ode, self.ode.gain(y))
        return self.ode.entries(direction)

    def _jacobian(self, y: Floats, tolerance: Floats) -> Jacobian:
        self.counts["jacobians"] += 1
        K = self.ode.state.gain(self.ode.gain(y))
        is_at_hand = np.array_equal(self.loop.K, K)  # mostly the field has just been evaluated there
        loop = self.loop if is_at_hand else ClosedLoop(self.ode.plant, K, together=True)
        return jacobian_at(self.ode, loop, tolerance)


def loop_and_slope(ode: ODE, Z: Floats) -> tuple[ClosedLoop, Floats]:
    """From NumPy, for any field."""
    loop = ClosedLoop(ode.plant, ode.state.gain(Z), together=ode.field.needs_Y)
    if runs_on_numpy(ode.field):
        return loop, ode.state.slope(ode.field(loop), Z)
    return loop, Backend.jax.run(slope, ode.plant, ode.field, Z)
