"""Run a field as an iteration, and say how it ended."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discretize import euler
from discretize.euler import Iterate, Stop
from discretize.stepsizes import Armijo, Constants, StepsizeRule, as_rule
from flows.design.evaluate import closed_loop_radius
from flows.fields import Field, check_field
from flows.problem import Problem, plant_of
from flows.runs.run import Progress, Reporter, Run
from flows.trajectory import Status, Trajectory
from flows.validation import arrays
from flows.validation.arrays import Floats
from flows.validation.limits import chunk_steps, step_budget


def iterate(
    problem: Problem,
    field: Field,
    K0: ArrayLike | None = None,
    *,
    stepsize: str | float | StepsizeRule = "paper",
    tol: float = 1e-6,
    max_iterations: int | None = None,
    progress: Reporter | None = None,
) -> Trajectory:
    """Iterate K_{j+1} = K_j + η_j·field(K_j). A step out of the stabilizing set ends it as `unstable`.

    Args:
        K0: the start. None is zero if that stabilizes, otherwise `stabilize(problem)`.
        stepsize: "paper", "armijo", a number, or a rule object.
        tol: stop when the gain is this near its limit, relatively.
        max_iterations: by default, as many as take up to about a minute at this size.
        progress: called with a `Progress` a few times a second.
    """
    plant_of(problem)
    check_field(field)
    most = step_budget(problem.n) if max_iterations is None else arrays.count("max_iterations", max_iterations, 0)
    tol = arrays.number("tol", tol, below=1)
    return Iteration(problem, field, K0, as_rule(stepsize, problem, field), tol, most).run(progress)


class Iteration(Run):
    def __init__(
        self, problem: Problem, field: Field, K0: ArrayLike | None, rule: StepsizeRule, tol: float, most: int
    ) -> None:
        super().__init__(problem, field, K0, tol)
        self.rule, self.most, self.constants = rule, most, Constants.of(problem)
        K = self.start.K
        # A step of zero from iterate −1 has the loop itself visit K₀.
        zero = np.float64(0)
        self.last = Iterate(np.int64(-1), zero, K, zero, np.zeros_like(K), np.float64(np.inf), np.int64(0))
        slots = min(max(2**18 // K.size, 2), 256)
        self.blank = np.zeros((slots, 3)), np.zeros((slots, *K.shape))

    def advance(self) -> Progress:
        j = int(self.last.j)
        # Short segments at first, since under a mask the limit is looked at between segments.
        stop = min(j + min(chunk_steps(self.problem.n), max(j, 32)), self.most)
        stop_at = Stop(stop, self.target, self.samples.head, self.samples.stride)
        self.last, outcome, filled, (rows, gains) = euler.advance(
            self.plant, self.field, self.rule, self.constants, self.norm, self.last, stop_at, self.blank
        )
        self.samples.add(rows[:filled, 0].astype(np.int64), rows[:filled, 1], gains[:filled], rows[:filled, 2])
        if self.field.mask is not None:
            self.update_limit(self.last.K)
        distance, j = self.error(self.last.K), int(self.last.j)
        self._judge(int(outcome), j, distance)
        return Progress(float(self.last.t), j, distance, max(self.fraction(distance), j / max(self.most, 1)))

    def _judge(self, outcome: int, j: int, distance: float) -> None:
        when = f"after {j:,} iteration{'s' * (j != 1)}"
        where = f"{when}, at t = {self.last.t:.3g} and a relative error of {distance:.3g}"
        if outcome == euler.UNSTABLE:
            self.end(Status.unstable, self._overshoot(j))
        elif self.arrived(distance, when):
            pass
        elif outcome == euler.NO_STEP:
            self.end(Status.stalled, f"Stalled {where}: {self.rule.label} found no step that descends. Loosen tol.")
        elif outcome == euler.FROZEN:
            advice = "Loosen tol." if distance < 1e-9 else self._advice(j, distance, frozen=True)
            self.end(Status.stalled, f"Stalled {where}: a step no longer changes the gain in float64. {advice}")
        elif j >= self.most:
            self.end(Status.step_limit, f"Stopped at the limit {where}. {self._advice(j, distance)}")

    def _next_gain(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.last.K + self.last.eta * self.last.direction

    def _overshoot(self, j: int) -> str:
        radius = closed_loop_radius(self.problem, self._next_gain())
        return (
            f"Step {j + 1} left the stabilizing set: η = {self.last.eta:.3g} took the spectral radius to "
            f'{radius:.4g}. The iterates before it are kept. Use a smaller stepsize, or "armijo".'
        )

    def _advice(self, j: int, distance: float, frozen: bool = False) -> str:
        eta, rises = f"η = {self.last.eta:.2g}", int(self.last.rises)
        if rises > j / 10:
            return f'The cost rose in {rises:,} steps: {eta} is too large. Lower it, or use the stepsize "armijo".'
        # Not half-way, and at a pace that needs over a thousand iterations.
        crawling = self.fraction(distance) < min(0.5, j / 1000)
        if self.rule.conservative and (frozen or crawling):
            return f'The paper\'s step is too small here ({eta}). Use the stepsize "armijo".'
        other = "the quasi-Newton field" if isinstance(self.rule, Armijo) else 'the stepsize "armijo"'
        return f"The last step was {eta}. {'Use' if frozen else 'Raise max_iterations, or use'} {other}."

    def trajectory(self) -> Trajectory:
        last = self.last
        j, t, K, eta = self.samples.columns(max(last.j, 0), last.t, last.K, last.eta)
        stats: dict[str, Any] = {"solver": "euler", "iterations": int(j[-1]), "cost_increases": int(last.rises)}
        if self.status == Status.unstable and last.K.size <= 400:
            stats["unstable_gain"] = self._next_gain().tolist()
        settings = {"stepsize": self.rule.label, "rule": repr(self.rule), "tol": self.tol, "max_iterations": self.most}
        return self.package(stats, settings, t=t, K=K, iteration=j, stepsize=eta)
