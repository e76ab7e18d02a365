"""Which solver starts a flow, whether it is getting anywhere, and which takes over if it is not.

The stiff solver starts if the rates at the limit say that an explicit one would exceed its budget of steps. It takes
over if an explicit one stagnates, with more than that budget still to go. A `Method` of another library stays to
the end.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from flows.plant import Plant
from flows.runs.budgets import step_budget
from flows.runs.run import Progress
from flows.runtime.backend import Backend
from flows.runtime.compilation import SMALL
from flows.solvers.methods import Method
from flows.solvers.ode import ODE, STABLE_STEP
from flows.solvers.of_diffrax import DiffraxSolver, Dopri8Solver
from flows.solvers.of_scipy import DOP853Solver, ScipySolver
from flows.solvers.settings import MAX_FLOW_STEPS, Settings
from flows.solvers.solver import Segment, Solver
from flows.solvers.stiff import StiffSolver
from flows.types import Floats

BUDGET, COMPILED_BUDGET = 250, 1000  # explicit steps that take about as long as a whole run of the stiff solver
# A solver stagnates if it neither doubles the time nor halves the error in so many steps.
EXPLICIT_WINDOW, STIFF_WINDOW = 25, 1000
NOISE = 30  # times the tolerance: a state that moves less than this per step shows only its solver's error
LOOSENING, LOOSEST_RTOL = 30, 1e-6  # the factor on the tolerances, applied while rtol is below the second
STEPS_PER_RADIAN = 30  # more than any tolerance needs to follow an oscillation
WORTH_COMPILING = 5000  # radians of an oscillation: on NumPy they take about as long as compiling the solver


class SolverChoice:
    """Holds the solver that is running. `stats` says what was chosen."""

    idle_steps = 0  # `OwnFieldChoice` counts these

    def __init__(self, ode: ODE, settings: Settings, backend: Backend, start: Progress) -> None:
        self.ode, self.settings = ode, settings
        self.stats: dict[str, Any] = {"solver": "", "method": "", "backend": "", "switched_at": None}
        self.can_switch, self.is_ours = settings.solver == "auto", not isinstance(settings.solver, Method)
        oscillates_long = self._radians_left(start) > WORTH_COMPILING and len(ode.plant.A) <= SMALL
        compiles = (
            backend is Backend.jax or not ode.equation.runs_on_numpy or (oscillates_long and ode.equation.is_ours)
        )
        self.budget = COMPILED_BUDGET if compiles else BUDGET
        if not self.can_switch:  # then it is worth a minute or two
            self.budget += step_budget(len(ode.plant.A)) // 2
        if not self.is_ours:
            self.budget = (
                min(self.budget, MAX_FLOW_STEPS) if settings.max_steps <= MAX_FLOW_STEPS else settings.max_steps
            )
        self.window_start = start
        self.distance = 0.0  # that the state has moved since then, in units of the tolerance
        self.step = math.inf  # the mean one of the last window
        self._use(self._first_solver(compiles, start), start)

    def _first_solver(self, compiles: bool, start: Progress) -> Solver:
        ode, solver = self.ode, self.settings.solver
        if isinstance(solver, Method):
            return (DiffraxSolver if solver.backend is Backend.jax else ScipySolver)(ode, solver)
        is_stiff = not ode.frequency and self._steps_by_rates(start) > self.budget
        if solver == "stiff" or (self.can_switch and is_stiff):
            return StiffSolver(ode)
        return Dopri8Solver(ode) if compiles else DOP853Solver(ode)

    @property
    def is_stiff(self) -> bool:
        return self.solver.is_implicit

    @property
    def error_at_rest(self) -> float:
        """Up to which a flow that gets no further has come to rest."""
        return self.ode.rtol * (NOISE if self._hovers else 1)

    @property
    def _hovers(self) -> bool:
        """Somewhat above `rtol`, as other libraries' solvers do, and our explicit one if no rates bound its steps."""
        return not self.is_ours or (self.settings.solver == "explicit" and not self.ode.slowest)

    def is_at_rest(self, now: Progress) -> bool:
        """Whether a timed flow may be held where it is."""
        return self.settings.timed and self.goal_is_sure and now.error <= self.error_at_rest

    def observe(self, start: Floats, segment: Segment, circles: bool, goal_is_sure: bool) -> None:
        """Take note of a segment, and of what the verdict says about it."""
        self.Z = end = segment.end.Z
        self.work, self.circles, self.goal_is_sure = segment.work, circles, goal_is_sure
        self.distance += float((np.abs(end - start) / (self.ode.atol + self.ode.rtol * np.abs(end))).max())

    def too_slow(self, now: Progress) -> bool:
        """Whether the last window of steps shows that this solver will not get there."""
        before, steps = self.window_start, now.steps - self.window_start.steps
        windows = steps / (STIFF_WINDOW if self.is_stiff else EXPLICIT_WINDOW)
        if windows < 1:
            return False
        self.window_start, self.step = now, (now.t - before.t) / steps
        is_moving, self.distance = self.distance > NOISE * steps, 0.0
        if now.t * 0.5**windows > before.t or now.error < before.error * 0.5**windows:
            return False
        if now.t < self.ode.oscillation_time:  # no solver may skip an oscillation
            return self.oscillation_steps(now) > self.settings.max_steps >= MAX_FLOW_STEPS
        return self._will_not_arrive(now, steps, is_moving)

    def _will_not_arrive(self, now: Progress, steps: int, is_moving: bool) -> bool:
        """For a solver that has stagnated for so many steps."""
        if self.is_stiff and is_moving and not self.is_ours:  # a method of low order just takes many steps
            return False
        if self.is_stiff:  # only rounding holds this one up
            return self.steps_to_end(now) > 2 * STIFF_WINDOW
        if self._hovers and self.is_at_rest(now):
            return self.steps_to_end(now) > min(self.budget, self.settings.max_steps - now.steps)
        # Under a structure the rates can promise far too short a time, so the steps already taken count too.
        steps_left = self._steps_for(self._time_left(now)) if self.can_switch else self._steps_by_rates(now)
        return max(steps_left, now.steps - self.budget) > self.budget

    def steps_to_end(self, now: Progress) -> float:
        return self._steps_for(self.settings.t_end - now.t)

    def oscillation_steps(self, now: Progress) -> float:
        """About how many more it takes until the oscillation has died out."""
        return self._steps_for(self._radians_left(now) / self.ode.frequency)

    def oscillates_too_long(self, now: Progress) -> bool:
        """Whether it is an oscillation that keeps the steps so short."""
        return self._radians_left(now) > 0 and STEPS_PER_RADIAN * self.ode.frequency * self.step > 1

    def change(self, now: Progress, failed: bool) -> bool:
        """Go on with the stiff solver, or with looser tolerances for it. False if there is nothing left to try."""
        # `tol` still judges the end of a run to convergence. A timed one is loosened only if it cannot come to rest.
        can_loosen = self.ode.rtol < LOOSEST_RTOL and not (self.settings.timed and self.ode.has_limit)
        if self.is_ours and self.is_stiff and can_loosen and not failed:
            self.ode = replace(self.ode, rtol=LOOSENING * self.ode.rtol, atol=LOOSENING * self.ode.atol)
            self.stats["loosened_rtol"] = self.ode.rtol
        elif self.can_switch and not self.is_stiff:
            self.stats["switched_at"] = now.t
        else:
            return False
        self.solver.release()
        self._use(StiffSolver(self.ode), now)
        return True

    def use_plant(self, plant: Plant) -> None:
        """The same plant, perhaps with other coordinates. The equation stays as it is, so the solver goes on."""
        if plant is not self.ode.plant:
            self.ode = self.solver.ode = replace(self.ode, plant=plant)

    def _use(self, solver: Solver, now: Progress) -> None:
        self.solver, self.window_start, self.distance, self.idle_steps = solver, now, 0.0, 0
        self.stats |= {"solver": solver.name, "method": solver.method, "backend": str(solver.backend)}

    def _time_left(self, now: Progress) -> float:
        """Until the end time, or until the slowest mode has decayed: to `tol`, or in a timed flow to `rtol`."""
        to_end = self.settings.t_end - now.t
        final_error = self.ode.rtol if self.settings.timed else self.settings.tol
        if not self.ode.slowest or (self.settings.timed and now.error <= self.error_at_rest):
            return to_end
        return min(to_end, max(math.log(max(now.error, final_error) / final_error), 1) / self.ode.slowest)

    def _radians_left(self, now: Progress) -> float:
        return self.ode.frequency * min(self._time_left(now), max(self.ode.oscillation_time - now.t, 0))

    def _steps_for(self, span: float) -> float:
        return span / self.step if self.step else math.inf

    def _steps_by_rates(self, now: Progress) -> float:
        """Of an explicit solver, whose step the fastest rate bounds. 0 if the field does not know its rates."""
        return self.ode.fastest * self._time_left(now) / STABLE_STEP if self.ode.slowest else 0.0
