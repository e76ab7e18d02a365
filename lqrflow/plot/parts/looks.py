"""A look for each run, so that no two series are alike.

A run has the colour of its field unless another has that too.
A flow shares the colour of its iteration. The flow of several iterations is black, and is listed once.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import is_color_like

from discretize.compare import Comparison, trajectories
from flows.fields.langevin import has_noise
from flows.trajectory import DONE, Status, Trajectory
from flows.validation.errors import InputError
from lqrflow.plot.parts.labels import family_of, labels_of
from lqrflow.plot.parts.runs import Run
from lqrflow.plot.parts.style import BLACK, LINESTYLES, MARKERS, PALETTE, color, literal

Look = dict[str, Any]
Labels = Sequence[str | None] | None
Colors = Sequence[Any] | None
WIDEST, THINNEST = 2.8, 1.7  # later flows are thinner, so that one which lies on another shows both


def _series(runs: Sequence[Trajectory], labels: list[str]) -> list[str | None]:
    """For each run, the label of the series whose colour it has. None for the flow of several iterations."""
    iterations = defaultdict(set)  # the labels of each family's
    for run, label in zip(runs, labels, strict=True):
        if run.iteration is not None:
            iterations[family_of(run)].add(label)
    series: list[str | None] = []
    for run, label in zip(runs, labels, strict=True):
        own = list(iterations[family_of(run)])
        if run.iteration is not None or not own:
            series.append(label)
        else:
            series.append(own[0] if len(own) == 1 else None)
    return series


def _colors(runs: Sequence[Trajectory], series: list[str | None]) -> dict[str | None, tuple[str, str]]:
    """With a line style, which changes once the colours run out."""
    wanted = {name: color(run.field) for run, name in zip(runs, series, strict=True) if name is not None}
    claims = Counter(wanted.values())
    claims[BLACK] += None in series  # the flow of several iterations has it
    spare = [tint for tint in PALETTE if claims[tint] != 1] or list(PALETTE)
    rivals = [name for name, tint in wanted.items() if claims[tint] > 1]
    chosen: dict[str | None, tuple[str, str]] = {name: (tint, "-") for name, tint in wanted.items()}
    for i, name in enumerate(rivals):
        chosen[name] = spare[i % len(spare)], LINESTYLES[i // len(spare) % len(LINESTYLES)]
    return chosen | {None: (BLACK, "-")}


def _per_trajectory(name: str, values: Any, runs: Sequence[Run]) -> list[Any]:
    """From one value per argument to one per trajectory."""
    values = [None] * len(runs) if values is None else [values] if isinstance(values, str) else list(values)
    if len(values) != len(runs):
        raise InputError(f"{name} has {len(values)} entries for {len(runs)} runs. Give one per run, or None.", name)
    if name == "colors" and (bad := [value for value in values if value is not None and not is_color_like(value)]):
        raise InputError(f'colors holds {bad[0]!r}, which is no colour. Give names such as "black" or "#0072B2".', name)
    return [value for run, value in zip(runs, values, strict=True) for _ in trajectories([run])]


def looks(runs: Sequence[Run], labels: Labels = None, colors: Colors = None) -> list[Look]:
    """Line properties for each trajectory of the runs: a line for a flow, and open markers for an iteration."""
    flat = trajectories(runs)
    names = labels_of(flat)
    series = _series(flat, names)
    tints = _colors(flat, series)
    is_flow = {name: run.iteration is None for name, run in zip(names, flat, strict=True)}
    flows, iterations = [name for name in is_flow if is_flow[name]], [name for name in is_flow if not is_flow[name]]
    widths = np.linspace(WIDEST, THINNEST, len(flows)) if len(flows) > 1 else [(WIDEST + THINNEST) / 2]
    beside_steps = [run.flow for run in runs if isinstance(run, Comparison)]
    given = zip(_per_trajectory("labels", labels, runs), _per_trajectory("colors", colors, runs), strict=True)

    styles = []
    for run, name, key, (label, tint) in zip(flat, names, series, given, strict=True):
        is_shared = key is None and run in beside_steps
        label = name if label is None or is_shared else f"{label}, flow" if run in beside_steps else str(label)
        has_no_limit = run.status is Status.step_limit and has_noise(run.field)
        label = literal(label + ("" if run.status in DONE or has_no_limit else " (not converged)"))
        style: Look = {"color": tints[key][0] if tint is None or is_shared else tint, "label": label}
        if run.iteration is None:
            style |= {"linestyle": tints[key][1], "linewidth": widths[flows.index(name)], "zorder": 4}
            style |= {"marker": "."} if len(run) == 1 else {}
        else:
            style |= {"linestyle": "none", "marker": MARKERS[iterations.index(name) % len(MARKERS)], "zorder": 3}
            style |= {"markerfacecolor": "none", "markeredgewidth": 1.2}
        styles.append(style)
    return styles
