"""The runs that a picture takes, with enough samples to draw."""

from weakref import WeakKeyDictionary

import numpy as np

from discretize.compare import Comparison
from flows.resample import resampled
from flows.trajectory import DONE, Trajectory

Run = Trajectory | Comparison
SMOOTH = 160  # samples
_smoothed: "WeakKeyDictionary[Trajectory, Trajectory | None]" = WeakKeyDictionary()


def smooth(run: Trajectory) -> Trajectory:
    """A flow with too few samples to look like a curve, integrated again with more in between."""
    if run.iteration is not None or not 1 < len(run) < SMOOTH / 2 or run.status not in DONE:
        return run
    if run not in _smoothed:
        ts = np.interp(np.linspace(0, len(run) - 1, SMOOTH), np.arange(len(run)), run.t)
        early = ts[0] + (ts[1] - ts[0]) * np.array([0.1, 0.25, 0.5])  # a flow moves fastest at its start
        _smoothed[run] = resampled(run, np.union1d(ts, early))
    return _smoothed[run] or run
