"""Runs on one axis of time or of iterations, with scales that neither squeeze nor flatter them."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flows.trajectory import Trajectory
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.plot.parts.figures import axes
from lqrflow.plot.parts.looks import Look

MOST_MARKERS, MARKERS_PER_INCH = 40, 5
LEAST_SPAN, HONEST_SPAN = 10, 100  # a logarithmic axis that spans less than the first factor is given the second
FLAT = 0.1  # a linear axis that spans less than this share of its values is taken down to zero
# Shares of a linear time axis: what lies before the first is lost in its left edge, and a run that ends
# before the second is too short to read.
LEFT_EDGE, SQUEEZED = 1 / 300, 1 / 50
MANY_STEPS, MOST = 50, 0.6  # from this many steps on, it counts if this share of them lies in the left edge
Against = Literal["t", "iteration"]


class Curve(NamedTuple):
    run: Trajectory
    x: Floats
    y: Floats
    look: Look


def places_of(run: Trajectory, against: Against, steps: Trajectory | None) -> Floats:
    """Along the horizontal axis. The flow of a comparison is at iteration j when its time is t_j."""
    counted = run if steps is None else steps
    if against == "t":
        return run.t
    if against != "iteration" or counted.iteration is None:
        raise InputError(
            f'against is {against!r}. Choose "t", or "iteration" for results of iterate and compare.', "against"
        )
    return counted.iteration.astype(float) if steps is None else np.interp(run.t, steps.t, counted.iteration)


def draw(curves: list[Curve], against: Against, log_time: bool | None, log_values: bool, ax: Axes | None) -> Axes:
    log_time = _spans_decades(curves) if log_time is None else log_time
    log_values = log_values and any((curve.y > 0).any() for curve in curves)
    from_one = log_time and against == "iteration"  # iterate 0 has a place on that axis too

    ax = axes(ax)
    most = min(MOST_MARKERS, MARKERS_PER_INCH * ax.bbox.width / ax.figure.dpi)
    end = max(curve.x[-1] for curve in curves)
    for run, x, y, look in curves:
        share = 1.0 if log_time or not end else x[-1] / end  # of the axis
        x = x + from_one
        shown = np.flatnonzero((x > 0 if log_time else x >= 0) & (y > 0 if log_values else np.isfinite(y)))
        if run.iteration is not None and len(shown) > most:
            spacing = np.log(x[shown]) if log_time else x[shown]
            wanted = np.linspace(spacing[0], spacing[-1], int(most * max(share, 0.5)))
            shown = shown[np.unique(np.searchsorted(spacing, wanted))]
        ax.plot(x[shown], y[shown], **look)
    ax.set(xscale="log" if log_time else "linear", yscale="log" if log_values else "linear")
    if against == "iteration" and not log_time:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_xlabel("flow time $t$" if against == "t" else "iteration $j + 1$" if from_one else "iteration $j$")
    if not any(curve.run.status == "converged" for curve in curves):
        _keep_honest(ax)
    ax.grid(alpha=0.25)
    return ax


def _keep_honest(ax: Axes) -> None:
    """An axis that is fitted to a run which hardly moved would make it look like convergence."""
    low, high = ax.get_ylim()
    if ax.get_yscale() == "log" and high < LEAST_SPAN * low:
        ax.set_ylim(high / HONEST_SPAN, 2 * high)
    elif ax.get_yscale() != "log" and high - low < FLAT * max(abs(low), abs(high)):
        ax.set_ylim(min(0, (1 + FLAT) * low), max(0, (1 + FLAT) * high))


def _spans_decades(curves: list[Curve]) -> bool:
    """Whether a linear axis would squeeze into its left edge a whole run, or a tenfold fall of one."""
    end = max(curve.x[-1] for curve in curves)
    for _, x, y, _ in curves:
        early = y[x <= end * LEFT_EDGE]
        if 0 < x[-1] < end * SQUEEZED or (len(early) > 2 and 0 < early[-1] < early[0] / 10):
            return True
        if len(x) > MANY_STEPS and len(early) > MOST * len(x):  # the solver's own steps show where things happen
            return True
    return False
