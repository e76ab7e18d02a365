"""Which solver starts a flow, whether it is getting anywhere, and which takes over if it is not."""

import math
from dataclasses import replace
from typing import Any

from flows.plant import Plant
from flows.runs.budgets import step_budget
from flows.runs.run import Progress
from flows.runtime.backend import Backend
from flows.runtime.compilation import SMALL
from flows.runtime.strategy import runs_on_numpy
from flows.solvers.dop853 import DOP853Solver
from flows.solvers.dopri8 import Dopri8Solver
from flows.solvers.jacobians import is_dense
from flows.solvers.ode import ODE
from flows.solvers.settings import MAX_FLOW_STEPS, Settings
from flows.solvers.solver import Solver
from flows.solvers.stiff import StiffSolver
from flows.solvers.stiffness import StepHistory, explicit_steps, final_error, time_left

# A stiff run costs about as much as this many explicit steps: on NumPy with a dense Jacobian, and with GMRES.
DENSE_COST, KRYLOV_COST = 200, 400
# Compiled steps are cheaper, so against them it costs this many, and this many more per entry up to a limit.
COMPILED_COST, COMPILED_COST_PER_ENTRY, MOST_COMPILED_COST = 500, 5, 2500
LEAST_PATIENCE = 2000  # explicit steps that are worth taking at any size, where there is no other solver
HOPELESS = 20  # times the steps worth taking: from so far away, the growth of the first steps says nothing
STEPS_PER_RADIAN = 30  # more than any tolerance needs to follow an oscillation
WORTH_COMPILING = 5000  # radians of an oscillation: on NumPy they take about as long as compiling the solver

# The steps over which a solver's headway is judged.
EXPLICIT_WINDOW, HOPELESS_WINDOW, STIFF_WINDOW = 24, 4, 1000
OPEN_WINDOW = 200  # that of the stiff solver where the cost is no barrier, and a flow can run into ever more rounding
# Over its window, the stiff solver must change the time or the error by this factor. Less is asked when the
# alternative is to give up than when it is to loosen the tolerances.
HEADWAY, LEAST_HEADWAY = 2, 1.1
LOOSENING, LOOSEST_RTOL = 30, 1e-6  # the factor on the tolerances, applied while rtol is below the second


def _steps_worth_taking(ode: ODE, can_switch: bool, compiles: bool) -> float:
    """With the explicit solver: what the stiff one would cost, or else a minute or two."""
    if not can_switch:
        return max(step_budget(len(ode.plant.A)) // 2, LEAST_PATIENCE)
    if compiles:
        return min(COMPILED_COST + COMPILED_COST_PER_ENTRY * ode.free.sum(), MOST_COMPILED_COST)
    return DENSE_COST if is_dense(ode) else KRYLOV_COST


class SolverChoice:
    """Holds the solver that is running. `stats` says what was chosen."""

    def __init__(self, ode: ODE, settings: Settings, backend: Backend, start: Progress) -> None:
        self.ode, self.settings = ode, settings
        self.stats: dict[str, Any] = {"solver": "", "method": "", "backend": "", "switched_at": None}
        self.can_switch = settings.solver == "auto"
        oscillates_long = ode.frequency * self._oscillation_left(start) > WORTH_COMPILING and len(ode.plant.A) <= SMALL
        compiles = backend is Backend.jax or not runs_on_numpy(ode.field) or oscillates_long
        self.patience = _steps_worth_taking(ode, self.can_switch, compiles)
        self.stiff_window = STIFF_WINDOW if ode.has_barrier else OPEN_WINDOW
        if settings.solver == "stiff" or (self.can_switch and not ode.frequency and self._looks_stiff(start)):
            self._use(StiffSolver(ode), self.stiff_window, start)
        else:
            window = HOPELESS_WINDOW if self._is_hopeless(start) else EXPLICIT_WINDOW
            self._use(Dopri8Solver(ode) if compiles else DOP853Solver(ode), window, start)

    @property
    def is_stiff(self) -> bool:
        return isinstance(self.solver, StiffSolver)

    @property
    def longest_segment(self) -> int:
        """Where segments kept doubling, each change of tolerance would take four times as long to judge."""
        return self.stiff_window if self.is_stiff and not self.ode.has_barrier else self.settings.max_steps

    def too_slow(self, now: Progress) -> bool:
        """Whether the recent steps show that this solver will not get there."""
        if not self.history.record(now):
            return False
        if now.t < self.ode.oscillation_time:  # no solver may skip an oscillation
            return now.steps > self.patience and self.oscillation_steps(now) > self.settings.max_steps >= MAX_FLOW_STEPS
        if self.is_stiff:  # only rounding holds this one up
            return self.history.stagnates(HEADWAY if self._can_loosen() else LEAST_HEADWAY)
        if not (self.can_switch or self._looks_stiff(now) or now.steps > self.patience / 2):
            return False  # short steps may be only a sharp transient, and there is nothing better to try
        return self._observed_steps(now) > self.patience

    def oscillation_steps(self, now: Progress) -> float:
        """About how many more it takes until the oscillation has died out."""
        return self.history.steps_to_cover(self._oscillation_left(now))

    def oscillates_too_long(self, now: Progress) -> bool:
        """Whether it is the oscillation that keeps the steps so short."""
        radians = self.ode.frequency * self._oscillation_left(now)
        return radians > 0 and self.oscillation_steps(now) < STEPS_PER_RADIAN * radians

    def _oscillation_left(self, now: Progress) -> float:
        return min(time_left(self.ode, self.settings, now), max(self.ode.oscillation_time - now.t, 0))

    def change(self, now: Progress, failed: bool) -> bool:
        """Go on with the stiff solver, or with looser tolerances for it. False if there is nothing left to try."""
        if self.is_stiff and self._can_loosen() and not failed:
            self.ode = self.ode.loosened(LOOSENING)
            self.stats["loosened_rtol"] = self.ode.rtol
        elif self.can_switch and not self.is_stiff:
            self.stats["switched_at"] = now.t
        else:
            return False
        self.solver.release()
        self._use(StiffSolver(self.ode), self.stiff_window, now)
        return True

    def use_plant(self, plant: Plant) -> None:
        """The same plant, perhaps with other coordinates. The equation stays as it is, so the solver goes on."""
        if plant is not self.ode.plant:
            self.ode = self.solver.ode = replace(self.ode, plant=plant)

    def _use(self, solver: Solver, window: int, now: Progress) -> None:
        self.solver, self.history = solver, StepHistory(window, now)
        self.stats |= {"solver": solver.name, "method": solver.method, "backend": str(solver.backend)}

    def _can_loosen(self) -> bool:
        """A run to convergence may trace its path less finely than rounding allows: `tol` still judges the end.

        So may a timed one that has no limit to come to rest at, and could otherwise not go on.
        """
        return not (self.settings.timed and self.ode.has_limit) and self.ode.rtol < LOOSEST_RTOL

    def _looks_stiff(self, now: Progress) -> bool:
        return explicit_steps(self.ode, self.settings, now) > self.patience

    def _is_hopeless(self, now: Progress) -> bool:
        return not self.settings.timed and explicit_steps(self.ode, self.settings, now) > HOPELESS * self.patience

    def _observed_steps(self, now: Progress) -> float:
        """The steps left, by whichever of the time and the error gives more hope."""
        span = time_left(self.ode, self.settings, now)
        # The span rests on the field's rates, which under a structure can promise far too much.
        is_overdue = not self.settings.timed and now.steps > self.patience and self.history.is_approaching
        by_time = math.inf if is_overdue or self._is_hopeless(now) else self.history.steps_to_cover(span)
        return min(by_time, self.history.steps_to_reach(final_error(self.ode, self.settings)))
