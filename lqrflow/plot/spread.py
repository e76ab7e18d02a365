"""The spread over seeds: of a sweep's results, and of descent from rollouts."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from discretize.compare import trajectories
from flows.fields.derived import exact_field
from flows.integrate import integrate
from flows.storage.archive import SavedField
from flows.trajectory import Status, Trajectory
from flows.validation.errors import InputError
from lqrflow.plot.curves import convergence, default_quantity
from lqrflow.plot.parts.figures import axes, plain_log_ticks
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.runs import Run
from lqrflow.plot.parts.style import MARKERS, PALETTE, color, literal, named_color
from lqrflow.sweeps.table import TEXT_COLUMNS, SweepTable

TAIL = 0.1  # of the seeds, at each end, that the band leaves out
FAILED = Status.unstable, Status.stalled
_LABELS = {
    "sigma": r"$\sigma$ in $\Sigma = \sigma I$",
    "gamma": r"$\gamma$",
    "fitted_rate": r"fitted decay rate of $\|K - K_*\|_F$",
}


def sweep(table: SweepTable, *, x: str | None = None, y: str = "fitted_rate", ax: Axes | None = None) -> Axes:
    """Plot the median of a column over the seeds, with a bar from the least to the greatest.

    Args:
        table: the result of `lqrflow.sweep`.
        x: "sigma", "gamma", "plant" or "field"; by default the first of these that varies.
        y: a numeric column.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.sweep(lf.sweep(lf.examples.scalar(), "gradient", sigma=[0.5, 1, 2]))
    """
    axes_of_grid = ("sigma", "gamma", "plant", "field")
    varying = [name for name in axes_of_grid if len({row[name] for row in table} - {None}) > 1]
    x = x or (*varying, "field")[0]
    if x not in axes_of_grid or y in TEXT_COLUMNS:
        raise InputError(f"Cannot plot {y} against {x}. Give a numeric y, and an x among {', '.join(axes_of_grid)}.")
    series: dict[Any, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row, value in zip(table, table[y], strict=True):
        if np.isfinite(value):
            others = tuple((name, row[name]) for name in ("plant", "sigma") if name in varying and name != x)
            series[row["field"], None if x == "gamma" else row["gamma"], others][row[x]].append(value)

    ax = axes(ax)
    names = list(dict.fromkeys(row[x] for row in table)) if x in TEXT_COLUMNS else []
    variants = list(dict.fromkeys(others for _, _, others in series))
    tints = _tints([(field, gamma) for field, gamma, _ in series])
    for (field, gamma, others), points in series.items():
        parts = [field, *([] if gamma is None else [f"γ = {gamma:g}"])]
        parts += [value if name == "plant" else f"σ = {value:g}" for name, value in others]
        tint = tints[field, gamma]
        style: dict[str, Any] = {"color": tint, "label": literal(", ".join(parts))}
        if None in points:  # a field without γ, on the γ axis
            ax.axhline(float(np.median(points[None])), **style)
            ax.axhspan(min(points[None]), max(points[None]), color=tint, alpha=0.15, linewidth=0)
            continue
        keys = sorted(points)
        low, middle, high = np.array([np.quantile(points[key], [0, 0.5, 1]) for key in keys]).T
        style |= {"marker": MARKERS[variants.index(others) % len(MARKERS)], "linestyle": "none" if names else "-"}
        places = [names.index(key) for key in keys] if names else keys
        ax.errorbar(places, middle, [middle - low, high - middle], capsize=3, markersize=4, **style)
    if names:
        ax.set_xticks(range(len(names)), [literal(name) for name in names], rotation=20, ha="right")
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif x == "sigma":
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:g}")
    if series and min(min(values) for points in series.values() for values in points.values()) > 0:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    ax.set(xlabel=_LABELS.get(x, ""), ylabel=_LABELS.get(y, y.replace("_", " ")))
    ax.grid(alpha=0.25)
    legend(ax, beside=bool(names))
    return ax


def _tints(fields: list[tuple[str, Any]]) -> dict[tuple[str, Any], str]:
    """A field whose colour is taken, as black is by all but the first that has none, gets a spare one."""
    own = {key: named_color(key[0], 1.0 if key[1] is None else key[1]) for key in fields}
    spare = itertools.cycle([tint for tint in PALETTE if tint not in own.values()] or PALETTE)
    tints: dict[tuple[str, Any], str] = {}
    for key, tint in own.items():
        tints[key] = next(spare) if tint in tints.values() else tint
    return tints


def seeds(*runs: Run, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the median of iterations that differ in their seed, with their spread, around the exact flow.

    The band leaves out the lowest and the highest tenth. A run that ended early counts as lying above it.

    Args:
        runs: results of `iterate` or `compare`, with one start and one stepsize.
        quantity: as in `convergence`.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> fields = [lf.ModelFree("natural", rollouts=10, horizon=20, radius=0.05, seed=s) for s in range(5)]
        >>> runs = [lf.iterate(lf.Problem(A=1, B=1), f, K0=1, stepsize=0.02, max_iterations=80) for f in fields]
        >>> ax = lf.plot.seeds(*runs)
    """
    steps = [run for run in trajectories(runs) if run.iteration is not None]
    if not steps or isinstance(steps[0].field, SavedField):
        raise InputError("There is no iteration with a known flow. Pass fresh results of iterate or compare.", "runs")
    longest, quantity = max(steps, key=lambda run: run.t[-1]), quantity or default_quantity(steps)
    if len({(run.field.label, run.settings["rule"], run.K[0].tobytes()) for run in steps}) > 1:
        raise InputError("The runs differ in their field, stepsize or start. Pass runs that differ only in their seed.")
    t, tint = longest.t, color(longest.field)
    flow = integrate(longest.problem, exact_field(longest.field), longest.K[0], ts=t)
    ax = convergence(flow, quantity=quantity, log_time=False, ax=ax)
    ax.lines[-1].set(color="black", linewidth=1.5, zorder=3)
    values = np.array([np.interp(t, run.t, getattr(run, quantity), right=_afterwards(run, quantity)) for run in steps])
    low, middle, high = np.quantile(values, [TAIL, 0.5, 1 - TAIL], axis=0, method="nearest")
    failed = sum(run.status in FAILED for run in steps)
    finite = values[np.isfinite(values)]
    ax.fill_between(t, low, np.minimum(high, finite.max()), color=tint, alpha=0.3, linewidth=0, label="10% to 90%")
    label = f"median of {len(steps)} seeds" + f" ({failed} failed)" * bool(failed)
    ax.plot(t, middle, ".", color=tint, markersize=4, label=label)
    if ax.get_yscale() == "log" and finite.min() > 0:
        ax.set_ylim(bottom=max(ax.get_ylim()[0], finite.min() / 10))  # the flow goes on falling
    legend(ax)
    return ax


def _afterwards(run: Trajectory, quantity: str) -> float:
    return np.inf if run.status in FAILED else getattr(run, quantity)[-1]
