"""A sweep's results, with their spread over seeds."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flows.validation.errors import InputError
from lqrflow.plot.style import MARKERS, axes, legend, literal, named_color, plain_log_ticks
from lqrflow.sweeps.table import TEXT_COLUMNS, SweepTable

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
    for (field, gamma, others), points in series.items():
        parts = [field, *([] if gamma is None else [f"γ = {gamma:g}"])]
        parts += [value if name == "plant" else f"σ = {value:g}" for name, value in others]
        tint = named_color(field, 1.0 if gamma is None else gamma)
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
