"""What a gain does: the closed loop's poles and response, and how they change along a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator
from numpy.typing import ArrayLike

from discretize.compare import Comparison
from flows.design.evaluate import Evaluation
from flows.design.optimum import optimum
from flows.design.response import Response, simulate
from flows.design.stability import closed_loop_poles
from flows.numerics.types import Floats
from flows.problem import Problem, as_gain
from flows.trajectory import Trajectory
from flows.validation.errors import InputError
from lqrflow.plot.legends import legend
from lqrflow.plot.runs import smooth
from lqrflow.plot.style import GREY, LINESTYLES, OUTSIDE, PALETTE, axes, literal

Source = Problem | Evaluation | Response | Trajectory | Comparison
MOST_NAMED, MOST_ALONG_A_RUN = 8, 4  # signals; of more, those that move most are drawn
VISIBLE, RUN_OUT = 0.005, 1.2  # the share of the peak that can be seen, and how far the axis runs beyond that
REFINED = 20  # intervals at the start of a stiff response
STAIRS_UP_TO = 100  # samples of a discrete response
POLE_WORK, MOST_GAINS, FEWEST_GAINS = 10**7, 200, 4  # eigenvalues cost about n³ for each gain along a run
WIDE_RANGE = 300  # of the poles' moduli, from which the s-plane is logarithmic
ZOOM_BELOW = 0.5  # poles that span less than this are shown without the rest of the unit circle
MARGIN = 0.08
NO_POLE = 1e-9  # of the largest, a modulus that is only rounding
_LAST = PALETTE[0]


def _gains(source: Source, K: ArrayLike | None) -> tuple[Problem, Floats, str]:
    """The problem, the gains from the first to the last, and what to call the last."""
    if isinstance(source, Problem):
        return source, (optimum(source).K if K is None else as_gain(source, "K", K))[None], "closed loop"
    if not isinstance(source, Source):
        raise InputError(f"source is a {type(source).__name__}. Pass a problem, an evaluation, a response or a run.")
    if K is not None:
        raise InputError(f"A {type(source).__name__} brings its own gain. Leave out K, and pass x0 by name.", "K")
    if isinstance(source, Evaluation | Response):
        return source._problem if isinstance(source, Evaluation) else source.problem, source.K[None], "closed loop"
    run = source.steps if isinstance(source, Comparison) else smooth(source)
    return run.problem, run.K, "end" if run.status in ("converged", "reached_end") else "end (not converged)"


def evenly(gains: Floats, count: int) -> Floats:
    """About so many, at even distances along their path, with both ends."""
    lengths = np.append(0, np.linalg.norm(np.diff(gains, axis=0), axis=(1, 2)).cumsum())
    picked = np.searchsorted(lengths, np.linspace(0, lengths[-1], count)[:-1])
    return gains[np.unique([*picked, len(gains) - 1])]


def response(
    source: Source,
    K: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    t_end: float | None = None,
    signals: Literal["states", "inputs"] | Sequence[str] = "states",
    ax: Axes | None = None,
) -> Axes:
    """Plot the closed loop's response against the plant's time. Of a run: at its start, halfway, and at its end.

    Args:
        source: a `Response`, a run, an `Evaluation`, or a problem.
        K: for a problem, the gain. By default its optimum.
        x0: the initial state. By default each state starts at its standard deviation in Σ.
        t_end: by default, until the last gain's response has died out.
        signals: "states", "inputs", or a list of their names, such as ["x1", "u1"] where they have none.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.response(lf.integrate(lf.examples.cart_pole(), "natural"), x0=[0, 0.1, 0, 0])
    """
    problem, gains, last_name = _gains(source, K)
    if isinstance(source, Response) and x0 is None and t_end is None:
        last = source
    else:
        usual = source.x[0] if isinstance(source, Response) else np.sqrt(problem.Sigma.diagonal())
        last = simulate(problem, gains[-1], usual if x0 is None else x0, t_end=t_end)
    earlier = [simulate(problem, gain, last.x[0], t_end=last.t[-1]) for gain in evenly(gains, 3)[:-1]]
    *earlier, drawn = (_with_transient(motion) for motion in (*earlier, last))
    is_stiff, is_given, last = drawn is not last, last is source or t_end is not None, drawn
    names = signal_names(problem)
    wanted = _columns(signals, names, problem.n)
    shown, peaks = wanted, np.abs(np.hstack([last.x, last.u])).max(axis=0)
    if isinstance(signals, str):
        shown = sorted(sorted(wanted, key=lambda i: -peaks[i])[: MOST_ALONG_A_RUN if earlier else MOST_NAMED])

    ax = axes(ax)
    stairs = "steps-post" if problem.dt and len(last.t) <= STAIRS_UP_TO else "default"
    stages = list(zip(earlier, ("start", "halfway"), (":", "--"), strict=False))
    for place, i in enumerate(shown):
        style: dict[str, Any] = {"color": PALETTE[place % len(PALETTE)], "drawstyle": stairs}
        for motion, _, dashes in stages:
            ax.plot(motion.t, _signal(motion, i), linestyle=dashes, linewidth=1, alpha=0.7, **style)
        dashes = "-" if earlier else LINESTYLES[place % len(LINESTYLES)]
        ax.plot(last.t, _signal(last, i), linestyle=dashes, linewidth=1.8, label=literal(names[i]), zorder=3, **style)
    for _, name, dashes in [*stages, (last, last_name, "-")] if earlier else []:
        ax.plot([], [], color=GREY, linestyle=dashes, linewidth=1.2, label=name)
    kind = signals.removesuffix("s") if isinstance(signals, str) else "signal"
    ax.set_ylabel(kind if len(shown) == len(wanted) else f"largest {len(shown)} of {len(wanted)} {kind}s")
    ax.set(xlabel="step" if problem.dt is True else "time", xlim=(0, last.t[-1]))
    if not is_given:
        ax.set_xlim(0, visible_until(last, shown))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=problem.dt is True))
    if is_stiff:
        ax.set(xscale="log", xlim=(last.t[1], ax.get_xlim()[1]))
    if problem.noise:
        ax.set_title("One random run", fontsize="medium")
    ax.grid(alpha=0.25)
    legend(ax, columns=4)
    return ax


def _with_transient(motion: Response) -> Response:
    """Evenly spaced samples can skip the fast modes of a stiff loop. Finer ones then go in front."""
    problem = motion.problem
    if problem.dt or motion.t[1] * np.abs(closed_loop_poles(problem, motion.K)).max() < 1:
        return motion
    head = _with_transient(simulate(problem, motion.K, motion.x[0], t_end=motion.t[REFINED]))
    joined = {name: np.concatenate([getattr(head, name), getattr(motion, name)[REFINED + 1 :]]) for name in "txu"}
    return replace(motion, t=joined["t"], x=joined["x"], u=joined["u"])


def signal_names(problem: Problem) -> list[str]:
    """Of the states, and then of the inputs."""
    states = problem.states or [f"x{i + 1}" for i in range(problem.n)]
    return [*states, *(problem.inputs or [f"u{i + 1}" for i in range(problem.m)])]


def _signal(motion: Response, i: int) -> Floats:
    n = motion.x.shape[1]
    return motion.x[:, i] if i < n else motion.u[:, i - n]


def visible_until(motion: Response, shown: list[int]) -> float:
    """A slow mode that is too small to see should not squeeze the rest into the left edge."""
    sizes = np.abs([_signal(motion, i) for i in shown]).max(axis=0)
    last = np.flatnonzero(sizes >= VISIBLE * sizes.max())[-1]
    return float(motion.t[min(int(RUN_OUT * last) + 2, len(sizes) - 1)])


def _columns(signals: Any, names: list[str], n: int) -> list[int]:
    if isinstance(signals, str) and signals in ("states", "inputs"):
        return list(range(n) if signals == "states" else range(n, len(names)))
    if isinstance(signals, str) or not signals or not set(signals) <= set(names):
        raise InputError(
            f'signals is {signals!r}. Give "states", "inputs", or a list from: {", ".join(names):.200}.', "signals"
        )
    return [names.index(name) for name in signals]


def poles(source: Source, K: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the poles of the open and the closed loop, with the unstable region in grey. Of a run: their paths.

    Args:
        source: a run, an `Evaluation`, a `Response`, or a problem.
        K: for a problem, the gain. By default its optimum.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.poles(lf.integrate(lf.examples.double_integrator(), "natural"))
    """
    problem, gains, last_name = _gains(source, K)
    path, open_loop = pole_path(problem, gains), closed_loop_poles(problem, 0 * gains[0])

    ax = axes(ax)

    def mark(points: Any, marker: str, label: str, **style: Any) -> None:
        ax.plot(points.real, points.imag, marker, label=label, markerfacecolor="none", **style)

    mark(open_loop, "o", "open loop", color=GREY, markersize=8)
    if len(path) > 1:
        mark(path[0], "s", "start", color="black", markersize=4.5, zorder=3)
        mark(path[1:-1].ravel(), ".", "on the way", color=PALETTE[1], markersize=2)
    mark(path[-1], "x", last_name, color=_LAST, markersize=7, markeredgewidth=2, zorder=4)
    (_frame_z_plane if problem.dt else _frame_s_plane)(ax, np.append(path, open_loop))
    if problem.noise:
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
