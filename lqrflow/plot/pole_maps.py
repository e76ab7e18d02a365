"""The closed loop's poles, and their paths along a run."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator
from numpy.typing import ArrayLike

from flows.analysis.stability import closed_loop_poles, open_loop_poles
from flows.problem import Problem, dynamics_of
from flows.types import Floats
from lqrflow.plot.parts.figures import axes
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.loops import Source, evenly, gains_of
from lqrflow.plot.parts.style import BLUE, GREY, ORANGE, OUTSIDE

POLE_WORK, MOST_GAINS, FEWEST_GAINS = 10**7, 200, 4  # eigenvalues cost about n³ for each gain along a run
WIDE_RANGE = 300  # of the poles' moduli, from which the s-plane is logarithmic
ZOOM_BELOW = 0.5  # poles that span less than this are shown without the rest of the unit circle
MARGIN = 0.08
NO_POLE = 1e-9  # of the largest, a modulus that is only rounding


def poles(source: Source, K: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the poles of the open and the closed loop, with the unstable region in grey. Of a run: their paths.

    Args:
        source: a run, an `Evaluation`, a `Response`, or a problem.
        K: for a problem, the gain. By default its optimum.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.poles(lf.integrate(lf.examples.double_integrator(), "natural"))
    """
    problem, gains, last_name = gains_of(source, K)
    path, open_loop = pole_path(problem, gains), open_loop_poles(problem)

    ax = axes(ax)

    def mark(points: Any, marker: str, label: str, **style: Any) -> None:
        ax.plot(points.real, points.imag, marker, label=label, markerfacecolor="none", **style)

    mark(open_loop, "o", "open loop", color=GREY, markersize=8)
    if len(path) > 1:
        mark(path[0], "s", "start", color="black", markersize=4.5, zorder=3)
        mark(path[1:-1].ravel(), ".", "on the way", color=ORANGE, markersize=2)
    mark(path[-1], "x", last_name, color=BLUE, markersize=7, markeredgewidth=2, zorder=4)
    (_frame_z_plane if problem.dt else _frame_s_plane)(ax, np.append(path, open_loop))
    if not dynamics_of(problem).has_modes:
        ax.set_title("Poles of the mean, without the noise", fontsize="medium")
    ax.grid(alpha=0.25)
    legend(ax, columns=4)
    return ax


def pole_path(problem: Problem, gains: Floats) -> Any:
    """The poles at some of the gains, with the first and the last."""
    count = int(np.clip(POLE_WORK // problem.n**3, FEWEST_GAINS, MOST_GAINS))
    return np.array([closed_loop_poles(problem, gain) for gain in evenly(gains, count)])


def z_plane_view(points: Any) -> tuple[Floats, Any]:
    """The limits, and the unit circle. A plant that is sampled fast has all poles near 1, and the view closes in."""
    corners = np.append(points, 1)
    if max(np.ptp(corners.real), np.ptp(corners.imag)) > ZOOM_BELOW:
        corners = np.append(corners, [-1, 1j, -1j])
    size = max(np.ptp(corners.real), np.ptp(corners.imag)) or 1.0
    near = np.linspace(-1, 1, 201) * min(np.pi, 4 * size)
    circle = np.exp(1j * np.union1d(np.linspace(-np.pi, np.pi, 361), near))
    pad, height = MARGIN * size, max(corners.imag.max(), size / 8)
    return np.array([[corners.real.min() - pad, corners.real.max() + pad], [-height - pad, height + pad]]), circle


def _frame_z_plane(ax: Axes, points: Any) -> None:
    (across, up), circle = z_plane_view(points)
    ax.set_facecolor(OUTSIDE)
    ax.fill(circle.real, circle.imag, facecolor="white", edgecolor="black", linewidth=1, zorder=0.5)
    ax.set(xlim=across, ylim=up, xlabel=r"$\mathrm{Re}\,z$", ylabel=r"$\mathrm{Im}\,z$")
    if np.ptp(up) >= 2:
        ax.set_aspect("equal")
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _frame_s_plane(ax: Axes, points: Any) -> None:
    moduli = np.abs(points)
    largest = moduli.max() or 1.0
    smallest = moduli[moduli > NO_POLE * largest].min(initial=largest)
    left, right, top = min(points.real.min(), 0), max(points.real.max(), 0), points.imag.max()
    if largest > WIDE_RANGE * smallest:
        linear = 10 ** np.floor(np.log10(smallest) + 1)
        for set_scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
            set_scale("symlog", linthresh=linear)
            ticks = SymmetricalLogLocator(base=10, linthresh=linear)
            ticks.set_params(numticks=5)
            axis.set_major_locator(ticks)
        left, right, top = min(2 * left, -linear), max(2 * right, linear / 2), max(2 * top, linear)
    else:
        pad = MARGIN * ((right - left) or largest)
        left, right, top = left - pad, right + pad, (1 + 2 * MARGIN) * top or largest / 2
    ax.axvspan(0, right, color=OUTSIDE, zorder=0.5)
    ax.axvline(0, color="black", linewidth=1)
    ax.set(xlim=(left, right), ylim=(-top, top), xlabel=r"$\mathrm{Re}\,s$", ylabel=r"$\mathrm{Im}\,s$")
