"""Quantities of a run against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from discretize.compare import Comparison, trajectories
from flows.dynamics import Continuous, Discrete
from flows.fields import Newton
from flows.noise import Noisy
from flows.numerics.spectra import extreme_eigenvalues
from flows.numerics.types import Floats
from flows.problem import plant_of
from flows.rates import covariance_floor, guaranteed_rate
from flows.trajectory import Trajectory, is_structured
from flows.validation.errors import InputError
from lqrflow.plot.runs import Run, looks, smooth
from lqrflow.plot.style import GREY, axes, color, legend

MOST_MARKERS = 40
# Shares of a linear time axis: what lies before the first is lost in its left edge, and a run that ends
# before the second is too short to read.
LEFT_EDGE, SQUEEZED = 1 / 300, 1 / 50
MANY_STEPS, MOST = 50, 0.6  # from this many steps on, it counts if this share of them lies in the left edge
LABELS = {
    "error": r"$\|K - K_*\|_F$",
    "gap": r"$f(K) - f(K_*)$",
    "cost": r"$f(K)$",
    "gradient_norm": r"$\|\nabla f(K)\|_F$ on the free entries",
    "deviation": r"$\|K_j - K(t_j)\|_F$",
    "stepsize": r"stepsize $\eta_j$",
}
STABILITY_LABELS = {kind.column: kind.measure_symbol for kind in (Discrete(), Continuous(), Noisy(None, None))}
LABELS |= STABILITY_LABELS
RELATIVE_LABELS = {"error": r"$\|K - K_*\|_F \,/\, \|K_*\|_F$", "gap": r"$(f(K) - f(K_*)) \,/\, f(K_*)$"}
Against = Literal["t", "iteration"]


def convergence(
    *runs: Run,
    quantity: str | None = None,
    against: Against = "t",
    relative: bool = False,
    bounds: bool = False,
    log_time: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot trajectories and comparisons on one time axis.

    Args:
        runs: results of `integrate`, `iterate` and `compare`.
        quantity: a column of a trajectory, or "deviation" for comparisons. By default "error", or
            "gradient_norm" under a structure, since K* is then not the limit.
        against: "t", or "iteration" for iterations only.
        relative: divide the error by ‖K*‖, or the gap by f(K*).
        bounds: add each flow's guaranteed bound on the error or the gap.
        log_time: by default, time is logarithmic where the runs act over many decades of it.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> both = lf.compare(lf.examples.scalar(), lf.QuasiNewton())
        >>> lf.plot.convergence(both, quantity="gap").figure.savefig("gap.png")
    """
    flat = trajectories(runs)
    quantity = quantity or default_quantity(flat)
    _check(runs, flat, quantity, relative or bounds)
    if quantity == "deviation":
        curves = [(run.steps, run.deviation) for run in runs if isinstance(run, Comparison)]
    else:
        coarse = [run.flow for run in runs if isinstance(run, Comparison)]  # sampled only at the iterates
        curves = [(run, getattr(run, quantity)) for run in (smooth(run) if run in coarse else run for run in flat)]
    units = [_unit(run, quantity) if relative else 1.0 for run, _ in curves]
    drawn = [run for run, _ in curves]
    ax = series(
        drawn,
        [y / unit for (_, y), unit in zip(curves, units, strict=True)],
        against=against,
        log_time=log_time,
        log_values=quantity not in STABILITY_LABELS,
        ax=ax,
    )
    if bounds:
        _draw_bounds(ax, list(zip(drawn, units, strict=True)), quantity, ax.get_xscale() == "log")
        legend(ax)
    ax.set_ylabel(RELATIVE_LABELS[quantity] if relative else LABELS[quantity])
    return ax


def series(
    runs: Sequence[Trajectory],
    values: Sequence[Floats],
    *,
    against: Against = "t",
    log_time: bool | None = None,
    log_values: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """`convergence` for a quantity of your own: one array per run, with a value per sample.

    Args:
        runs: trajectories.
        values: the arrays.
        against, log_time, ax: as in `convergence`.
        log_values: whether the vertical axis is logarithmic.

    Example:
        >>> flow = lf.integrate(lf.examples.scalar(), lf.Gradient())
        >>> ax = lf.plot.series([flow], [flow.K[:, 0, 0]], log_values=False)
    """
    if against not in ("t", "iteration") or any(getattr(run, against) is None for run in runs):
        raise InputError(f'against is {against!r}. Choose "t", or "iteration" for results of iterate only.', "against")
    if not runs or [len(run) for run in runs] != [len(y) for y in values]:
        raise InputError("values does not match runs. Give one array per run, with a value per sample.", "values")
    values = [np.asarray(y, float) for y in values]
    times = [np.asarray(getattr(run, against), float) for run in runs]
    log_time = _spans_decades(times, values) if log_time is None else log_time
    log_values = log_values and any((y > 0).any() for y in values)
    from_one = log_time and against == "iteration"  # iterate 0 has a place on that axis too

    ax = axes(ax)
    for run, x, y, style in zip(runs, times, values, looks(runs), strict=True):
        x = x + from_one
        shown = np.flatnonzero((x > 0 if log_time else x >= 0) & (y > 0 if log_values else np.isfinite(y)))
        if run.iteration is not None and len(shown) > MOST_MARKERS:
            spacing = np.log(x[shown]) if log_time else x[shown]
            shown = shown[np.unique(np.searchsorted(spacing, np.linspace(spacing[0], spacing[-1], MOST_MARKERS)))]
        ax.plot(x[shown], y[shown], **style)
    ax.set(xscale="log" if log_time else "linear", yscale="log" if log_values else "linear")
    if against == "iteration" and not log_time:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_xlabel("flow time $t$" if against == "t" else "iteration $j + 1$" if from_one else "iteration $j$")
    ax.grid(alpha=0.25)
    legend(ax)
    return ax


def stepsizes(*runs: Run, ax: Axes | None = None) -> Axes:
    """Plot the stepsizes η_j that iterations took.

    Args:
        runs: results of `iterate` and `compare`.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.stepsizes(lf.iterate(lf.examples.scalar(), lf.NaturalGradient()))
    """
    steps = [run for run in trajectories(runs) if run.iteration is not None]
    return convergence(*steps, quantity="stepsize", against="iteration", ax=ax)


def default_quantity(runs: list[Trajectory]) -> str:
    return "gradient_norm" if any(is_structured(run.problem, run.field) for run in runs) else "error"


def _check(runs: Sequence[Run], flat: list[Trajectory], quantity: str, needs_optimum: bool) -> None:
    if not flat:
        raise InputError("There is nothing to plot. Pass at least one run that has this quantity.")
    allowed = RELATIVE_LABELS if needs_optimum else LABELS
    if quantity not in allowed:
        raise InputError(f"quantity is {quantity!r}. Choose among {', '.join(allowed)}.", "quantity")
    if quantity == "deviation":
        if not all(isinstance(run, Comparison) for run in runs):
            raise InputError("Only a comparison has a deviation. Pass results of compare.", "quantity")
    elif quantity == "stepsize" and any(run.iteration is None for run in flat):
        raise InputError("A flow has no stepsizes. Pass results of iterate only.")
    elif quantity in STABILITY_LABELS:
        for dynamics in (plant_of(run.problem).dynamics for run in flat):
            if dynamics.column != quantity:
                raise InputError(
                    f"The stability of a {dynamics.name} plant is its {dynamics.measure_name}. "
                    f'Pass quantity="{dynamics.column}".',
                    "quantity",
                )


def _unit(run: Trajectory, quantity: str) -> float:
    best = run.optimum
    return (float(np.linalg.norm(best.K)) if quantity == "error" else best.cost) or 1.0


def _spans_decades(times: list[Floats], values: list[Floats]) -> bool:
    """Whether a linear axis would squeeze into its left edge a whole run, or a tenfold fall of one."""
    end = max(x[-1] for x in times)
    for x, y in zip(times, values, strict=True):
        early = y[x <= end * LEFT_EDGE]
        if 0 < x[-1] < end * SQUEEZED or (len(early) > 2 and 0 < early[-1] < early[0] / 10):
            return True
        if len(x) > MANY_STEPS and len(early) > MOST * len(x):  # the solver's own steps show where things happen
            return True
    return False


def _draw_bounds(ax: Axes, runs: list[tuple[Trajectory, float]], quantity: str, log_time: bool) -> None:
    """gap(t) ≤ exp(−rt) gap(0), and ‖K − K*‖² ≤ gap/(λ₁(Y)λ₁(H*))."""
    for run, unit in runs:
        if run.iteration is not None or is_structured(run.problem, run.field) or isinstance(run.field, Newton):
            continue
        t = run.t[run.t > 0] if log_time else run.t
        bound = run.gap[0] * np.exp(-guaranteed_rate(run.problem, run.field, run.K[0]) * (t - run.t[0]))
        if quantity == "error":
            if not (floor := covariance_floor(run.problem, run.K[0])):
                continue  # with a singular Σ, the gap does not bound the error
            bound = np.sqrt(bound / (floor * extreme_eigenvalues(run.optimum.H)[0]))
        ax.plot(t, bound / unit, "--", color=color(run.field), linewidth=1.2)
    ax.plot([], [], "--", color=GREY, linewidth=1.2, label="guaranteed bounds")
