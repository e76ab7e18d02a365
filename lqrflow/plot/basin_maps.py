"""A map of where each start ends."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from numpy.typing import ArrayLike

from flows.design.random_gains import known_minima
from flows.fields.names import FieldLike, as_field
from flows.problem import Problem, check_problem, with_mask
from flows.trajectory import Status
from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError
from lqrflow.ensembles.ensemble import Ensemble
from lqrflow.ensembles.run import ensemble
from lqrflow.plot.parts.figures import axes
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.plane import entry_names, excess_of, free_entries, gains_in, view_of
from lqrflow.plot.parts.style import BLUE, GREEN, LANDMARK, ORANGE, OUTSIDE, PINK, SKY, SLATE, VERMILION, WINE

LIMIT_COLORS = BLUE, ORANGE, GREEN, SKY, PINK
SAME_LIMIT = 0.02  # of the view
TOL = 1e-3  # by default, since the limits need only be told apart
EDGE_POINTS = 160  # per axis, for the edge of stability
TINT = 0.55  # of a colour, so that what is drawn on it shows


def basins(
    problem: Problem,
    field: FieldLike,
    stepsize: Any = None,
    *,
    limits: ArrayLike | None = None,
    points: int = 48,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Colour each start in the plane of two free entries by where its run ends, or by that it becomes unstable.

    Args:
        problem, field: as in `integrate`.
        stepsize: with this the runs are iterations, as in `iterate`.
        limits: [[low, high], [low, high]]. By default the view holds the minima, and the stabilizing set around them.
        points: the starts along each axis.
        ax: the axes to draw on. By default pyplot makes new ones.
        options: those of `ensemble`, but no end time. `tol` is 1e-3 by default.

    Example:
        >>> ax = lf.plot.basins(lf.examples.double_integrator(), "gradient", stepsize=0.02, points=8)
    """
    check_problem(problem)
    field, points = as_field(field, problem), arrays.count("points", points, 2)
    if options.keys() & {"t_end", "ts"}:
        raise InputError("A basin is that of a limit, so each run must go on to that. Leave out t_end and ts.", "t_end")
    entries = free_entries(problem, field)
    if len(entries) < 2:
        raise InputError("Basins need a gain with two free entries, and this one has one. Use ensemble.")
    found = known_minima(with_mask(problem, field.mask))
    box = view_of(problem, entries, limits, [found.optimum.K, *found.other_minima])
    half_cell = np.ptp(box, axis=1, keepdims=True) / (2 * points)
    _, gains = gains_in(problem, entries, box + half_cell * [1, -1], points)
    is_inside = excess_of(problem, gains) < 0
    if not is_inside.any():
        raise InputError("No start in this view stabilizes. Change the limits, or raise points.", "limits")
    options.setdefault("tol", TOL)
    runs = ensemble(problem, field, gains[is_inside], stepsize=stepsize, **options)

    ends, kinds = _classified(runs, entries, np.ptp(box, axis=1))
    cells = np.full(len(gains), np.nan)
    for i, (members, _, _) in enumerate(kinds):
        cells[np.flatnonzero(is_inside)[members]] = i
    ax, tints = axes(ax), [1 - TINT * (1 - np.array(to_rgb(color))) for _, _, color in kinds]
    sides = [np.linspace(low, high, points + 1) for low, high in box]
    image = _with_margin(_with_margin(cells.reshape(points, points)))
    ax.pcolormesh(*sides, image, cmap=ListedColormap(tints), vmin=-0.5, vmax=len(kinds) - 0.5, rasterized=True)
    _draw_outside(ax, problem, entries, box)
    for (members, label, _), tint in zip(kinds, tints, strict=True):
        ax.fill([], [], facecolor=tint, edgecolor="black", label=f"{label}: {members.mean():.0%}")
    ax.fill([], [], facecolor=OUTSIDE, edgecolor="black", label="not stabilizing")
    ax.plot(*np.reshape(ends, (-1, 2)).T, "*", markersize=15, **LANDMARK)
    names = entry_names(problem, entries)
    ax.set(xlabel=names[0], ylabel=names[1], xlim=box[0], ylim=box[1])
    legend(ax)
    return ax


def _classified(runs: Ensemble, entries: Any, spans: Floats) -> tuple[list[Floats], list[tuple[Any, str, str]]]:
    """The limits, the cheapest first. And for each kind of end: which runs have it, its label and its colour."""
    last, left = runs.gain.reshape(len(runs), -1)[:, entries], runs.status == Status.converged
    groups = []
    while left.any():
        first = int(np.argmax(left))
        members = left & (np.abs((last - last[first]) / spans).max(axis=1) < SAME_LIMIT)
        groups.append((members, runs[first].measure(runs[first].gain).cost))
        left = left & ~members
    largest = sorted(groups, key=lambda group: -group[0].sum())[: len(LIMIT_COLORS)]
    named = [members for members, _ in sorted(largest, key=lambda group: group[1])]
    ends = [np.median(last[members], axis=0) for members in named]
    labels = (
        f"ends at ({x + 0:.2f}, {y + 0:.2f})" if min(spans) > 1 else f"ends at ({x:.2g}, {y:.2g})" for x, y in ends
    )
    kinds = list(zip(named, labels, LIMIT_COLORS, strict=False))
    kinds.append(((runs.status == Status.converged) & ~np.any(named, axis=0), "ends elsewhere", WINE))
    kinds.append((runs.status == Status.unstable, "becomes unstable", VERMILION))
    kinds.append((~np.isin(runs.status, [Status.converged, Status.unstable]), "does not arrive", SLATE))
    return ends, [kind for kind in kinds if kind[0].any()]


def _with_margin(cells: Floats) -> Floats:
    """A cell whose centre is outside the stabilizing set takes a neighbour's colour, for its part that is inside."""
    padded = np.pad(cells, 1, constant_values=np.nan)
    for neighbour in (padded[1:-1, 2:], padded[1:-1, :-2], padded[2:, 1:-1], padded[:-2, 1:-1]):
        cells = np.where(np.isnan(cells), neighbour, cells)
    return cells


def _draw_outside(ax: Axes, problem: Problem, entries: Any, box: Floats) -> None:
    sides, gains = gains_in(problem, entries, box, EDGE_POINTS)
    excess = excess_of(problem, gains).reshape(EDGE_POINTS, EDGE_POINTS)
    if excess.min() < 0 < excess.max():
        ax.contourf(*sides, excess, [0, np.inf], colors=OUTSIDE)
        ax.contour(*sides, excess, [0], colors="black", linewidths=1.5)
