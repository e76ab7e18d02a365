"""An iteration beside its flow, on the flow's time axis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discretize.iterate import iterate
from discretize.stepsizes import RuleLike
from flows.fields.derived import exact_field, is_own
from flows.fields.names import FieldLike, as_field
from flows.integrate import integrate
from flows.notebook import facts_table
from flows.problem import Problem
from flows.runs.run import Reporter
from flows.solvers.settings import DEFAULT_RTOL, Settings
from flows.trajectory import Trajectory
from flows.types import Floats
from flows.validation.errors import InputError, Interrupted
from flows.validation.spelling import spelled_for


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """An iteration beside its flow.

    Attributes:
        steps: the iteration.
        flow: the flow from the same start, sampled at the times of the iterates.
        deviation: ‖K_j − K(t_j)‖_F for each of `steps`. It is NaN past the end of a flow that stalled.

    Example:
        >>> both = lf.compare(lf.Problem(A=1, B=1), lf.QuasiNewton(), K0=1)
        >>> both.flow.t
        array([0. , 0.5, 1. , 1.5])
    """

    flow: Trajectory
    steps: Trajectory
    deviation: Floats

    def __repr__(self) -> str:
        label = spelled_for("ascii", self.steps.field.label)
        return f"Comparison({label}, largest deviation {np.nanmax(self.deviation):.3g})"

    def _repr_html_(self) -> str:
        return facts_table(repr(self), {"flow": self.flow.message, "iteration": self.steps.message})


def trajectories(runs: Iterable[Trajectory | Comparison]) -> list[Trajectory]:
    """With each comparison replaced by its flow and its iteration."""
    flat = []
    for run in runs:
        if not isinstance(run, Trajectory | Comparison):
            raise InputError(
                f"A run is a {type(run).__name__}. Pass results of integrate, iterate or compare; "
                "to a plot, one per argument.",
                "runs",
            )
        flat += [run.flow, run.steps] if isinstance(run, Comparison) else [run]
    return flat


def compare(
    problem: Problem,
    field: FieldLike,
    K0: ArrayLike | None = None,
    *,
    stepsize: RuleLike = "paper",
    tol: float = 1e-6,
    max_iterations: int | None = None,
    rtol: float = DEFAULT_RTOL,
    solver: Any = "auto",
    progress: Reporter | None = None,
    scheme: str | Callable[..., ArrayLike] = "euler",
) -> Comparison:
    """Run `iterate`, then `integrate` from the same start to the iterates' times t_j = η_0 + … + η_{j−1}.

    A `ModelFree` field is set beside the flow of the exact field. Under `Langevin` both follow one path of the noise.

    Args:
        problem, field, K0, progress: as in both.
        stepsize, tol, max_iterations, scheme: as in `iterate`.
        rtol, solver: as in `integrate`.

    Example:
        >>> both = lf.compare(lf.Problem(A=1, B=1), lf.NaturalGradient(), K0=1, stepsize=0.01)
        >>> print(both.deviation.max() < 0.01)
        True
    """
    field = as_field(field, problem)
    Settings.checked(rtol=rtol, solver=solver).check_fits(problem, exact_field(field))
    if is_own(field):  # one with no flow is refused before the iteration, and not after it
        integrate(problem, field, K0, t_end=0, solver=solver)
    options: Any = {"stepsize": stepsize, "scheme": scheme, "tol": tol, "max_iterations": max_iterations}
    steps = iterate(problem, field, K0, progress=progress, **options)
    exact = exact_field(steps.field)
    try:
        flow = integrate(problem, exact, steps.K[0], ts=steps.t, rtol=rtol, solver=solver, progress=progress)
    except KeyboardInterrupt as stop:
        partial = [stop.trajectory] if isinstance(stop, Interrupted) else []
        raise Interrupted(steps, *partial) from None
    deviation = np.full(len(steps), np.nan)
    for j in np.flatnonzero(flow.t == steps.t[: len(flow)]):
        deviation[j] = np.linalg.norm(steps.K[j] - flow.K[j])
    return Comparison(flow, steps, deviation)
