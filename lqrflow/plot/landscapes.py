"""The cost over the stabilizing set, for gains with one or two free entries."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from discretize.compare import trajectories
from flows.design.optimum import best_gain
from flows.equation.choice import has_own_state
from flows.fields import Field, Gradient
from flows.fields.derived import exact_field
from flows.fields.names import FieldLike, as_field
from flows.problem import Problem, check_problem, gain_shape, with_mask
from flows.trajectory import Trajectory
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.ensembles.ensemble import Ensemble, has_samples
from lqrflow.plot.parts.bands import counted_look, with_stand_ins
from lqrflow.plot.parts.figures import axes
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.looks import Colors, Labels, looks
from lqrflow.plot.parts.plane import LEVEL_SHARES, Grid, cost_ceiling, entry_names, evaluate_grid, free_entries, view_of
from lqrflow.plot.parts.runs import Run, smooth
from lqrflow.plot.parts.style import GREY, LANDMARK, OUTSIDE, color

MARKER_GAP = 0.03  # of the diagonal, between the iterates of a long run that are marked
ALL_MARKED = 30  # iterates
FEWEST_INSIDE = 4  # grid points, for level sets
MOST_PATHS, OPAQUE_PATHS = 1000, 30  # of an ensemble: those that are drawn, and those up to which they do not fade


def landscape(
    problem: Problem,
    field: FieldLike | None = None,
    *runs: Run | Ensemble,
    limits: ArrayLike | None = None,
    labels: Labels = None,
    colors: Colors = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the stabilizing set, level sets of the cost, the field's streamlines, K*, and runs over them.

    The gain must have two free entries, by its shape or a mask. With one, this draws the
    cost curve.

    Args:
        problem: the plant and its weights.
        field: whose streamlines to draw, if any. They are those at t = 0. A state of your own leaves none to draw.
        runs: trajectories, comparisons and ensembles of this problem.
        limits: [[low, high], [low, high]]. By default the view holds the runs, and the stabilizing set unless
            that dwarfs them.
        labels, colors: one for each run. Where None, they are chosen so that all runs can be told apart.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> problem = lf.examples.double_integrator()
        >>> ax = lf.plot.landscape(problem, lf.Gradient(), lf.integrate(problem, lf.Gradient()))
    """
    check_problem(problem)
    shown_runs, ensembles = with_stand_ins(runs)
    flat = trajectories(shown_runs)
    members = [member for run in flat for member in ensembles.get(run, [run]) if member is run or has_samples(member)]
    field = None if field is None else as_field(field)
    shown = field if field is not None else flat[0].field if flat else Gradient()
    entries = free_entries(problem, shown)
    _check_lie_in(problem, entries, members)
    best = best_gain(with_mask(problem, shown.mask))
    box = view_of(
        problem, entries, limits, [best.K, *(K for run in members for K in run.K[:: 1 + len(members) // MOST_PATHS])]
    )
    field = None if field is not None and has_own_state(field) else field
    grid = evaluate_grid(problem, exact_field(field or Gradient()), entries, box)

    ax = axes(ax)
    names = entry_names(problem, entries)
    if len(entries) == 2:
        _draw_plane(ax, grid, field)
        ax.set(xlabel=names[0], ylabel=names[1], xlim=box[0], ylim=box[1])
    else:
        _draw_curve(ax, grid, [run.cost.max() for run in flat])
        ax.set(xlabel="$K$" if best.K.size == 1 else names[0], ylabel="$f(K)$", xlim=box[0])
    ax.fill([], [], facecolor=OUTSIDE, edgecolor="black", label="not stabilizing")
    if best.status == "converged":
        point = np.append(best.K.ravel()[entries], best.cost)[:2]  # with one entry, the second axis is the cost
        ax.plot(*point, "*", markersize=15, label="best minimum found" if best.is_local else "$K_*$", **LANDMARK)
    for run, style in zip(flat, looks(shown_runs, labels, colors), strict=True):
        if run in ensembles:
            _draw_paths(ax, ensembles[run], entries, style)
        else:
            _draw_run(ax, smooth(run), entries, style)
    legend(ax)
    return ax


def _check_lie_in(problem: Problem, entries: Any, runs: list[Trajectory]) -> None:
    for run in runs:
        if run.gain.shape != gain_shape(problem) or np.delete(run.K.reshape(len(run), -1), entries, 1).any():
            raise InputError(f"The {run.field.label} run does not lie in this landscape. Pass runs of its problem.")


def _draw_plane(ax: Axes, grid: Grid, field: Field | None) -> None:
    x, y = grid.axes
    inside = np.isfinite(grid.cost)
    ax.contourf(x, y, grid.excess, [0, np.inf], colors=OUTSIDE)
    if inside.sum() < FEWEST_INSIDE:
        return
    if not inside.all():
        ax.contour(x, y, grid.excess, [0], colors="black", linewidths=1.5)
    levels = np.unique(np.quantile(grid.cost[inside], LEVEL_SHARES))
    if levels[0] > 0:  # 1/f falls smoothly to zero at the edge, where f itself is too steep for the grid
        ax.contour(x, y, np.where(inside, 1 / grid.cost, 0), 1 / levels[::-1], colors=GREY, linewidths=0.7, alpha=0.45)
    if field is not None:
        spans = np.array([np.ptp(x), np.ptp(y)])
        speed = np.linalg.norm(grid.direction / spans, axis=-1, keepdims=True)
        u, v = np.moveaxis(np.ma.masked_invalid(grid.direction / np.where(speed > 0, speed, np.nan)), -1, 0)
        ax.streamplot(
            x[:: grid.stride],
            y[:: grid.stride],
            u,
            v,
            color=f"{color(field)}48",
            linewidth=0.9,
            density=0.55,
            arrowsize=0.9,
        )


def _draw_curve(ax: Axes, grid: Grid, of_runs: list[float]) -> None:
    (x,), cost = grid.axes, grid.cost
    ax.fill_between(x, 0, 1, where=list(~np.isfinite(cost)), color=OUTSIDE, transform=ax.get_xaxis_transform())
    for edge in np.flatnonzero(np.diff(np.isfinite(cost))):
        ax.axvline(x[edge : edge + 2].mean(), color="black", linewidth=1.5)
    ax.plot(x, cost, color=GREY, linewidth=1.2)
    ax.set_ylim(0, cost_ceiling(cost[np.isfinite(cost)], of_runs))


def _share_in_view(ax: Axes, start: Any, end: Any) -> float:
    """How much of the segment lies before the edge of the view."""
    moved = end != start
    edges = np.clip(end, *np.array([ax.get_xlim(), ax.get_ylim()]).T)
    return float(np.clip(np.min((edges - start)[moved] / (end - start)[moved], initial=1), 0, 1))


def _spaced(ax: Axes, points: Any) -> list[int]:
    """The iterates to mark, so that they do not pile up on their flow."""
    scaled, marked = points / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1), [0]
    for j in range(1, len(points)):
        if np.hypot(*(scaled[j] - scaled[marked[-1]])) > MARKER_GAP:
            marked.append(j)
    return marked


def _points(run: Trajectory, entries: Any) -> Floats:
    points = run.K.reshape(len(run), -1)[:, entries]
    return np.column_stack([points, run.cost]) if len(entries) == 1 else points


def _draw_paths(ax: Axes, runs: Ensemble, entries: Any, style: dict[str, Any]) -> None:
    """Thin lines from a dot at each start. A cross marks the last gain of a run that became unstable."""
    drawn = list(filter(has_samples, runs))[:MOST_PATHS]
    paths, tint = [_points(run, entries) for run in drawn], style["color"]
    opacity = float(np.clip(OPAQUE_PATHS / len(paths), 0.15, 0.8))
    ax.add_collection(LineCollection(paths, colors=tint, linewidths=0.9, alpha=opacity, zorder=3), autolim=False)
    ax.plot(*np.transpose([path[0] for path in paths]), ".", color=tint, markersize=4, zorder=4)
    if lost := [path[-1] for path, run in zip(paths, drawn, strict=True) if run.status == "unstable"]:
        ax.plot(*np.transpose(lost), "x", color="black", markersize=5, zorder=5, label="last stabilizing iterate")
    what = f"{len(drawn):,} of " if len(drawn) == MOST_PATHS < len(runs) else ""
    ax.plot([], [], ".-", color=tint, linewidth=0.9, label=counted_look(style, runs, what)["label"])


def _draw_run(ax: Axes, run: Trajectory, entries: Any, style: dict[str, Any]) -> None:
    points = _points(run, entries)
    is_crowded = run.iteration is not None and len(run) > ALL_MARKED
    ax.plot(*points.T, **style, markevery=_spaced(ax, points) if is_crowded else None)
    ax.plot(*points[0], "s", color="black", markersize=6, zorder=5, label="start")
    if run.iteration is None:
        return
    if outside := run.stats.get("unstable_gain"):
        outside = np.append(np.array(outside, float).ravel()[entries], points[-1, 1:])[:2]
        share = _share_in_view(ax, points[-1], outside)
        outside = points[-1] + share * (outside - points[-1])
        if share == 1:  # at the edge of the view, a cross could stand on a gain that stabilizes
            ax.plot(*outside, "X", markersize=11, clip_on=False, label="unstable step", **LANDMARK)
        else:
            ax.annotate("", outside, points[-1], arrowprops={"arrowstyle": "-|>"}, annotation_clip=False)
            ax.plot([], [], ">", color="black", label="unstable step, off view")
        points = np.vstack([points, outside])
    ax.plot(*points.T, color=style["color"], linewidth=1.2, linestyle=":", zorder=2.5)
