"""Quantities of a run against time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from discretize.compare import Comparison, trajectories
from flows.dynamics.continuous import Continuous
from flows.dynamics.discrete import Discrete
from flows.dynamics.noisy import Noisy
from flows.problem import plant_of
from flows.trajectory import Trajectory, is_structured
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.ensembles.ensemble import Ensemble
from lqrflow.plot.parts.bands import LEVELS, counted_look, draw_band, with_stand_ins
from lqrflow.plot.parts.bounds import draw_bounds
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.looks import Colors, Labels, looks
from lqrflow.plot.parts.runs import Run, smooth
from lqrflow.plot.parts.time_axis import Against, Curve, draw, places_of

LABELS = {
    "error": r"$\|K - K_*\|_F$",
    "gap": r"$f(K) - f(K_*)$",
    "cost": r"$f(K)$",
    "gradient_norm": r"$\|\nabla f(K)\|_F$ on the free entries",
    "deviation": r"$\|K_j - K(t_j)\|_F$",
    "stepsize": r"stepsize $\eta_j$",
}
STABILITY_LABELS = {kind.words.column: kind.words.measure_symbol for kind in (Discrete, Continuous, Noisy)}
LABELS |= STABILITY_LABELS
RELATIVE_LABELS = {"error": r"$\|K - K_*\|_F \,/\, \|K_*\|_F$", "gap": r"$(f(K) - f(K_*)) \,/\, f(K_*)$"}


def convergence(
    *runs: Run | Ensemble,
    quantity: str | None = None,
    against: Against = "t",
    relative: bool = False,
    bounds: bool = False,
    log_time: bool | None = None,
    labels: Labels = None,
    colors: Colors = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot trajectories and comparisons on one time axis. A run that did not converge says so in the legend.

    Args:
        runs: results of `integrate`, `iterate` and `compare`. An ensemble is drawn as its median, in a band from the
            10% to the 90% of its `quantiles`.
        quantity: a column of a trajectory, or "deviation" for comparisons. By default "error", or
            "gradient_norm" under a structure, since K* is then not the limit.
        against: "t", or "iteration" for iterations and comparisons.
        relative: divide the error by ‖K*‖, or the gap by f(K*).
        bounds: add each flow's guaranteed bound on the error or the gap.
        log_time: by default, time is logarithmic where the runs act over many decades of it.
        labels, colors: one for each run. Where None, they are chosen so that all runs can be told apart.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> both = lf.compare(lf.examples.scalar(), lf.QuasiNewton())
        >>> lf.plot.convergence(both, quantity="gap").figure.savefig("gap.png")
    """
    shown, ensembles = with_stand_ins(runs)
    flat = trajectories(shown)
    if bounds and ensembles:
        raise InputError("A bound holds for one start, and an ensemble has many. Leave out bounds.", "bounds")
    if bounds and flat and all(is_structured(run.problem, run.field) for run in flat):
        raise InputError("No bound is proven for a flow with outputs or a mask. Leave out bounds.", "bounds")
    quantity = quantity or ("error" if relative or bounds else default_quantity(flat))
    _check(shown, flat, quantity, relative or bounds)
    steps_of = {run.flow: run.steps for run in runs if isinstance(run, Comparison)}
    deviations = {run.steps: run.deviation for run in runs if isinstance(run, Comparison)}
    curves, units, bands = [], [], []
    for run, look in zip(flat, looks(shown, labels, colors), strict=True):
        if quantity == "deviation" and run in steps_of:
            continue
        drawn = smooth(run) if run in steps_of else run  # such a flow is sampled only at the iterates
        units.append(_unit(run, quantity) if relative else 1.0)
        if run in ensembles:
            places, quantiles = ensembles[run].quantiles(quantity, LEVELS, against)
            low, median, high = quantiles / units[-1]
            look = counted_look(look, ensembles[run], "median of ")
            curves.append(Curve(run, places, np.where(np.isfinite(median), median, np.nan), look))
            bands.append((places, low, high, look))
            continue
        values = deviations[run] if quantity == "deviation" else getattr(drawn, quantity)
        curves.append(Curve(drawn, places_of(drawn, against, steps_of.get(run)), values / units[-1], look))
    ax = draw(curves, against, log_time, quantity not in STABILITY_LABELS, ax)
    for places, low, high, look in bands:
        draw_band(ax, places + (against == "iteration" and ax.get_xscale() == "log"), low, high, look)
    if bounds:
        draw_bounds(ax, curves, units, quantity)
    ax.set_ylabel(RELATIVE_LABELS[quantity] if relative else LABELS[quantity])
    legend(ax)
    return ax


def series(
    runs: Sequence[Trajectory],
    values: Sequence[Floats],
    *,
    against: Against = "t",
    log_time: bool | None = None,
    log_values: bool = True,
    labels: Labels = None,
    colors: Colors = None,
    ax: Axes | None = None,
) -> Axes:
    """`convergence` for a quantity of your own: one array per run, with a value per sample.

    Args:
        runs: trajectories.
        values: the arrays.
        against, log_time, labels, colors, ax: as in `convergence`.
        log_values: whether the vertical axis is logarithmic.

    Example:
        >>> flow = lf.integrate(lf.examples.scalar(), lf.Gradient())
        >>> ax = lf.plot.series([flow], [flow.K[:, 0, 0]], log_values=False)
    """
    if not runs or [len(run) for run in runs] != [len(y) for y in values]:
        raise InputError("values does not match runs. Give one array per run, with a value per sample.", "values")
    parts = zip(runs, values, looks(runs, labels, colors), strict=True)
    curves = [Curve(run, places_of(run, against, None), np.asarray(y, float), look) for run, y, look in parts]
    ax = draw(curves, against, log_time, log_values, ax)
    legend(ax)
    return ax


def stepsizes(*runs: Run, labels: Labels = None, colors: Colors = None, ax: Axes | None = None) -> Axes:
    """Plot the stepsizes η_j that iterations took.

    Args:
        runs: results of `iterate` and `compare`.
        labels, colors, ax: as in `convergence`.

    Example:
        >>> ax = lf.plot.stepsizes(lf.iterate(lf.examples.scalar(), lf.NaturalGradient()))
    """
    steps = [run for run in trajectories(runs) if run.iteration is not None]
    return convergence(*steps, quantity="stepsize", against="iteration", labels=labels, colors=colors, ax=ax)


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
    elif quantity in RELATIVE_LABELS and any(run.optimum is None for run in flat):
        raise InputError(
            f"There is no {quantity}, since full state feedback has no optimum. Plot the cost or gradient_norm.",
            "quantity",
        )
    elif quantity == "error" and any(run.error is None for run in flat):
        raise InputError("A controller with states has no distance from K*. Plot the gap or gradient_norm.", "quantity")
    elif quantity == "stepsize" and any(run.iteration is None for run in flat):
        raise InputError("A flow has no stepsizes. Pass results of iterate only.")
    elif quantity in STABILITY_LABELS:
        for words in (plant_of(run.problem).dynamics.words for run in flat):
            if words.column != quantity:
                raise InputError(
                    f"The stability of a {words.name} plant is its {words.measure_name}. "
                    f'Pass quantity="{words.column}".',
                    "quantity",
                )


def _unit(run: Trajectory, quantity: str) -> float:
    best = run.optimum
    return (float(np.linalg.norm(best.K)) if quantity == "error" else best.cost) or 1.0
