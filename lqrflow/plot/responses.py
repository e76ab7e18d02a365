"""The closed loop's response, and how it changes along a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flows.analysis.response import Response, simulate
from flows.problem import Problem, dynamics_of, input_names, state_names
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.plot.parts.figures import axes
from lqrflow.plot.parts.legends import legend
from lqrflow.plot.parts.loops import Source, evenly, gains_of
from lqrflow.plot.parts.style import GREY, LINESTYLES, PALETTE, literal

MOST_NAMED, MOST_ALONG_A_RUN = 8, 4  # signals; of more, those that move most are drawn
VISIBLE, RUN_OUT = 0.005, 1.2  # the share of the peak that can be seen, and how far the axis runs beyond that
FIRST_PIXELS, MUCH = 0.005, 0.05  # shares of the time axis, and of the peak
STAIRS_UP_TO = 100  # samples of a discrete response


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
            A controller's states are ξ1, ξ2 and so on, and start at zero.
        ax: the axes to draw on. By default pyplot makes new ones.

    Example:
        >>> ax = lf.plot.response(lf.integrate(lf.examples.cart_pole(), "natural"), x0=[0, 0.1, 0, 0])
    """
    problem, gains, last_name = gains_of(source, K)
    if isinstance(source, Response) and x0 is None and t_end is None:
        last = source
    else:
        usual = source.x[0] if isinstance(source, Response) else np.sqrt(problem.Sigma.diagonal())
        last = simulate(problem, gains[-1], usual if x0 is None else x0, t_end=t_end)
    earlier = [simulate(problem, gain, last.x[0], t_end=last.t[-1]) for gain in evenly(gains, 3)[:-1]]
    is_span_given = last is source or t_end is not None
    names = signal_names(problem)
    wanted = _columns(signals, names, last.x.shape[1])
    shown, peaks = wanted, np.abs(np.hstack([last.x, last.u])).max(axis=0)
    if isinstance(signals, str):
        ranked = sorted(wanted, key=lambda i: (i >= problem.n, -peaks[i]))  # a controller's states have no set scale
        shown = sorted(ranked[: MOST_ALONG_A_RUN if earlier else MOST_NAMED])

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
    if not is_span_given:
        ax.set_xlim(0, visible_until(last, shown))
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=problem.dt is True))
    if _has_a_hidden_transient(last, shown, until := ax.get_xlim()[1]):
        ax.set(xscale="log", xlim=(last.t[1], until))
    if dynamics_of(problem).words.random_part:
        ax.set_title("One random run", fontsize="medium")
    ax.grid(alpha=0.25)
    legend(ax, columns=4)
    return ax


def _has_a_hidden_transient(motion: Response, shown: list[int], until: float) -> bool:
    """Whether some signal makes much of its way, and is done with that, within the first pixels of a linear axis."""
    signals = np.transpose([_signal(motion, i) for i in shown])
    early, next_early = (motion.t <= share * until for share in (FIRST_PIXELS, 2 * FIRST_PIXELS))
    first_way, whole_way = (np.abs(np.diff(signals[part], axis=0)).sum(axis=0) for part in (early, next_early))
    return bool(((first_way > MUCH * np.abs(signals).max()) & (first_way > 2 * (whole_way - first_way))).any())


def signal_names(problem: Problem) -> list[str]:
    """Of the states, and then of the inputs."""
    return [*state_names(problem), *input_names(problem)]


def _signal(motion: Response, i: int) -> Floats:
    n = motion.x.shape[1]
    return motion.x[:, i] if i < n else motion.u[:, i - n]


def visible_until(motion: Response, shown: list[int]) -> float:
    """A slow mode that is too small to see should not squeeze the rest into the left edge."""
    sizes = np.abs([_signal(motion, i) for i in shown]).max(axis=0)
    last = motion.t[sizes >= VISIBLE * sizes.max()][-1]
    return float(motion.t[min(np.searchsorted(motion.t, RUN_OUT * last, side="right") + 1, len(sizes) - 1)])


def _columns(signals: Any, names: list[str], n: int) -> list[int]:
    if isinstance(signals, str) and signals in ("states", "inputs"):
        return list(range(n) if signals == "states" else range(n, len(names)))
    if isinstance(signals, str) or not signals or not set(signals) <= set(names):
        raise InputError(
            f'signals is {signals!r}. Give "states", "inputs", or a list from: {", ".join(names):.200}.', "signals"
        )
    return [names.index(name) for name in signals]
