"""The runs that a picture takes, with enough samples to draw."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from discretize.compare import Comparison
from flows.integrate import integrate
from flows.solvers.methods import OUR_NAMES
from flows.storage.archive import SavedField
from flows.trajectory import DONE, Trajectory

Run = Trajectory | Comparison
SMOOTH = 160  # samples
_smoothed: "WeakKeyDictionary[Trajectory, Trajectory]" = WeakKeyDictionary()


def smooth(run: Trajectory) -> Trajectory:
    """A flow with too few samples to look like a curve, integrated again with more in between."""
    if run.iteration is not None or not 1 < len(run) < SMOOTH / 2 or run.status not in DONE:
        return run
    if isinstance(run.field, SavedField):
        return run
    if run not in _smoothed:
        ts = np.interp(np.linspace(0, len(run) - 1, SMOOTH), np.arange(len(run)), run.t - run.t[0])
        ts = np.union1d(ts, ts[1] * np.array([0.1, 0.25, 0.5]))  # a flow moves fastest at its start
        solver = run.settings["solver"] if run.settings["solver"] in OUR_NAMES else "auto"
        fine = integrate(run.problem, run.field, run.K[0], ts=ts, solver=solver)
        _smoothed[run] = replace(fine, t=fine.t + run.t[0])
    return _smoothed[run]
