"""An ensemble in a picture: one series, with one entry in the legend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flows.trajectory import Status, Trajectory
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.ensembles.ensemble import Ensemble, has_samples, tally
from lqrflow.plot.parts.looks import Look

LEVELS = 0.1, 0.5, 0.9  # the band's edges, and the median
BEYOND = 1e4  # the factor by which an infinite edge lies outside the axes, which later runs may widen


def with_stand_ins(runs: Sequence[Any]) -> tuple[list[Any], dict[Trajectory, Ensemble]]:
    """The runs, with a trajectory in place of each ensemble from which that gets its label and its look."""
    replaced = [_stand_in(run) if isinstance(run, Ensemble) else run for run in runs]
    return replaced, {new: old for new, old in zip(replaced, runs, strict=True) if isinstance(old, Ensemble)}


def _stand_in(runs: Ensemble) -> Trajectory:
    begun = list(filter(has_samples, runs))
    if not begun:
        raise InputError(f"No run of this ensemble has samples: {tally(runs)}.", "runs")
    status = Status.converged if Status.converged in runs.status else Status.reached_end
    is_varied = len({run.settings.get("rule") for run in begun}) > 1
    return replace(
        begun[0], status=status, settings=begun[0].settings | ({"stepsize": "various η"} if is_varied else {})
    )


def counted_look(look: Look, runs: Ensemble, what: str) -> Look:
    """The label also says how many runs there are, and how many of them failed."""
    has_limit = any(run.stats.get("limit") != "unknown" for run in runs if run.status is Status.step_limit)
    failed = tally(
        runs, without=("converged", "reached_end", "interrupted", *([] if has_limit else ["step_limit"]))
    ).replace("_", " ")
    count = np.count_nonzero(runs.status != Status.interrupted)
    return look | {"label": f"{look['label']}, {what}{count:,} runs" + (f" ({failed})" if failed else "")}


def draw_band(ax: Axes, x: Floats, low: Floats, high: Floats, look: Look) -> None:
    """Where failed runs make an edge infinite, the band reaches the top of the axes."""
    shown = (x > 0) | (ax.get_xscale() != "log")
    finite = np.concatenate([edge[shown & np.isfinite(edge) & (edge > 0)] for edge in (low, high)])
    ax.update_datalim([(x[-1], value) for value in ((finite.min(), finite.max()) if finite.size else ())])
    ax.autoscale_view()
    (bottom, top), limits = ax.get_ylim(), ax.dataLim.frozen()
    low, high = (np.clip(edge[shown], min(bottom, bottom / BEYOND), abs(top) * BEYOND) for edge in (low, high))
    ax.fill_between(x[shown], low, high, color=look["color"], alpha=0.2, linewidth=0)
    ax.dataLim.set(limits)
    ax.autoscale_view()
