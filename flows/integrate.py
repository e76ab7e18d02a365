"""Run a field as a flow: choose a solver, drive it segment by segment, and say how it ended."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.fields import Field
from flows.numerics.compilation import one_blas_thread
from flows.problem import Problem
from flows.runs.run import Progress, Reporter, Run
from flows.solvers.explicit import ExplicitSolver
from flows.solvers.ode import plan
from flows.solvers.settings import Settings, SolverName, free_entries
from flows.solvers.solver import Segment, Stop
from flows.solvers.stiff import StiffSolver
from flows.solvers.stiffness import Mark, Outlook, Pace
from flows.trajectory import Status, Trajectory
from flows.validation.limits import MAX_STIFF_ENTRIES, step_budget

COUNTS = ("steps", "rejected", "evaluations", "jacobians")


def integrate(
    problem: Problem,
    field: Field,
    K0: ArrayLike | None = None,
    *,
    t_end: float | None = None,
    ts: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: SolverName = "auto",
    max_steps: int | None = None,
    progress: Reporter | None = None,
) -> Trajectory:
    """Integrate dK/dt = field(K) from K0. Every sample is a stabilizing gain.

    Args:
        K0: the start. None is zero if that stabilizes, otherwise `stabilize(problem)`.
        t_end: run to this time, with a sample at each step.
        ts: run to the last of these times, with a sample at each.
        tol: with neither `t_end` nor `ts`, run until the gain is this near its limit, relatively.
        rtol, atol: the error allowed per step. By default `atol` follows the size of each entry.
        solver: "explicit" (diffrax), "stiff" (LSODA, for small gains), or "auto" to choose and change over.
        max_steps: end as `step_limit` after this many steps.
        progress: called with a `Progress` a few times a second.
    """
    settings = Settings.checked(t_end, ts, tol, rtol, atol, solver, max_steps)
    return Flow(problem, field, K0, settings).run(progress)


class Flow(Run):
    def __init__(self, problem: Problem, field: Field, K0: ArrayLike | None, settings: Settings) -> None:
        settings.check_fits(problem, field)
        super().__init__(problem, field, K0, settings.tol)
        self.settings, self.ts, self.t_end, self.timed = settings, settings.ts, settings.t_end, settings.timed
        self.stats: dict[str, Any] = {"solver": "", "switched_at": None} | dict.fromkeys(COUNTS, 0)
        with one_blas_thread(problem.n):
            self.ode = plan(self, settings)
        self.last = Segment.start(self.start.K, self.ode.first_step)
        self.kept = 0  # samples so far, before any thinning
        if self.ts is None:
            self._record(self.last)
        else:
            self.gains = np.empty((len(self.ts), *self.start.K.shape))
            self._hold(until=0.0)

        self.entries = free_entries(problem, field)
        self.can_switch = settings.solver == "auto" and self.entries <= MAX_STIFF_ENTRIES
        # Explicit steps are worth what the stiff solver would cost, or else a minute or two.
        patience = 500 + 5 * self.entries if self.can_switch else max(step_budget(problem.n) // 2, 2000)
        self.outlook = Outlook(self.ode, settings, patience)
        here = Mark(0, 0.0, self.first_error)
        stiff = settings.solver == "stiff" or (self.can_switch and self.outlook.predicted(here) > 1)
        self._use(StiffSolver if stiff else ExplicitSolver, here)
        self._judge(here)

    def _use(self, kind: type[ExplicitSolver] | type[StiffSolver], here: Mark) -> None:
        self.solver = kind(self.ode)
        self.stats["solver"] = kind.name
        self.pace = Pace(1000 if kind is StiffSolver else 4 if self.outlook.hopeless(here) else 24, here)

    def stop(self) -> Stop:
        steps = self.settings.max_steps - self.stats["steps"]
        # Short segments at first: the pace, and under a mask the limit, are looked at between segments.
        steps = min(steps, max(self.stats["steps"], 64 if self.field.mask is not None else 256))
        times = None if self.ts is None else self.ts[self.kept :]
        return Stop(steps, self.t_end, self.norm, -1.0 if self.timed else self.target, times)

    def advance(self) -> Progress:
        return self.accept(self.solver.advance(self.last, self.stop()))

    def accept(self, segment: Segment) -> Progress:
        self.last = segment
        self._record(segment)
        if self.ts is not None and self.kept < len(self.ts):
            self._hold(until=segment.t)  # repeats of one time may outnumber a segment's slots
        for name in COUNTS:
            self.stats[name] += getattr(segment, name)
        if self.field.mask is not None:
            self.update_limit(segment.K)
        distance = self.error(segment.K)
        self._judge(Mark(self.stats["steps"], segment.t, distance))
        fraction = segment.t / self.t_end if self.timed else self.fraction(distance)
        return Progress(segment.t, self.stats["steps"], distance, fraction)

    def _record(self, segment: Segment) -> None:
        count = len(segment.times)
        if self.ts is None:
            self.samples.add(np.arange(self.kept, self.kept + count), segment.times, segment.gains)
        else:
            self.gains[self.kept : self.kept + count] = segment.gains
        self.kept += count

    def _hold(self, until: float) -> None:
        """Take the gain to stay where it is up to this time."""
        times = np.array([until]) if self.ts is None else self.ts[self.kept :]
        times = times[times <= until]
        gains = np.broadcast_to(self.last.K, (len(times), *self.last.K.shape))
        self.last = self.last._replace(times=times, gains=gains, t=until)
        self._record(self.last)

    def _judge(self, here: Mark) -> None:
        """End the run, or change solvers, if the last segment calls for it."""
        steps, t, distance = here
        where = f"at t = {t:.6g}, with a relative error of {distance:.2g}"
        if t >= self.t_end:
            self.end(Status.reached_end, f"Reached t = {t:.6g}, with a relative error of {distance:.2g}.")
        elif not self.timed and self.arrived(distance, f"at t = {t:.6g}"):
            pass
        elif steps >= self.settings.max_steps:
            self.end(Status.step_limit, f"Stopped after {steps:,} steps {where}. Raise max_steps to go on.")
        elif self.last.failed or (self.pace.note(here) and self._too_slow(here)):
            self._stall(here, where)

    def _too_slow(self, here: Mark) -> bool:
        if isinstance(self.solver, StiffSolver):  # only rounding holds this one up
            return self.pace.stagnates(2 if self._can_loosen() else 1.1)
        if not (self.can_switch or self.outlook.predicted(here) > 1 or here.steps > self.outlook.patience / 2):
            return False  # short steps may be only a sharp transient, and there is nothing better to try
        return self.outlook.observed(self.pace) > 1

    def _can_loosen(self) -> bool:
        """A run to convergence may trace its path less finely than rounding allows: `tol` still judges the end."""
        return not self.timed and self.ode.rtol < 1e-6 and not self.last.failed

    def _stall(self, here: Mark, where: str) -> None:
        if self.timed and max(here.distance, self.resolution) <= self.ode.rtol:
            self._hold(self.t_end)
            self.end(Status.reached_end, f"Reached t = {self.t_end:.6g}. The flow came to rest {where}.")
        elif isinstance(self.solver, StiffSolver) and self._can_loosen():
            self.ode = replace(self.ode, rtol=30 * self.ode.rtol, atol=30 * self.ode.atol)
            self.stats["loosened_rtol"] = self.ode.rtol
            self._use(StiffSolver, here)
        elif isinstance(self.solver, StiffSolver):
            self.end(
                Status.stalled,
                f"Stalled {where}: rounding in the field hides what is left. Loosen tol and rtol, rescale "
                "the states and inputs, or use the quasi-Newton flow, which is the least sensitive.",
            )
        elif self.can_switch:
            self.stats["switched_at"] = self.last.t
            self._use(StiffSolver, here)
        else:
            other = (
                'Pass the solver "auto", or use'
                if self.entries <= MAX_STIFF_ENTRIES
                else f"Its {self.entries:,} gain entries are too many for the stiff one ({MAX_STIFF_ENTRIES}). Use"
            )
            self.end(
                Status.stalled,
                f"Stalled {where}: the flow is too stiff for the explicit solver. {other} the natural "
                "(γ = 1) or the quasi-Newton flow; the latter is the least stiff.",
            )

    def trajectory(self) -> Trajectory:
        last = self.last
        if "loosened_rtol" in self.stats:
            self.message += f" Rounding in the field allowed only rtol = {self.ode.rtol:.0e} on the way."
        if self.ts is None:
            _, t, K = self.samples.columns(self.kept - 1, last.t, last.K)
            distinct = np.append(t[:-1] < t[1:], True)  # a stiff step can be too short to change t
            t, K = (t, K) if distinct.all() else (t[distinct], K[distinct])
        else:
            t, K = self.ts[: self.kept], self.gains[: self.kept]
            if self.kept < len(self.ts) and not (self.kept and t[-1] == last.t):  # ended early: say where
                t, K = np.append(t, last.t), np.concatenate([K, last.K[None]])
        return self.package(self.stats, self.settings.as_json(), t=t, K=K)
