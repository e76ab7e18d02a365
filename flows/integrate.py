"""Run a field as a flow. `solvers.flow` does the stepping."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from flows.fields.names import FieldLike, as_field
from flows.problem import Problem
from flows.runs.run import Reporter
from flows.solvers.flow import Flow
from flows.solvers.settings import DEFAULT_RTOL, Settings
from flows.trajectory import Trajectory


def integrate(
    problem: Problem,
    field: FieldLike,
    K0: ArrayLike | None = None,
    *,
    t_end: float | None = None,
    ts: ArrayLike | None = None,
    tol: float = 1e-6,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    solver: Any = "auto",
    max_steps: int | None = None,
    progress: Reporter | None = None,
) -> Trajectory:
    """Integrate the flow dK/dt = field(K) from K(0) = K0. Every sample is a stabilizing gain.

    Args:
        problem: the plant and its weights.
        field: the direction, such as `Gradient()`, or a name: "gradient", "natural", "quasi-newton" or "newton".
            A function of the `ClosedLoop` is a field too.
        K0: the start. None is zero if that stabilizes, otherwise `stabilize(problem)`.
        t_end: run to this time, with a sample at each step.
        ts: run to the last of these times, with a sample at each.
        tol: with neither `t_end` nor `ts`, run until the gain is this near its limit, relatively.
        rtol, atol: the error allowed per step. By default `atol` follows the size of each entry. A run to
            convergence takes an `rtol` of at most `tol`/100. For `Langevin` the default is 1e-3.
        solver: "auto" chooses an explicit or a stiff solver, and changes over if need be. "explicit" is
            diffrax, which compiles first and is then the fastest on small plants. "stiff" is BDF. Or give a method of
            `solve_ivp` or an adaptive solver of diffrax, by name or as itself: "Radau", `diffrax.Tsit5()`.
        max_steps: end as `step_limit` after this many steps.
        progress: called with a `Progress` a few times a second. By default a terminal or a notebook shows a bar.

    Example:
        >>> flow = lf.integrate(lf.examples.double_integrator(), lf.NaturalGradient())
        >>> print(flow.status, flow.gain.round(3))
        converged [[0.434 1.028]]
    """
    settings = Settings.checked(t_end, ts, tol, rtol, atol, solver, max_steps)
    return Flow(problem, as_field(field, problem), K0, settings).finish(progress)
