"""How a run is drawn, in any picture."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from discretize.compare import Comparison
from flows.integrate import integrate
from flows.storage.archive import SavedField
from flows.trajectory import Trajectory
from lqrflow.plot.style import MARKERS, color, literal

Run = Trajectory | Comparison
SMOOTH = 160  # samples
_smoothed: "WeakKeyDictionary[Trajectory, Trajectory]" = WeakKeyDictionary()


def smooth(run: Trajectory) -> Trajectory:
    """A flow with too few samples to look like a curve, integrated again with more in between."""
    if run.iteration is not None or not 1 < len(run) < SMOOTH / 2 or run.status not in ("converged", "reached_end"):
        return run
    if isinstance(run.field, SavedField):
        return run
    if run not in _smoothed:
        ts = np.interp(np.linspace(0, len(run) - 1, SMOOTH), np.arange(len(run)), run.t - run.t[0])
        ts = np.union1d(ts, ts[1] * np.array([0.1, 0.25, 0.5]))  # a flow moves fastest at its start
        fine = integrate(run.problem, run.field, run.K[0], ts=ts, solver=run.settings["solver"])
        _smoothed[run] = replace(fine, t=fine.t + run.t[0])
    return _smoothed[run]


def rule_of(run: Trajectory) -> str:
    return str(run.settings["stepsize"])


def looks(runs: Sequence[Trajectory]) -> list[dict[str, Any]]:
    """Line properties for each run: a line for a flow, and for an iteration a marker that tells its rule."""
    styles = []
    for run in runs:
        style: dict[str, Any] = {"color": color(run.field)}
        if run.iteration is None:
            name, comma, rest = run.field.label.partition(",")
            style |= {"label": literal(f"{name} flow{comma}{rest}"), "linewidth": 2.2}
            style |= {"marker": "."} if len(run) == 1 else {}
        else:
            alike = [r for r in runs if r.iteration is not None and r.field.label == run.field.label]
            rule = list(dict.fromkeys(map(rule_of, alike))).index(rule_of(run))
            style |= {"label": literal(f"{run.field.label}, {rule_of(run)}"), "linestyle": "none", "zorder": 4}
            style |= {"marker": MARKERS[rule % len(MARKERS)], "markerfacecolor": "white", "markeredgewidth": 1.5}
        styles.append(style)
    return styles
